"""Keeps an inversion from diverging, by watching its misfit."""

from dataclasses import replace

from numpy.typing import NDArray

from daskfwi.inversion.control.stopping import since_progress
from daskfwi.inversion.state import State

RISE = 1.3  # of the misfit: the multipliers overshoot
RUNAWAY = 3.0  # of the misfit: the step is too long
_FRUITLESS = 4  # iterations without progress


def observe(state: State, model: NDArray, misfit: float) -> State:
    """Note the misfit of the model that an iteration started from."""
    state = state.steered(misfit=misfit, multiplier_scale=1.0)
    if misfit < state.control.best_misfit:
        state = state.steered(best=model, best_misfit=misfit)
    return state


def back_off(state: State) -> State:
    """Halve the multipliers if the misfit rose. If it ran away, restart from the best model."""
    control = state.control
    if control.misfit > RUNAWAY * control.best_misfit:
        return replace(state, model=control.best).steered(
            multiplier_scale=0.0, step=0.7 * control.step, recent_misfit=control.best_misfit
        )
    if control.misfit > RISE * control.recent_misfit:
        return state.steered(multiplier_scale=0.5, recent_misfit=control.misfit)
    return state.steered(recent_misfit=min(control.misfit, control.recent_misfit))


def outcome(state: State) -> NDArray:
    """Return the latest model, or the best one if the misfit has clearly risen since.

    The best is also returned once L-BFGS has stalled, since it then fits what no model explains.
    """
    control = state.control
    stalled = control.succeeded and since_progress(state) > _FRUITLESS
    return control.best if stalled or control.misfit > RISE * control.best_misfit else state.model
