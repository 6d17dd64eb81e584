"""Write models and shots in the format that a file's suffix names."""

from pathlib import Path

import numpy as np
import xarray as xr

from daskfwi.core.lines import MapLine
from daskfwi.core.parameters import GRAMS_PER_CC, QUANTITIES
from daskfwi.errors import InputError
from daskfwi.formats.files import SEGY_SUFFIXES, PathLike, replacing
from daskfwi.formats.models.rsf import write_rsf
from daskfwi.formats.segy.writer import write_segy_model, write_segy_shots
from daskfwi.formats.shots.stores import shots_in_si, write_store
from daskfwi.formats.units import in_si, model_unit, regular_step


def write_model(model: xr.DataArray, path: PathLike) -> None:
    """Write a model as SEG-Y (``.sgy``, ``.segy``), ``.rsf``, NetCDF (``.nc``) or ``.npy``.

    `model` has dimensions (z, x) or (z, y, x) and evenly spaced coordinates in metres. It is a
    velocity in m/s unless its name is "vs" (m/s), "density" (kg/m³) or "q", as those of a run are,
    or "image". All formats but ``.npy`` keep the grid and the `line_origin` and `line_azimuth`
    attributes. An existing file is replaced only once the new one is complete.
    """
    target = model_target(path)
    suffix = target.suffix.lower()
    dims = ("z", "x") if model.ndim == 2 else ("z", "y", "x")
    if set(model.dims) != set(dims) or not set(dims) <= set(model.coords):
        raise InputError(
            f"The model has the dimensions {model.dims} and coordinates {list(model.coords)}. It "
            "needs (z, x) or (z, y, x), each with a coordinate in metres."
        )
    line = MapLine.from_attrs(model.attrs)
    in_metres = {dim: in_si(model[dim].variable, dim, "The model") for dim in dims}
    ordered = model.assign_coords(in_metres).transpose(*dims).sortby(list(dims))
    size, power = model_unit(str(model.attrs.get("units"))) or (1.0, 1)
    name = str(model.name) if model.name in QUANTITIES else "velocity"
    if name == "density" and model.attrs.get("units") in GRAMS_PER_CC:
        size = 1000.0
    if (size, power) != (1.0, 1):
        ordered = size * ordered ** (1 / power)
    model = xr.DataArray(
        np.ascontiguousarray(ordered.values, np.float32),
        {dim: (dim, ordered[dim].values.astype(np.float64), {"units": "m"}) for dim in dims},
        dims,
        name,
        {"units": QUANTITIES[name].units, **(line.attrs if line else {})},
    )
    spacing = {dim: _step(model, dim) for dim in dims}
    if suffix == ".rsf":
        write_rsf(model, spacing, target)
    elif suffix == ".nc":
        model["z"].attrs["positive"] = "down"
        with replacing(target) as partial:
            model.to_netcdf(partial, engine="h5netcdf")
    elif suffix == ".npy":
        with replacing(target) as partial, partial.open("wb") as file:
            np.save(file, model.values)
    else:
        write_segy_model(model, spacing, target)


def model_target(path: PathLike) -> Path:
    """Return the absolute path of a model's file, or explain why none can be written there."""
    target = Path(path).expanduser().absolute()
    if target.suffix.lower() not in (*SEGY_SUFFIXES, ".rsf", ".nc", ".npy"):
        raise InputError(f"{target} names no model format. End it in .sgy, .rsf, .nc or .npy.")
    _check_not_folder(target)
    return target


def write_shots(shots: xr.Dataset, path: PathLike) -> None:
    """Write shots, as `read_shots` returns them, to SEG-Y (``.sgy``, ``.segy``) or ``.zarr``.

    Every one of ``pressure``, ``velocity_x``, ``velocity_y`` and ``velocity_z`` that `shots` has is
    written; in SEG-Y they have the trace codes 11, 14, 13 and 12.

    Lazy shots are computed a few at a time, so they need not fit in memory. SEG-Y holds map
    coordinates if the `line_origin` and `line_azimuth` attributes are set. An existing file is
    replaced only once the new one is complete, and a folder only if it is a store of shots.
    """
    target = Path(path).expanduser().absolute()
    shots = shots_in_si(shots, "The Dataset")
    if target.suffix.lower() == ".zarr":
        write_store(shots, target)
    elif target.suffix.lower() in SEGY_SUFFIXES:
        _check_not_folder(target)
        write_segy_shots(shots, _step(shots, "time"), target)
    else:
        raise InputError(f"{target} names no format for shots. End it in .sgy or .zarr.")


def _check_not_folder(target: Path) -> None:
    if target.is_dir():
        raise InputError(f"{target} is a folder, so it is left alone. Choose another name.")


def _step(array: xr.DataArray | xr.Dataset, dim: str) -> float:
    step = regular_step(array[dim].values)
    if step is None or step < 0:
        raise InputError(
            f"The coordinate {dim} must rise in even steps, over two or more values. Interpolate "
            "onto such a grid first."
        )
    return float(f"{step:.13g}")  # drops the rounding error of the division
