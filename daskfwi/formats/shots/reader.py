"""Read shot records into one lazy, labelled form."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from daskfwi.core.labels import components_in
from daskfwi.core.lines import MapLine
from daskfwi.errors import InputError
from daskfwi.formats.files import PathLike, kind_of, shot_files
from daskfwi.formats.shots.assembly import assemble
from daskfwi.formats.shots.components import component_names
from daskfwi.formats.shots.positions import ENDS
from daskfwi.formats.shots.stores import open_shots
from daskfwi.formats.units import METRES, check_interval

_FOR_TRACES = (
    *("headers", "geometry", "interval", "units", "datum", "channels", "delay"),
    *("source_stations", "receiver_stations", "corrections"),
)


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
    component: str | Sequence[str] | None = None,
    channels: str | Sequence[int] | None = None,
    delay: float | str | None = None,
    source_stations: PathLike | None = None,
    receiver_stations: PathLike | None = None,
    corrections: PathLike | Sequence[Mapping[str, float]] | None = None,
) -> xr.Dataset:
    """Open shot records lazily. Only the trace headers are read now.

    Parameters
    ----------
    paths_or_glob
        SEG-Y, Seismic Unix or SEG-2 files with traces in any order; ``.npy`` arrays (shot,
        receiver, time) with `geometry` and `interval`; or one Zarr or NetCDF Dataset.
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
        In 2D they are fitted if not given, unless the line runs along x.
    dimensions
        2 for a line, 3 for an areal survey.
    component
        ``"pressure"``, ``"velocity_x"``, ``"velocity_y"``, ``"velocity_z"`` or a list of them. It
        picks among the traces that the headers label, and labels the others. The default is
        pressure, or else the vertical geophones.
    channels
        The channel numbers to keep: a list, or text such as ``"1-24, 30"``.
    delay
        The time of the first sample in seconds, overriding the headers. Or ``"before"`` or
        ``"after"``: which side of the shot the headers' delay is on, whatever its sign.
    source_stations, receiver_stations
        Tables of station, x, y and elevation, in which the traces' stations are looked up.
    corrections
        A table or a list such as ``[{"record": 23, "station": 21}, {"record": 6, "time": -0.07}]``.
        It gives a record its right shot ``station`` or ``source_x``, or adds seconds to its times.

    Returns
    -------
    xarray.Dataset
        A float32 variable (shot, receiver, time) for each component, such as ``pressure``, one
        shot to a chunk, with NaN for missing and dead traces and 0 for times that a trace did not
        record. ``time`` is in seconds. ``source_x``, ``source_z``, ``receiver_x`` and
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
        component=component,
        channels=channels,
        delay=delay,
        source_stations=source_stations,
        receiver_stations=receiver_stations,
        corrections=corrections,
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
    notes: list[str] = []
    return assemble(paths, settings, notes), list(dict.fromkeys(notes))


def _check_settings(settings: Mapping[str, Any]) -> None:
    check_interval(settings.get("interval"))
    if settings["dimensions"] not in (2, 3):
        raise InputError(f"`dimensions` is {settings['dimensions']!r}. Choose 2 or 3.")
    if settings.get("units", "m") not in METRES:
        raise InputError(f'`units` is {settings["units"]!r}. Choose "m", "ft", "km" or "mm".')
    for key in ("source_depth", "receiver_depth", "datum"):
        if np.ndim(settings.get(key, 0)) or not np.isfinite(settings.get(key, 0)):
            raise InputError(f"`{key}` is {settings[key]!r}. Give one number, in metres.")
    delay = settings.get("delay", 0)
    if not (np.isfinite(float(delay)) if isinstance(delay, Real) else delay in ("before", "after")):
        raise InputError(
            f'`delay` is {delay!r}. Give the time of the first sample in seconds, "before" or '
            '"after".'
        )


def _from_store(path: Path, settings: Mapping[str, Any]) -> xr.Dataset:
    for key in _FOR_TRACES:
        if settings.get(key):
            raise InputError(f"`{key}` applies to files of traces, not {path}. Remove it.")
    shots = open_shots(path, MapLine.from_attrs(settings), settings["dimensions"])
    for end in ENDS:
        if f"{end}_depth" in settings:
            z = shots[f"{end}_z"].variable
            shots.coords[f"{end}_z"] = z.copy(data=z.values * 0 + settings[f"{end}_depth"])
    if "component" not in settings:
        return shots
    names = component_names(settings["component"])
    found = components_in(shots)
    if missing := [name for name in names if name not in found]:
        raise InputError(f"{path} has no {missing[0]}. Set `component` to {' or '.join(found)}.")
    return shots.drop_vars([name for name in found if name not in names])
