"""Models whose axes have names: NetCDF, Zarr, and text that lists nodes under column names."""

import re
from pathlib import Path

import numpy as np
import xarray as xr
import zarr

from daskfwi.errors import InputError
from daskfwi.formats.grids import Grid, axes_from_labels
from daskfwi.formats.lines import Line
from daskfwi.formats.text import read_table
from daskfwi.formats.units import METRES, regular_step, split_unit

_VELOCITY_NAMES = ("velocity", "vp", "vel", "v")


def open_labelled(path: Path) -> xr.Dataset:
    """Open a NetCDF file or Zarr store lazily, with times left as numbers."""
    try:
        if not path.is_dir():
            with path.open("rb") as file:
                engine = "scipy" if file.read(3) == b"CDF" else "h5netcdf"
            return xr.open_dataset(
                path, engine=engine, chunks={}, decode_times=False, decode_timedelta=False
            )
        node = zarr.open(str(path), mode="r")
        if isinstance(node, zarr.Array):
            return xr.DataArray(node[...], name="values").to_dataset()
        return xr.open_zarr(path, consolidated=False, decode_times=False, decode_timedelta=False)
    except (OSError, ValueError, KeyError, TypeError, IndexError) as error:
        raise InputError(
            f"{path} cannot be opened as NetCDF or Zarr ({error}). Copy or export it again."
        ) from error


def read_labelled(path: Path, variable: str | None) -> Grid:
    """Read one variable of a NetCDF file or Zarr store."""
    with open_labelled(path) as dataset:
        names = [str(name) for name, array in dataset.data_vars.items() if array.ndim >= 2]
        usual = [name for name in names if name.lower() in _VELOCITY_NAMES]
        chosen = [variable] if variable else usual or names
        if len(chosen) != 1 or chosen[0] not in names:
            raise InputError(
                f"{path} holds the arrays {names}. Set `variable` to the one that is the velocity."
            )
        array = dataset[chosen[0]].squeeze()
        grid = _grid(array.assign_attrs(dataset.attrs | array.attrs))
    grid.notes.append(f"variable {chosen[0]!r} with dimensions {array.dims}")
    return grid


def read_text_grid(path: Path) -> Grid:
    """Read rows of values, or one node a row under column names such as ``x, z, velocity``."""
    table = read_table(path)
    values = table.numbers()
    columns = [split_unit(name, METRES) for name in table.names[:-1]]
    if axes_from_labels([label for label, _ in columns]) is None:
        return Grid(values)
    coords, indices = {}, []
    for (label, metres), column in zip(columns, values.T, strict=False):
        coords[label], index = np.unique(column * (metres or 1), return_inverse=True)
        indices.append(index)
    shape = [positions.size for positions in coords.values()]
    if np.prod(shape, dtype=float) != len(values):
        raise InputError(
            f"{path} lists {len(values)} nodes, which do not fill a grid of {shape}. "
            "List every node once."
        )
    nodes = np.full(shape, np.nan)
    nodes[tuple(indices)] = values[:, -1]
    unit = re.search(r"[a-z]+/s", table.names[-1].lower())
    return _grid(xr.DataArray(nodes, coords, list(coords), attrs={"units": unit and unit[0]}))


def _grid(array: xr.DataArray) -> Grid:
    spacing: list[float | None] = []
    origin: list[float | None] = []
    notes = []
    for dim in array.dims:
        step = first = None
        if dim in array.coords and array[dim].dtype.kind in "fiu":
            attrs = array[dim].attrs
            unit = str(attrs.get("units") or "m").lower()
            upward = attrs.get("positive") == "up" or str(dim).lower() == "elevation"
            positions = array[dim].values.astype(np.float64) * METRES.get(unit, np.nan)
            positions = 0.0 - positions if upward else positions
            step = regular_step(positions, tolerance=0.05)
            if step is None:
                notes.append(f"{dim} (in {unit}) is not an evenly spaced length")
            else:
                first = float(positions[0])
        spacing.append(step)
        origin.append(first)
    axes = axes_from_labels([str(dim) for dim in array.dims])
    line = Line.from_attrs(array.attrs)
    return Grid(array.values, axes, spacing, origin, array.attrs.get("units"), line, notes)
