"""Read shot records into one lazy, labelled form."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from daskfwi.errors import InputError
from daskfwi.formats import positions
from daskfwi.formats.chunks import lazy_pressure
from daskfwi.formats.files import PathLike, kind_of, shot_files
from daskfwi.formats.gathers import sort_traces
from daskfwi.formats.geometry import read_geometry
from daskfwi.formats.lines import Line
from daskfwi.formats.positions import ENDS, Columns
from daskfwi.formats.segy import delays, header_fields, read_headers, sample_interval
from daskfwi.formats.segy_layout import Layout, read_layout
from daskfwi.formats.shot_stores import DIMS, open_shots
from daskfwi.formats.units import FOOT, METRES, check_interval

# Trace identification codes.
_DEAD = (2, 3)
_AUXILIARY = (*range(4, 11), *range(18, 22))
_PRESSURE, _MOTION = 11, tuple(range(12, 18))


def read_shots(
    paths_or_glob: PathLike | Iterable[PathLike],
    *,
    headers: Mapping[str, int | str] | None = None,
    geometry: PathLike | None = None,
    interval: float | None = None,
    units: str | None = None,
    source_depth: float | None = None,
    receiver_depth: float | None = None,
    datum: float | None = None,
    line_origin: Sequence[float] | None = None,
    line_azimuth: float | None = None,
    dimensions: int = 2,
) -> xr.Dataset:
    """Open shot records lazily. Only the trace headers are read now.

    Parameters
    ----------
    paths_or_glob
        SEG-Y or Seismic Unix files with traces in any order, or one Zarr or NetCDF Dataset.
    headers
        Fields that are not where the standard puts them, by first byte (from 1) and optionally
        type: ``{"source_x": 181, "shot": "17:int16"}``.
    geometry
        A table of positions that replace those in the headers.
    interval
        Seconds between samples, overriding the headers.
    units
        The unit of lengths in the headers and in `geometry`, such as ``"m"`` or ``"ft"``.
    source_depth, receiver_depth
        One depth in metres for all sources, or for all receivers.
    datum
        The elevation of z = 0 in metres, for headers that hold true heights.
    line_origin, line_azimuth
        The easting and northing of x = 0, and the direction of x in degrees clockwise from north.
        In 2D they are fitted if not given, unless y is constant.
    dimensions
        2 for a line, 3 for an areal survey.

    Returns
    -------
    xarray.Dataset
        float32 ``pressure`` (shot, receiver, time), one shot to a chunk, with NaN for missing and
        dead traces. ``time`` is in seconds. ``source_x``, ``source_z``, ``receiver_x`` and
        ``receiver_z`` (in 3D also ``source_y`` and ``receiver_y``) are in metres, z positive down.
        Receiver positions have the dimension (receiver), or (shot, receiver) if the spread moves.
    """
    return interpret_shots(
        paths_or_glob,
        headers=headers,
        geometry=geometry,
        interval=interval,
        units=units,
        source_depth=source_depth,
        receiver_depth=receiver_depth,
        datum=datum,
        line_origin=line_origin,
        line_azimuth=line_azimuth,
        dimensions=dimensions,
    )[0]


def interpret_shots(
    paths_or_glob: PathLike | Iterable[PathLike], **settings: Any
) -> tuple[xr.Dataset, list[str]]:
    """Open shots as `read_shots` does, with notes on how the files were understood."""
    settings = {"dimensions": 2} | {k: v for k, v in settings.items() if v is not None}
    _check_settings(settings)
    paths = shot_files(paths_or_glob)
    if len(paths) == 1 and kind_of(paths[0]) in ("zarr", "netcdf"):
        return _from_store(paths[0], settings), []
    for path in paths:
        if kind_of(path) not in ("segy", "su", "raw"):
            raise InputError(
                f"{path} cannot be read as shots. Give SEG-Y or Seismic Unix files, unpacked if "
                "they are compressed, or a single Zarr or NetCDF Dataset."
            )
    notes: list[str] = []
    return _from_traces([read_layout(path) for path in paths], settings, notes), notes


def _check_settings(settings: Mapping[str, Any]) -> None:
    check_interval(settings.get("interval"))
    if settings["dimensions"] not in (2, 3):
        raise InputError(f"`dimensions` is {settings['dimensions']!r}. Choose 2 or 3.")
    if settings.get("units", "m") not in METRES:
        raise InputError(f'`units` is {settings["units"]!r}. Choose "m", "ft", "km" or "mm".')
    for key in ("source_depth", "receiver_depth", "datum"):
        if np.ndim(settings.get(key, 0)) or not np.isfinite(settings.get(key, 0)):
            raise InputError(f"`{key}` is {settings[key]!r}. Give one number, in metres.")


def _from_store(path: Path, settings: Mapping[str, Any]) -> xr.Dataset:
    for key in ("headers", "geometry", "interval", "units", "datum"):
        if settings.get(key):
            raise InputError(f"`{key}` applies to SEG-Y and Seismic Unix, not {path}. Remove it.")
    shots = open_shots(path, Line.from_attrs(settings), settings["dimensions"])
    for end in ENDS:
        if f"{end}_depth" in settings:
            z = shots[f"{end}_z"].variable
            shots.coords[f"{end}_z"] = z.copy(data=z.values * 0 + settings[f"{end}_depth"])
    return shots


def _from_traces(
    layouts: list[Layout], settings: Mapping[str, Any], notes: list[str]
) -> xr.Dataset:
    interval = settings.get("interval") or _common_interval(layouts)
    headers = _all_headers(layouts, settings.get("headers"))
    lengths = _lengths(layouts, headers, settings, notes)
    headers |= {key: lengths.pop(key) for key in ("shot", "channel") if key in lengths}
    keep = _wanted(headers["trace_code"], lengths)
    if not keep.all():
        notes.append(f"{np.sum(~keep)} auxiliary or unlocated dead traces left out")
    headers, lengths = ({k: v[keep] for k, v in table.items()} for table in (headers, lengths))
    live = ~np.isin(headers["trace_code"], _DEAD)

    on_map = {f"{end}_{c}": lengths[f"{end}_{c}"] for end in ENDS for c in "xy"}
    positions.check_located(on_map)
    on_map |= positions.depths(lengths, settings.get("datum"), notes)
    if not all(np.isfinite(values).all() for values in on_map.values()):
        raise InputError("Some positions are not finite. Check the bytes and types in `headers`.")
    local, line = positions.to_local(
        on_map, Line.from_attrs(settings), settings["dimensions"], notes
    )
    gathers = sort_traces(on_map, headers, live)

    delay = delays(headers)
    start = delay[live].min()
    pressure = lazy_pressure(layouts, headers, gathers, live, (delay - start) / interval)
    notes.append(f"{gathers.shape[0] * gathers.shape[1] - live.sum()} traces missing or dead")
    coords = {
        name: (*gathers.coordinate(name, local[name]), {"units": "m"}) for name in sorted(local)
    }
    coords["time"] = ("time",), start + interval * np.arange(pressure.shape[2]), {"units": "s"}
    return xr.Dataset({"pressure": (DIMS, pressure)}, coords, line.attrs if line else {})


def _common_interval(layouts: list[Layout]) -> float:
    intervals = {sample_interval(layout): layout.path for layout in layouts}
    if len(intervals) > 1:
        found = ", ".join(f"{step:g} s in {path.name}" for step, path in intervals.items())
        raise InputError(
            f"The sample intervals differ: {found}. Resample the files to one, or set `interval` "
            "if the headers are wrong."
        )
    return next(iter(intervals))


def _all_headers(layouts: list[Layout], overrides: Mapping[str, int | str] | None) -> Columns:
    tables = [
        read_headers(layout, header_fields(overrides))
        | {"file": np.full(layout.traces, i, np.int32), "trace": np.arange(layout.traces)}
        for i, layout in enumerate(layouts)
    ]
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def _lengths(
    layouts: list[Layout], headers: Columns, settings: Mapping[str, Any], notes: list[str]
) -> Columns:
    """Every length known for each trace: from the headers, then the table, then the settings."""
    given = METRES[settings["units"]] if "units" in settings else None
    metres = np.array([given or (FOOT if layout.feet else 1.0) for layout in layouts])
    if FOOT in metres:
        notes.append("lengths converted from feet")
    lengths = positions.header_lengths(headers, metres[headers["file"]])
    table = {}
    if "geometry" in settings:
        seismic = _seismic(headers["trace_code"])
        keys = {key: headers[key][seismic] for key in ("shot", "channel")}
        table = read_geometry(settings["geometry"], keys, given or 1.0)
        for name, values in table.items():
            lengths[name] = np.zeros(seismic.size)
            lengths[name][seismic] = values
        notes.append(f"{', '.join(table)} from {Path(settings['geometry']).name}")
    if "source_x" in table and "receiver_x" in table:
        # The table has its own frame, in which the headers' y means nothing.
        lengths |= {f"{e}_y": np.zeros(seismic.size) for e in ENDS if f"{e}_y" not in table}
    elif given is None:
        positions.check_projected(lengths, headers["coordinate_units"])
    for end in ENDS:
        if f"{end}_depth" in settings:
            lengths[f"{end}_z"] = np.full(headers["shot"].size, float(settings[f"{end}_depth"]))
    return lengths


def _seismic(codes: np.ndarray) -> np.ndarray:
    """Which traces are neither auxiliary nor geophones beside a hydrophone."""
    return ~np.isin(codes, _AUXILIARY + (_MOTION if _PRESSURE in codes else ()))


def _wanted(codes: np.ndarray, lengths: Columns) -> np.ndarray:
    """Which traces are seismic, and either live or at a believable position."""
    live = _seismic(codes) & ~np.isin(codes, _DEAD)
    if not live.any():
        raise InputError(
            "Every trace is flagged dead or auxiliary in bytes 29-30. If the flags are wrong, "
            "point trace_code in `headers` at unused bytes."
        )
    unlocated = np.zeros(codes.size, bool)
    for end in ENDS:
        distance = np.hypot(lengths[f"{end}_x"], lengths[f"{end}_y"])
        # Blank positions are told from real ones at the origin by the live traces' distance.
        reach = np.ptp(distance[live]) if end == "receiver" else 0.0
        unlocated |= (distance == 0) & (distance[live].min() > reach)
    return live | (np.isin(codes, _DEAD) & ~unlocated)
