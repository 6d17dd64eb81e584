"""Make a Dataset of shots from files of traces: choose the traces, place them, and sort them."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from daskfwi.core.lines import MapLine
from daskfwi.core.parameters import COMPONENTS, GATHER_DIMS
from daskfwi.errors import InputError
from daskfwi.formats.files import existing
from daskfwi.formats.shots import components, positions, stations
from daskfwi.formats.shots.chunks import RecordingTimes, lazy_samples
from daskfwi.formats.shots.components import DEAD, LEFT_OUT, UNLABELLED
from daskfwi.formats.shots.corrections import correct_headers, correct_positions, read_corrections
from daskfwi.formats.shots.depths import depths
from daskfwi.formats.shots.gathers import occurrences, repeats, sort_traces
from daskfwi.formats.shots.geometry import names_an_end, read_geometry
from daskfwi.formats.shots.positions import ENDS, Columns
from daskfwi.formats.shots.seg2 import Seg2File
from daskfwi.formats.shots.traces import NpyFile, TraceFile, number_in_name, open_traces
from daskfwi.formats.text import read_table
from daskfwi.formats.units import METRES

_ON_MAP = tuple(f"{end}_{c}" for end in ENDS for c in "xy")


def assemble(paths: Sequence[Path], settings: Mapping[str, Any], notes: list[str]) -> xr.Dataset:
    """Read the files' headers, and return their shots with the samples still on disk."""
    files, headers = open_traces(paths, settings, notes)
    headers["component"], names = components.label_traces(
        headers["trace_code"], settings.get("component"), notes
    )
    headers, tabled = _located(files, headers, settings, notes)
    live = headers["component"] != DEAD

    on_map = {name: headers[name] for name in _ON_MAP}
    positions.check_located(on_map)
    surveyed = isinstance(files[0], Seg2File) or any(f"{e}_elevation" in tabled for e in ENDS)
    on_map |= depths(headers, settings.get("datum"), surveyed, notes)
    if not all(np.isfinite(values).all() for values in on_map.values()):
        raise InputError("Some positions are not finite. Check the bytes and types in `headers`.")
    local, line = positions.to_local(
        on_map, MapLine.from_attrs(settings), settings["dimensions"], notes
    )
    _finish_components(headers, local, names, notes)
    gathers = sort_traces(on_map, headers, live)

    axis = _time_axis(files, headers, live, gathers.shape[1], notes)
    variables = {
        name: (GATHER_DIMS, lazy_samples(files, headers, gathers, own, axis))
        for name in names
        if (own := headers["component"] == COMPONENTS.index(name)).any()
    }
    if absent := [name for name in names if name not in variables]:
        raise InputError(f"None of the `channels` records {absent[0]}. Check `component`.")
    slots = len(names) * gathers.shape[0] * gathers.shape[1]
    notes.append(f"{slots - live.sum()} traces missing or dead")
    coords = {
        name: (*gathers.coordinate(name, local[name]), {"units": "m"}) for name in sorted(local)
    }
    if settings.get("numbered"):  # as `paths`, `corrections` and `channels` count them
        coords["file"] = (*gathers.coordinate("source", headers["file"]), {})
        coords["record"] = (*gathers.coordinate("source", headers["shot"]), {})
        coords["channel"] = (*gathers.coordinate("receiver", headers["channel"]), {})
    coords["time"] = ("time",), axis.times, {"units": "s"}
    return xr.Dataset(variables, coords, line.attrs if line else {})


