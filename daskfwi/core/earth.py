"""Checks an earth, a velocity alone or a Dataset of parameters, and makes plain arrays of it."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from daskfwi.core.labels import first_place, in_grid_order, unlabel_model
from daskfwi.core.parameters import GRAMS_PER_CC, PARAMETERS
from daskfwi.core.topography import depth_below, depth_profile
from daskfwi.errors import InputError
from daskfwi.waves.grid import Grid
from daskfwi.waves.rock.gardner import gardner_density, like_water

#: At this ratio of vs to vp the bulk modulus is zero.
_HIGHEST_SHEAR = 3**0.5 / 2
_LOWEST_Q = 2.0
_NO_LOSS = 1e6  # the Q that stands for an infinite one
_REMEDIES = {
    "vs": "Give it in m/s, with 0 for a fluid.",
    "density": "Give it in kg/m³, with 1000 for water. Mark air by `surface`.",
    "q": "Give a quality factor such as 20, and a large one such as 10000 where nothing is lost.",
}


@dataclass(frozen=True)
class Earth:
    """The `parameters` that were given, in SI units as (z, [y,] x), on one grid."""

    grid: Grid
    parameters: dict[str, NDArray]
    #: Whether the density comes from the velocity, by Gardner's rule.
    gardner: bool = False
    #: The depth of a free surface with relief, at each node of ([y,] x).
    surface: NDArray | None = None


def velocity_of(model: xr.DataArray | xr.Dataset, what: str = "model") -> xr.DataArray:
    """Return an earth's velocity, with the attributes that place it on the map."""
    if not isinstance(model, xr.Dataset):
        return model
    others = [
        str(name)
        for name, values in model.data_vars.items()
        if name not in PARAMETERS and set(values.dims) <= set("zyx")
    ]
    if "velocity" not in model or (others and "initial_velocity" not in model):  # not a run
        raise InputError(
            f"The {what} has the variables {', '.join(map(str, model.data_vars)) or 'none'}. Name "
            "them velocity (which is needed), vs, density and q, and drop all others."
        )
    placing = {key: value for key, value in model.attrs.items() if str(key).startswith("line_")}
    return model["velocity"].assign_attrs(placing | model["velocity"].attrs)


def unlabel_earth(
    model: xr.DataArray | xr.Dataset,
    what: str = "model",
    free_surface: bool = False,
    water_depth: object = None,
) -> Earth:
    """Return the checked earth. Each parameter but velocity may be a number or a log of depth."""
    labelled = velocity_of(model, what)
    given = {}
    if isinstance(model, xr.Dataset):
        given = {name: model[name] for name in PARAMETERS if name in model}
        _require_one_grid(given, what)
    velocity, grid = unlabel_model(labelled, what, free_surface)
    parameters, gardner = {"velocity": velocity}, False
    for name, values in given.items():
        if name == "density" and values.dtype.kind in "UO" and (values == "gardner").all():
            gardner = True
            water = (
                parameters["vs"] == 0 if "vs" in given else water_in(velocity, grid, water_depth)
            )
            parameters[name] = gardner_density(velocity, water)
        elif name != "velocity":
            parameters[name] = _in_si(name, values, labelled, grid, what)
    if "vs" in parameters:
        _require_bulk_modulus(parameters["vs"], velocity, grid, what)
    return Earth(grid, parameters, gardner)


def unlabel_beside(values: object, model: xr.DataArray, what: str) -> NDArray:
    """Return numbers on some or all of a model's axes as an array (z, [y,] x) on its grid."""
    if not isinstance(values, xr.DataArray) or not set(values.sizes.items()) <= set(
        model.sizes.items()
    ):
        found = dict(values.sizes) if isinstance(values, xr.DataArray) else type(values).__name__
        raise InputError(
            f"{what} must be a DataArray on the model's grid, {dict(model.sizes)}, not {found}. "
            "Make it from the model, as in xr.full_like(model, 1)."
        )
    if values.dtype.kind not in "fiub":
        raise InputError(f'{what} must hold numbers. Only density may be a word, "gardner".')
    values, model = in_grid_order(values), in_grid_order(model)
    for dim in set(values.dims) & set(values.coords):
        own, nodes = values[dim].to_numpy(), model[dim].to_numpy()
        if np.abs(own - nodes).max() > np.ptp(nodes) / len(nodes) / 20:
            raise InputError(
                f"{what} has {dim} from {own[0]:g} to {own[-1]:g} m, and the model from "
                f"{nodes[0]:g} to {nodes[-1]:g} m. Put them on one grid, as with interp_like."
            )
    return values.variable.set_dims(dict(model.sizes)).to_numpy().astype(float)


def water_in(velocity: NDArray, grid: Grid, water_depth: object) -> NDArray:
    """Tell which nodes have the speed of water: down to a depth, or else from the top on."""
    likely = like_water(velocity)
    if water_depth is None:
        return np.logical_and.accumulate(likely, axis=0)
    return likely & (depth_below(depth_profile(water_depth, grid, "water_depth"), grid) <= 0)


def _require_one_grid(given: dict[str, xr.DataArray], what: str) -> None:
    """A Dataset joins unlike grids, and leaves whole rows or columns of NaN in each array."""
    for name, values in given.items() if len(given) > 1 else ():
        for dim in values.dims:
            missing = values.isnull().all(set(values.dims) - {dim})
            if missing.any() and not missing.all():
                raise InputError(
                    f"The {what}'s parameters are on different grids: {name} has no values at "
                    f"{dim} = {float(values[dim][missing][0]):g} m. Put them on the velocity's "
                    "grid, as in vs.interp_like(velocity)."
                )


def _in_si(name: str, given: xr.DataArray, model: xr.DataArray, grid: Grid, what: str) -> NDArray:
    values = unlabel_beside(given, model, f"The {what}'s {name}")
    if given.attrs.get("units") in {"vs": ("km/s",), "density": GRAMS_PER_CC}.get(name, ()):
        values *= 1000
    if name == "q":
        values = np.minimum(values, _NO_LOSS)
    valid = {"vs": values >= 0, "density": values > 0, "q": values >= _LOWEST_Q}[name]
    if (bad := ~(valid & np.isfinite(values))).any():
        kind = {"vs": "negative", "density": "zero, negative", "q": f"below {_LOWEST_Q:g}"}[name]
        raise InputError(
            f"The {what}'s {name} is {kind} or not finite at {bad.sum()} of {bad.size} nodes; the "
            f"first is {values[bad][0]:g} at {first_place(bad, grid)} m. {_REMEDIES[name]}"
        )
    if name != "q" and 0 < values.max() < 20:
        unit = "km/s" if name == "vs" else "g/cm³"
        raise InputError(
            f"The {what}'s {name} reaches only {values.max():g}, which looks like {unit}. "
            f"{_REMEDIES[name]}"
        )
    return values


def _require_bulk_modulus(vs: NDArray, velocity: NDArray, grid: Grid, what: str) -> None:
    if (bad := vs >= _HIGHEST_SHEAR * velocity).any():
        raise InputError(
            f"The {what}'s vs is above what its velocity (vp) allows at {bad.sum()} of {bad.size} "
            f"nodes; the first has vs = {vs[bad][0]:g} and vp = {velocity[bad][0]:g} m/s, at "
            f"{first_place(bad, grid)} m. Keep vs below {_HIGHEST_SHEAR:.3f} times vp (most rock "
            "is below 0.65), and check that the two are not exchanged."
        )
