"""A run as an xarray Dataset."""

import functools
import json
from typing import Any

import numpy as np
import xarray as xr
import zarr
from numpy.typing import NDArray

from daskfwi.core import stores
from daskfwi.core.graphs import lazy_array
from daskfwi.core.labels import line_of
from daskfwi.core.parameters import PARAMETERS
from daskfwi.errors import InputError, StoreError
from daskfwi.runs.exhibits import labelled
from daskfwi.runs.store.checkpoint import HISTORY, Checkpoint
from daskfwi.runs.store.folder import RunStore
from daskfwi.runs.store.lock import is_locked
from daskfwi.runs.verdict import with_verdict
from daskfwi.waves.rock.gardner import EXPONENT, LIGHTEST_ROCK


def open_run(location: stores.Location) -> xr.Dataset:
    """Open a run, finished or not, from its folder or fsspec URL.

    Returns
    -------
    A Dataset with `velocity` on the initial model's grid, `initial_velocity`, `true_velocity` if
    known, and the lazy `velocity_history` (snapshot, ...). Any of `vs`, `density` and `q` that was
    given is there too, with its `initial_` model, and with a `_history` if it is an unknown; so
    is the depth of a `surface` with relief. Along `iteration` lie `misfit`, `extension_energy`,
    `model_error`, `simulations`, `seconds` and more. The attribute `state` is "running", "stopped"
    or "finished". A finished run has a `verdict`, which is "good", "doubtful" or "failed", and
    `findings` lists the reasons in sentences. A failed run's models are the last that the evidence
    supported, and its last iterate is `last_velocity`.
    """
    store = RunStore(location)
    header, checkpoint = store.header(), store.checkpoint()
    if header is None:
        raise StoreError(
            f"There is no run in {store.url}. Give the output folder of `daskfwi run`."
        )
    if checkpoint is None:
        raise StoreError(
            f"The run in {store.url} has not stored its inputs yet. Wait, or start it again."
        )
    group = store.models.open()
    variables = _models(group, header["settings"]["model"], checkpoint)
    dims = variables["initial_velocity"].dims
    positions = [f"{kind}_{dim}" for kind in ("source", "receiver") for dim in dims]
    coords: dict[str, Any] = {
        str(name): stores.get(group, str(name)) for name in (*dims, *positions)
    }
    coords |= {
        "snapshot": list(checkpoint.snapshots),
        "iteration": np.arange(len(checkpoint.history)) + 1,
    }
    for (name, units), column in zip(HISTORY.items(), checkpoint.history.T, strict=True):
        kind = int if name in ("stage", "simulations") else float
        variables[name] = ("iteration", column.astype(kind), {"units": units})
    attrs = {
        "name": header["name"],
        "state": "finished"
        if checkpoint.finished
        else "running"
        if is_locked(store.url)
        else "stopped",
        "planned_iterations": sum(stage["iterations"] for stage in header["settings"]["stage"]),
        "settings": json.dumps(header["settings"]),
    }
    run = xr.Dataset(variables, coords, attrs).merge(labelled(checkpoint.exhibits, dims))
    return with_verdict(run, checkpoint.judgement)


def models_at(run: xr.Dataset, iteration: int | None = None) -> dict[str, xr.DataArray]:
    """Return each of a run's parameters as it was after a saved iteration; by default the last."""
    models = {name: run[name] for name in PARAMETERS if name in run}
    if iteration is None:
        return models
    if iteration not in run["snapshot"]:
        saved = run["snapshot"].to_numpy()
        raise InputError(
            f"Iteration {iteration} is not saved. The nearest is "
            f"{saved[abs(saved - iteration).argmin()]}."
        )
    for name, model in models.items():
        if f"{name}_history" in run:
            models[name] = model.copy(data=run[f"{name}_history"].sel(snapshot=iteration).values)
        elif name == "density" and not model.equals(run["initial_density"]):
            faster = (models["velocity"] / run["initial_velocity"]).data
            models[name] = model.copy(data=_by_gardner(run["initial_density"].data, faster))
    return models


def _by_gardner(initial: NDArray, faster: NDArray) -> NDArray:
    """Return the density once the velocity is so many times what it was."""
    return np.where(initial < LIGHTEST_ROCK, initial, initial * faster**EXPONENT)


def _models(group: zarr.Group, settings: dict[str, Any], checkpoint: Checkpoint) -> dict[str, Any]:
    """Return the current, initial and true model of each parameter, and the saved ones."""
    models: dict[str, Any] = {}
    for name, parameter in PARAMETERS.items():
        if name != "velocity" and name not in settings:
            continue
        initial, units = stores.get(group, f"initial_{name}"), {"units": parameter.units}
        current = checkpoint.parameters.get(name, initial.data)
        if name == "density" and settings.get("gardner"):
            faster = (models["velocity"] / models["initial_velocity"]).data
            current = _by_gardner(current, faster)
        models[name] = xr.Variable(initial.dims, current, units | line_of(group))
        models[f"initial_{name}"] = initial
        if settings.get("true" if name == "velocity" else f"true_{name}"):
            models[f"true_{name}"] = stores.get(group, f"true_{name}")
        if name == "velocity" or name in settings.get("unknowns", ()):
            history = stores.array_in(group, f"{name}_history")
            read = functools.partial(_snapshot, history, checkpoint.snapshots)
            chunks = ((1,) * len(checkpoint.snapshots), *((size,) for size in current.shape))
            saved = lazy_array("read-model", read, chunks, np.float32)
            models[f"{name}_history"] = (("snapshot", *initial.dims), saved, units)
    if "surface" in settings:
        models["surface"] = stores.get(group, "surface")
    return models


def _snapshot(
    history: zarr.Array, snapshots: tuple[int, ...], region: tuple[slice, ...]
) -> NDArray:
    return stores.read(history, snapshots[region[0].start])[None]
