"""Checks on users' labelled arrays, and the way between them and plain ones."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from daskfwi.core.parameters import COMPONENTS, PARAMETERS
from daskfwi.errors import InputError
from daskfwi.waves.grid import Grid
from daskfwi.waves.spectra import Band

_UNITS = {"time": "s", "frequency": "Hz"}


def coordinate(dim: str, values: NDArray) -> tuple[str, NDArray, dict[str, str]]:
    """Return a coordinate of time, frequency or space, with its unit."""
    return dim, values, {"units": _UNITS.get(dim, "m")}


def label_model(
    values: Any, grid: Grid, name: str = "velocity", units: str | None = None
) -> xr.DataArray:
    """Return values on a grid with its coordinates. A known parameter has its own `units`."""
    coords = {dim: coordinate(dim, axis) for dim, axis in grid.coords.items()}
    units = units or PARAMETERS.get(name, PARAMETERS["velocity"]).units
    return xr.DataArray(values, coords, grid.dims, name, {"units": units})


def components_in(shots: xr.Dataset) -> list[str]:
    """Return the names of the variables that hold traces."""
    return [name for name in COMPONENTS if name in shots.variables]


def line_of(labelled: Any) -> dict[str, Any]:
    """Return the attributes that place a 2D line on the map, as plain numbers."""
    keys = ("line_origin", "line_azimuth")
    return {key: np.asarray(labelled.attrs[key]).tolist() for key in keys if key in labelled.attrs}


def regular_step(array: xr.DataArray | xr.Dataset, dim: str, what: str) -> float:
    """Return the step of a coordinate, which must rise evenly."""
    if dim not in array.coords or array.sizes.get(dim, 0) < 2:
        raise InputError(
            f"The {what} needs a coordinate {dim!r} of at least two values, in "
            f"{_UNITS.get(dim, 'm')}. Add it with assign_coords."
        )
    values = array[dim].to_numpy().astype(float)
    step = (values[-1] - values[0]) / (len(values) - 1)
    if (
        not step > 0
        or not np.abs(values - values[0] - step * np.arange(len(values))).max() < step / 20
    ):
        raise InputError(
            f"The {what}'s coordinate {dim!r} must rise in even steps. Sort it, or interpolate "
            "onto a regular axis."
        )
    return float(step)


def unlabel_model(
    model: xr.DataArray, what: str = "model", free_surface: bool = False
) -> tuple[NDArray, Grid]:
    """Return a model's velocities as (z, [y,] x) in float64, and its grid."""
    if not isinstance(model, xr.DataArray) or set(model.dims) not in ({"z", "x"}, {"z", "y", "x"}):
        found = getattr(model, "dims", type(model).__name__)
        raise InputError(
            f"The {what} must be a DataArray with dimensions (z, x) or (z, y, x), not {found}. "
            "read_model makes one from a file."
        )
    model = in_grid_order(model)
    spacing = tuple(regular_step(model, str(dim), what) for dim in model.dims)
    origin = tuple(float(model[dim][0]) for dim in model.dims)
    velocity = model.to_numpy().astype(float)
    if model.attrs.get("units") == "km/s":
        velocity *= 1000
    grid = Grid(velocity.shape, spacing, origin, free_surface)
    bad = ~(np.isfinite(velocity) & (velocity > 0))
    if bad.any():
        raise InputError(
            f"The {what} has {bad.sum()} velocities that are zero, negative or not finite, the "
            f"first at {first_place(bad, grid)} m. Fill them with velocities in m/s."
        )
    if velocity.max() < 20:
        raise InputError(
            f"The {what}'s velocities reach only {velocity.max():g}, which looks like km/s. "
            "Give them in m/s."
        )
    return velocity, grid


def in_grid_order(values: xr.DataArray) -> xr.DataArray:
    """Return an array with its axes in the order (z, y, x), and its coordinates rising."""
    values = values.transpose("z", ..., "x", missing_dims="ignore")
    for dim in values.dims:
        if dim in values.coords and values[dim][0] > values[dim][-1]:
            values = values.isel({dim: slice(None, None, -1)})
    return values


def first_place(marked: NDArray, grid: Grid) -> str:
    """Say where the first of some nodes is, as in "z = 0, x = 25"."""
    node = np.unravel_index(marked.argmax(), marked.shape)
    axes = zip(grid.coords.items(), node, strict=True)
    return ", ".join(f"{dim} = {axis[index]:g}" for (dim, axis), index in axes)


def unlabel_wavelet(wavelet: object, shots: int) -> tuple[NDArray, NDArray]:
    """Return the samples ([shot,] time) of the wavelet for so many shots, and their times."""
    if not isinstance(wavelet, xr.DataArray) or set(wavelet.dims) - {"shot"} != {"time"}:
        raise InputError(
            "The wavelet must be a DataArray with the dimension 'time', or (shot, time). ricker "
            "and read_wavelet make one."
        )
    if wavelet.sizes.get("shot", shots) != shots:
        raise InputError(
            f"There are {wavelet.sizes['shot']} wavelets for {shots} shots. Give one for all, or "
            "one for each in the shots' order."
        )
    times = regular_times(wavelet, "wavelet")
    samples = wavelet.transpose(..., "time").to_numpy().astype(float)
    if not np.isfinite(samples).all() or not samples.any():
        raise InputError("The wavelet is all zero or not finite. Give it finite amplitudes.")
    return samples, times


def regular_times(array: xr.DataArray | xr.Dataset, what: str) -> NDArray:
    """Return the times of an array in seconds, once they are known to rise evenly."""
    step = regular_step(array, "time", what)
    return float(array["time"][0]) + step * np.arange(array.sizes["time"])


def checked_band(band: Any) -> Band:
    """Return a band as two floats."""
    if np.shape(band) != (2,) or not 0 <= band[0] < band[1] < np.inf:
        raise InputError(f"A band is two rising frequencies in Hz, such as (2, 6), not {band}.")
    return float(band[0]), float(band[1])