def _located(
    files: Sequence[TraceFile], headers: Columns, settings: Mapping[str, Any], notes: list[str]
) -> tuple[Columns, list[str]]:
    """Return the wanted traces with their positions, and the names of those taken from tables."""
    seismic = wanted = headers["component"] != LEFT_OUT
    if "channels" in settings:
        wanted = seismic & components.among_channels(headers["channel"], settings["channels"])
        notes.append(f"{np.sum(seismic & ~wanted)} traces of other channels left out")
    if not (wanted & (headers["component"] != DEAD)).any():
        raise InputError("None of the `channels` is a live trace of the chosen `component`.")
    # A table in file order may list the wanted traces, the seismic ones, or all.
    orders = [
        (int(among.sum()), np.cumsum(among)[wanted] - 1)
        for among in (wanted, seismic, np.ones_like(seismic))
    ]
    counted = {}
    if isinstance(files[0], NpyFile):
        counted = {key: int(headers[key].max()) for key in ("shot", "channel")}
    headers = _subset(headers, wanted)
    headers["repeat"] = repeats(headers)
    corrections = read_corrections(settings.get("corrections", ()), headers["shot"])
    if corrections:
        correct_headers(headers, corrections)
        notes.append(f"{len(corrections)} records corrected")

    metres = METRES[settings.get("units", "m")]
    names = np.array([number_in_name(file.path) for file in files])
    keys, tabled = headers | {"file_name": names[headers["file"]]}, {}
    if "geometry" in settings:
        table = read_table(existing(settings["geometry"]))
        if stations.lists_stations(table) and not names_an_end(table):
            tabled = stations.both_ends(table, keys, metres, notes)
        else:
            tabled = read_geometry(table, keys, orders, counted, metres, notes)
        notes.append(f"{', '.join(tabled)} from {table.path.name}")
    for end in ENDS:
        if f"{end}_stations" in settings:
            table = read_table(existing(settings[f"{end}_stations"]))
            tabled |= stations.one_end(table, end, keys, metres, notes)
    if "source_x" in tabled and "receiver_x" in tabled:
        # The tables have their own frame, in which the headers' y means nothing.
        tabled = {f"{end}_y": np.zeros(keys["shot"].size) for end in ENDS} | tabled
    elif "units" not in settings:
        positions.check_projected(headers | tabled, headers["coordinate_units"])
    records = headers["shot"]
    headers |= tabled
    correct_positions(headers | {"shot": records}, corrections, "source_station" in tabled)
    for end in ENDS:
        if f"{end}_depth" in settings:
            headers[f"{end}_z"] = np.full(records.size, float(settings[f"{end}_depth"]))
    if not ({"source_x", "receiver_x"} & set(tabled) or corrections):
        offsets = headers["offset"] * (headers["component"] != DEAD)
        positions.check_offsets(headers, offsets, headers["metres"])
    return _without_blanks(headers, notes), list(tabled)


def _subset(headers: Columns, keep: np.ndarray) -> Columns:
    return headers if keep.all() else {name: values[keep] for name, values in headers.items()}


def _without_blanks(headers: Columns, notes: list[str]) -> Columns:
    """Leave out the dead traces that have no believable position."""
    live = headers["component"] != DEAD
    unlocated = np.zeros(live.size, bool)
    for end in ENDS:
        distance = np.hypot(headers[f"{end}_x"], headers[f"{end}_y"])
        # Blank positions are told from real ones at the origin by the live traces' distance.
        reach = np.ptp(distance[live]) if end == "receiver" else 0.0
        unlocated |= ~live & (distance == 0) & (distance[live].min() > reach)
    if unlocated.any():
        notes.append(f"{unlocated.sum()} dead traces without a position left out")
    return _subset(headers, ~unlocated)


def _finish_components(
    headers: Columns, local: Columns, names: list[str], notes: list[str]
) -> None:
    """Settle what depends on the positions: unlabelled components, and rotated ones' signs."""
    unlabelled = headers["component"] == UNLABELLED
    if unlabelled.any():
        places = (headers["shot"], *local.values())
        turns = occurrences(*(values[unlabelled] for values in places))
        headers["component"] = components.label_in_turn(headers["component"], turns, names)
        headers["repeat"] = repeats(headers)
        notes.append(f"the traces of each station taken as {', '.join(names)} in turn")
    rotated = np.isin(headers["trace_code"], components.ROTATED_HORIZONTALS)
    if rotated.any():
        if "source_y" in local:
            raise InputError(
                "Radial and transverse geophones are not velocity_x and velocity_y in an areal "
                "survey. Rotate them to the survey's axes, or choose another `component`."
            )
        behind = rotated & (local["receiver_x"] < local["source_x"])
        headers["gain"] = np.where(behind, -headers["gain"], headers["gain"])
        notes.append("radial and transverse traces reversed where they point against x")


def _time_axis(
    files: Sequence[TraceFile], headers: Columns, live: np.ndarray, receivers: int, notes: list[str]
) -> RecordingTimes:
    timing = {key: headers[key][live] for key in ("start", "interval", "samples", "file")}
    if not (usable := timing["interval"] > 1e-12).all():
        path = files[timing["file"][usable.argmin()]].path
        raise InputError(f"{path} stores no sample interval. Set `interval`, in seconds.")
    axis = RecordingTimes.covering(timing, receivers)
    if np.ptp(timing["interval"]):
        found = (
            f"sample intervals differ, from {axis.interval:g} to {timing['interval'].max():g} s, "
            "so all traces are resampled to the shortest"
        )
        warnings.warn(f"The {found}. Set `interval` if the headers are wrong.", stacklevel=2)
        notes.append(found)
    return axis
