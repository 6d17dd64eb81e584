"""Turn trace headers into source and receiver positions in metres, with z positive down."""

import warnings
from collections.abc import Mapping

import numpy as np

from daskfwi.errors import InputError
from daskfwi.formats.lines import Line
from daskfwi.formats.segy import scaled

ENDS = ("source", "receiver")
Columns = dict[str, np.ndarray]

_HORIZONTAL = ("source_x", "source_y", "receiver_x", "receiver_y")
_VERTICAL = ("elevation", "depth", "water_depth")
# Coordinate unit code: name, and the largest latitude in that unit.
_ANGLES = {2: ("seconds of arc", 324_000), 3: ("degrees", 90), 4: ("DDDMMSS", 900_000)}
# Scatter across a line, as a fraction of its length.
_CROOKED, _AREAL = 0.03, 0.2
_DEEPEST_STREAMER = 50.0  # metres
_FAR = 1e5  # metres; no offset is this long


def header_lengths(headers: Mapping[str, np.ndarray], metres: np.ndarray | float) -> Columns:
    """Scale the header fields that are lengths; `metres` is the size of each trace's unit."""
    lengths = {name: scaled(headers[name], headers["coordinate_scalar"]) for name in _HORIZONTAL}
    for name in (f"{end}_{field}" for end in ENDS for field in _VERTICAL):
        values = headers.get(name, np.zeros(headers["shot"].size))
        lengths[name] = scaled(values, headers["elevation_scalar"])
    located = lengths["receiver_x"].any() or lengths["receiver_y"].any()
    # A lone receiver at x = 0 is not a blank field: its offsets agree with the source positions.
    at_origin = np.allclose(np.abs(headers["offset"]), np.abs(lengths["source_x"]), atol=0.5)
    if headers["offset"].any() and not (located or at_origin or np.ptp(lengths["source_y"])):
        lengths["receiver_x"] = lengths["source_x"] + headers["offset"]
        lengths["receiver_y"] = lengths["source_y"]
    return {name: values * metres for name, values in lengths.items()}


def check_projected(lengths: Columns, codes: np.ndarray) -> None:
    """Refuse longitudes and latitudes. The unit code alone is too often wrong to go by."""
    name, limit = _ANGLES.get(int(codes[0]), ("", 0))
    if 0 < np.abs(lengths["receiver_y"]).max() <= limit:
        raise InputError(
            f"The trace headers give positions in {name}. Supply projected ones in a `geometry` "
            'table, or set `units` = "m" if they are in fact metres.'
        )


def check_located(on_map: Columns) -> None:
    """Refuse positions that are blank: all zero, or zero at one end and far away at the other."""
    distances = {end: np.hypot(on_map[f"{end}_x"], on_map[f"{end}_y"]) for end in ENDS}
    for end, other in (ENDS, ENDS[::-1]):
        far = on_map[f"{other}_y"].any() and distances[other].min() > _FAR
        if not distances[end].any() and (far or not distances[other].any()):
            raise InputError(
                f"The trace headers hold no {end} positions (usually in bytes 73-88). Point "
                "`headers` at the bytes that hold them, or give a `geometry` table."
            )


def depths(lengths: Columns, datum: float | None, notes: list[str]) -> Columns:
    """Each trace's ``source_z`` and ``receiver_z``, keeping any that `lengths` already has."""
    found = {}
    for end in ENDS:
        elevation, depth = lengths[f"{end}_elevation"], lengths[f"{end}_depth"]
        if f"{end}_z" in lengths:
            z, how = lengths[f"{end}_z"], "as given"
        elif datum is not None:
            z, how = datum - elevation + depth, f"below the datum at {datum:g} m"
        elif depth.any() and (not elevation.any() or np.allclose(np.abs(elevation), np.abs(depth))):
            z, how = np.abs(depth), "from the depth field"
        elif elevation.min() < 0 and elevation.max() <= 0:
            z, how = depth - elevation, "from negative elevations"
        elif elevation.any():
            if elevation.min() < 0 or depth.any() or _follows_topography(lengths):
                raise InputError(
                    f"The {end} elevations, {elevation.min():g} to {elevation.max():g} m, may be "
                    "heights on land. Set `datum` to the elevation of z = 0 or, if they are "
                    "depths, `headers` = {source_depth = 45, receiver_depth = 41}."
                )
            z, how = elevation, "from positive elevations, taken as depths (else set `datum`)"
        elif end == "receiver" and lengths["receiver_water_depth"].any():
            z, how = _on_seabed(lengths), "from the water depth"
        else:
            z, how = np.zeros_like(depth), f"not stored, so 0 (set `{end}_depth`)"
        found[f"{end}_z"] = z
        notes.append(f"{end} depths {how}")
    return found


def _follows_topography(lengths: Columns) -> bool:
    """Whether sources and receivers stand on one uneven surface."""
    sources, receivers = lengths["source_elevation"], lengths["receiver_elevation"]
    relief = np.ptp(receivers)
    return bool(relief and np.ptp(sources) and abs(sources.mean() - receivers.mean()) < relief / 2)


def _on_seabed(lengths: Columns) -> np.ndarray:
    water = np.abs(lengths["receiver_water_depth"])
    if water.max() > _DEEPEST_STREAMER:
        warnings.warn(
            "The receivers have a water depth but no elevation, so they are placed on the seabed. "
            "Set `receiver_depth` if they are not there.",
            stacklevel=2,
        )
    return water


def to_local(
    positions: Columns, line: Line | None, dimensions: int, notes: list[str]
) -> tuple[Columns, Line | None]:
    """Express map positions along `line`, or along a fitted one if a 2D survey needs it."""
    east, north = (np.concatenate([positions[f"{end}_{c}"] for end in ENDS]) for c in "xy")
    along_x = dimensions == 2 and not np.ptp(north)
    if dimensions == 2 and not along_x:
        line = line or Line.fit(east, north)
    x, y = (line or Line()).to_local(east, north)
    if dimensions == 2 and line:
        away, length = float(np.abs(y).max()), float(np.hypot(np.ptp(x), np.ptp(y)))
        if along_x and away > _CROOKED * length:
            x, line = east, None  # these are already distances along the line
        else:
            _check_straight(away, length)
            notes.append(f"positions projected on a line, from up to {away:.3g} m away")
    local = dict(positions)
    local["source_x"], local["receiver_x"] = np.split(x, 2)
    local["source_y"], local["receiver_y"] = np.split(y, 2)
    if dimensions == 2:
        del local["source_y"], local["receiver_y"]
    return local, line


def _check_straight(away: float, length: float) -> None:
    found = f"Positions lie up to {away:g} m off the line, in a survey {length:g} m long"
    if away > _AREAL * length / 2:
        raise InputError(
            f"{found}. For an areal survey set `dimensions` = 3. For a 2D one check `line_origin` "
            "and `line_azimuth`, or give distances along the line in a `geometry` table."
        )
    if away > _CROOKED * length:
        warnings.warn(f"{found}, so projecting them shortens some offsets.", stacklevel=2)
