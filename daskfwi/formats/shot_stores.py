"""Shots kept as a labelled Dataset, in Zarr or NetCDF."""

import warnings
from pathlib import Path

import xarray as xr
import zarr

from daskfwi.errors import InputError
from daskfwi.formats.files import is_zarr, replacing
from daskfwi.formats.labelled import open_labelled
from daskfwi.formats.lines import Line

FORMAT_VERSION = 1
DIMS = ("shot", "receiver", "time")
_COORDINATES = ("time", "source_x", "source_z", "receiver_x", "receiver_z")


def checked_shots(shots: xr.Dataset, label: str) -> xr.Dataset:
    """Return `shots` with its dimensions in order, or say what it lacks."""
    missing = [name for name in ("pressure", *_COORDINATES) if name not in shots.variables]
    if missing or set(shots["pressure"].dims) != set(DIMS) or not shots["pressure"].size:
        raise InputError(
            f"{label} does not hold shots. It needs pressure ({', '.join(DIMS)}) and the "
            f"coordinates {', '.join(_COORDINATES)}; it has {', '.join(map(str, shots.variables))}."
        )
    return shots.transpose(*DIMS, ...)


def open_shots(path: Path, line: Line | None, dimensions: int) -> xr.Dataset:
    """Open stored shots lazily. Positions along another line than `line` are moved onto it."""
    shots = open_labelled(path)
    version = shots.attrs.get("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, not {FORMAT_VERSION}. Upgrade daskfwi."
        )
    shots = checked_shots(shots, str(path)).drop_encoding()
    stored = 3 if "source_y" in shots.variables else 2
    if stored != dimensions:
        raise InputError(f"{path} holds a {stored}D survey. Set `dimensions` = {stored}.")
    names = [*_COORDINATES, *(("source_y", "receiver_y") if stored == 3 else ())]
    for name in names:
        units = {"units": "s" if name == "time" else "m"} | shots[name].attrs
        shots.coords[name] = shots[name].dims, shots[name].values.astype(float), units
    own = Line.from_attrs(shots.attrs)
    if line and line != own and (own or stored == 3):
        for end in ("source", "receiver"):
            on_map = (own or Line()).to_map(shots[f"{end}_x"], shots.get(f"{end}_y", 0.0))
            for c, local in zip("xy"[: stored - 1], line.to_local(*on_map), strict=False):
                shots.coords[f"{end}_{c}"] = shots[f"{end}_x"].dims, local.data, {"units": "m"}
        shots.attrs.update(line.attrs)
    shots["pressure"] = shots["pressure"].astype("float32")
    return shots.assign(pressure=_by_shot(shots["pressure"]))


def _by_shot(pressure: xr.DataArray) -> xr.Variable:
    return pressure.variable.chunk({"shot": 1, "receiver": -1, "time": -1})


def write_store(shots: xr.Dataset, path: Path) -> None:
    """Write a Zarr store of format 3, with one chunk for each shot."""
    if path.exists() and not _holds_only_shots(path):
        raise InputError(
            f"{path} exists and is not a store of shots that daskfwi wrote, or has other files in "
            "it, so it is left alone. Choose another name."
        )
    shots = shots.drop_encoding().assign_attrs(format_version=FORMAT_VERSION)
    shots["pressure"] = _by_shot(shots["pressure"].astype("float32"))
    shots.attrs["variables"] = sorted(map(str, shots.variables))
    with replacing(path) as partial, warnings.catch_warnings():
        # xarray looks for consolidated metadata first, though the Zarr standard lacks it.
        warnings.filterwarnings("ignore", message="Consolidated metadata")
        shots.to_zarr(partial, mode="w-", zarr_format=3, consolidated=True)


def _holds_only_shots(path: Path) -> bool:
    if not path.is_dir():
        return False
    entries = {entry.name for entry in path.iterdir()}
    if not is_zarr(path):
        return not entries
    written = zarr.open(str(path), mode="r").attrs.asdict().get("variables")
    return isinstance(written, list) and entries <= {"zarr.json", *map(str, written)}
