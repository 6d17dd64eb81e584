"""Shots kept as a labelled Dataset, in Zarr or NetCDF."""

import json
import re
import warnings
from pathlib import Path
from typing import Any

import dask.array as da
import xarray as xr
import zarr

from daskfwi.core.labels import components_in
from daskfwi.core.lines import MapLine
from daskfwi.core.locations import is_litter
from daskfwi.core.parameters import GATHER_DIMS
from daskfwi.errors import InputError, StoreError
from daskfwi.formats.containers import loaded, local_store, open_labelled
from daskfwi.formats.files import replacing
from daskfwi.formats.shots.store_tasks import ChunkWriter, StoreStamp, lazy_samples
from daskfwi.formats.sizes import check_fits
from daskfwi.formats.units import in_si

FORMAT_VERSION = 1
# What a receiver may record, and SEG-Y's trace identification code for it.
TRACE_CODES = {"pressure": 11, "velocity_x": 14, "velocity_y": 13, "velocity_z": 12}
_COORDINATES = ("time", "source_x", "source_z", "receiver_x", "receiver_z")
_COMPLETE = "every_chunk_written"
_BY_SHOT = {"shot": 1, "receiver": -1, "time": -1}


def shots_in_si(shots: xr.Dataset, label: str) -> xr.Dataset:
    """Return `shots` in metres and seconds with its dimensions in order, or say what it lacks."""
    _check_names(shots, label)
    names = [name for name in (*_COORDINATES, "source_y", "receiver_y") if name in shots.variables]
    coords = {name: in_si(shots[name].variable, name, label) for name in names}
    return shots.assign_coords(coords).transpose(*GATHER_DIMS, ...)


def _check_names(shots: xr.Dataset, label: str) -> None:
    traces = [shots[name] for name in components_in(shots)]
    needed = {*_COORDINATES, *(["receiver_y"] if "source_y" in shots.variables else [])}
    if not (
        traces
        and all(set(array.dims) == set(GATHER_DIMS) and array.size for array in traces)
        and needed <= set(shots.variables)
    ):
        raise InputError(
            f"{label} does not hold shots. It needs any of {', '.join(TRACE_CODES)} "
            f"({', '.join(GATHER_DIMS)}) and the coordinates {', '.join(sorted(needed))}; it has "
            f"{', '.join(map(str, shots.variables))}."
        )


def open_shots(path: Path, line: MapLine | None, dimensions: int) -> xr.Dataset:
    """Open stored shots lazily, with every component that they have.

    Positions along another line than `line` are moved onto it.
    """
    shots = shots_in_si(_open_lazily(path), str(path)).drop_encoding()
    stored = 3 if "source_y" in shots.variables else 2
    if stored != dimensions:
        raise InputError(f"{path} holds a {stored}D survey. Set `dimensions` = {stored}.")
    own = MapLine.from_attrs(shots.attrs)
    if line and line != own and (own or stored == 3):
        for end in ("source", "receiver"):
            on_map = (own or MapLine()).to_map(shots[f"{end}_x"], shots.get(f"{end}_y", 0.0))
            for c, local in zip("xy"[: stored - 1], line.to_local(*on_map), strict=False):
                shots.coords[f"{end}_{c}"] = shots[f"{end}_x"].dims, local.data, {"units": "m"}
        shots.attrs.update(line.attrs)
    return _by_shot(shots)


def _open_lazily(path: Path) -> xr.Dataset:
    shots = open_labelled(path)
    version = shots.attrs.get("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, not {FORMAT_VERSION}. Upgrade daskfwi."
        )
    _check_names(shots, str(path))
    check_fits(4 * shots.sizes["receiver"] * shots.sizes["time"], f"One shot of {path}")
    complete = bool(shots.attrs.pop(_COMPLETE, False))
    arrays = _arrays(path) if path.is_dir() else {}
    for name, array in arrays.items():
        if complete or name in TRACE_CODES:
            _check_chunks(path, array, complete)
    stamp, components = StoreStamp(path), components_in(shots)
    for name in map(str, list(shots.variables)):
        if name in components:
            array = arrays.get(name) if complete else None
            shots[name] = lazy_samples(shots[name], stamp, array)
        elif name not in shots.dims and not set(GATHER_DIMS) <= set(shots[name].dims):
            shots[name] = loaded(xr.DataArray(shots[name].variable, name=name), path).variable
        elif name not in shots.dims:
            shots[name] = shots[name].variable.chunk(_BY_SHOT)
    shots.close()
    return shots


