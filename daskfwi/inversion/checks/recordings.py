"""Checks the Dataset of shots that is to be inverted, and picks its components."""

import warnings

import xarray as xr

from daskfwi.core.labels import components_in
from daskfwi.core.parameters import COMPONENTS, GATHER_DIMS
from daskfwi.errors import InputError


def checked_shots(shots: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """Return the shots as a Dataset. A lone array is pressure, unless its name says otherwise."""
    if isinstance(shots, xr.DataArray):
        shots = shots.to_dataset(name=shots.name if shots.name in COMPONENTS else "pressure")
    found = [name for name in COMPONENTS if name in getattr(shots, "data_vars", ())]
    if not found or any(set(shots[name].dims) != set(GATHER_DIMS) for name in found):
        raise InputError(
            "The shots must be a Dataset with pressure (shot, receiver, time), or geophones' "
            "components such as velocity_z, as read_shots and simulate return. To invert one "
            "shot, select it with a list: isel(shot=[0])."
        )
    if "weight" in shots and not (
        set(shots["weight"].dims) <= {"shot", "receiver"} and (shots["weight"] >= 0).all()
    ):
        raise InputError(
            "The shots' weight must be zero or more, for each shot or receiver or both."
        )
    return shots


def components_of(shots: xr.Dataset, dimensions: int) -> list[str]:
    """Return the recorded components, less one across a 2D line if there are others."""
    found = components_in(shots)
    if dimensions == 3 or "velocity_y" not in found or len(found) == 1:
        return found
    warnings.warn("velocity_y points across the 2D line, and is left out.", stacklevel=4)
    return [name for name in found if name != "velocity_y"]


def as_pressure(shots: xr.Dataset) -> xr.Dataset:
    """Let geophones stand in for pressure where there is none, with a warning."""
    if "pressure" in shots:
        return shots
    found = next(name for name in ("velocity_z", "velocity_x", "velocity_y") if name in shots)
    warnings.warn(
        f"The geophones' {found} is inverted as if it were pressure, which suits little more "
        "than the first arrivals. Mute the rest, and estimate the wavelet. To model them as "
        "geophones, give the kind of `source`, or the model's vs.",
        stacklevel=4,
    )
    return shots.rename({found: "pressure"})