def _arrays(path: Path, *, writable: bool = False) -> dict[str, Any]:
    store = local_store(path, writable=writable)
    group = zarr.open_group(store, mode="r+" if writable else "r", use_consolidated=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Object at")  # a file that is no array
        return dict(group.arrays())


def _check_chunks(path: Path, array: zarr.Array, complete: bool) -> None:
    missing = array.nchunks - array.nchunks_initialized if array.size else 0
    found = f"{missing} of the {array.nchunks} chunks of {array.path!r} are missing from {path}"
    if missing and complete:
        raise StoreError(f"{found}. Copy or write the store again.")
    if missing:
        warnings.warn(
            f"{found}, and are read as {array.fill_value}. That is right only if those traces "
            "are dead. Otherwise copy the store again.",
            stacklevel=2,
        )


def _by_shot(shots: xr.Dataset) -> xr.Dataset:
    names = components_in(shots)
    return shots.assign({n: shots[n].variable.astype("float32").chunk(_BY_SHOT) for n in names})


def write_store(shots: xr.Dataset, path: Path) -> None:
    """Write a Zarr store of format 3, with one chunk for each shot and component."""
    _check_replaceable(path)
    shots = _by_shot(shots.drop_encoding())
    traces = [str(name) for name, array in shots.data_vars.items() if _is_lazy_traces(array)]
    shots = shots.assign({name: shots[name].variable.chunk(_BY_SHOT) for name in traces})
    others = shots.drop_vars(traces).compute()
    shots = others.assign({name: shots[name].variable for name in traces}).assign_attrs(
        {"format_version": FORMAT_VERSION, "variables": sorted(map(str, shots.variables))},
        **{_COMPLETE: True},
    )
    with replacing(path) as partial:
        store: Any = local_store(partial, writable=True)
        with warnings.catch_warnings():
            # xarray looks for consolidated metadata first, though the Zarr standard lacks it.
            warnings.filterwarnings("ignore", message="Consolidated metadata")
            options: dict[str, Any] = {"consolidated": True, "write_empty_chunks": True}
            shots.to_zarr(store, mode="w-", zarr_format=3, compute=False, **options)
        arrays, stamp = _arrays(partial, writable=True), StoreStamp(partial)
        targets: Any = [ChunkWriter(arrays[name], stamp) for name in traces]
        da.store([shots[name].data for name in traces], targets, lock=False)
        _check_replaceable(path)  # Computing the shots may have taken hours.


def _is_lazy_traces(array: xr.DataArray) -> bool:
    return (
        array.chunks is not None and array.dtype.kind == "f" and set(array.dims) == set(GATHER_DIMS)
    )


def _check_replaceable(path: Path) -> None:
    if path.exists() and not _holds_only_shots(path):
        raise InputError(
            f"{path} exists and is not a store of shots that daskfwi wrote, or has other files in "
            "it, so it is left alone. Choose another name."
        )


def _holds_only_shots(path: Path) -> bool:
    """Whether a folder is empty, or has only the files of the arrays that we listed in it."""
    if not path.is_dir():
        return False
    if all(is_litter(entry.name) for entry in path.iterdir()):
        return True
    try:
        attrs = json.loads((path / "zarr.json").read_bytes())["attributes"]
        names = "|".join(map(re.escape, attrs["variables"]))
    except (OSError, ValueError, KeyError, TypeError):
        return False
    ours = re.compile(rf"zarr\.json|({names})(/zarr\.json|/c(/\d+)*)?")
    return attrs.get("format_version") == FORMAT_VERSION and all(
        is_litter(entry.name) or ours.fullmatch(entry.relative_to(path).as_posix())
        for entry in path.rglob("*")
    )
