"""The honest baseline: reduced FWI by preconditioned L-BFGS with a line search.

SciPy's optimisers cannot be checkpointed between iterations, so the two-loop recursion is here.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from daskfwi.inversion.plan import Plan
from daskfwi.inversion.state import State
from daskfwi.inversion.update import constrain, stabilised

_PAIRS = 10
_FIRST_CHANGE = 0.03  # the largest relative change of squared slowness, when nothing is known
_TRIALS = 6
_SUFFICIENT_DECREASE = 1e-4


@dataclass(frozen=True)
class Evaluation:
    """The relative misfit of a model, its gradient, and the sources' illumination."""

    misfit: float
    gradient: NDArray
    illumination: NDArray


def lbfgs_step(
    state: State, plan: Plan, evaluate: Callable[[NDArray], Evaluation]
) -> tuple[State, float]:
    """Return the state after one line search, and the misfit before it."""
    memory = state.memory
    if not memory:
        first = evaluate(state.model)
        none = np.zeros((0, *plan.grid.shape))
        scaling = plan.free / stabilised(first.illumination, plan)
        memory = {"misfit": np.array(first.misfit), "gradient": first.gradient, "scaling": scaling}
        memory |= {"steps": none, "changes": none}
    misfit, gradient = float(memory["misfit"]), memory["gradient"]
    direction, length = _direction(memory, state.model), 1.0
    for _ in range(_TRIALS):
        model = constrain(state.model + length * direction, state.model, plan)
        trial, step = evaluate(model), model - state.model
        slope = min(float(np.vdot(gradient, step)), 0.0)
        if trial.misfit <= misfit + _SUFFICIENT_DECREASE * slope:
            change = trial.gradient - gradient
            memory = memory | {"misfit": np.array(trial.misfit), "gradient": trial.gradient}
            if np.vdot(step, change) > 0:
                for name, newest in (("steps", step), ("changes", change)):
                    memory[name] = np.concatenate([memory[name], [newest]])[-_PAIRS:]
            return replace(state, model=model, memory=memory), misfit
        length *= np.clip(-slope / (2 * (trial.misfit - misfit - slope)), 0.1, 0.5)
    forgotten = {name: memory[name][:0] for name in ("steps", "changes")}
    return replace(state, memory=memory | forgotten), misfit


def _direction(memory: dict[str, NDArray], model: NDArray) -> NDArray:
    scaling, direction = memory["scaling"], -memory["gradient"]
    pairs = list(zip(memory["steps"], memory["changes"], strict=True))
    if not pairs:
        direction = scaling * direction
        return direction * _FIRST_CHANGE / (np.abs(direction / model).max() or 1)
    shares = []
    for step, change in reversed(pairs):
        shares.append(np.vdot(step, direction) / np.vdot(step, change))
        direction = direction - shares[-1] * change
    step, change = pairs[-1]
    direction = scaling * direction * np.vdot(step, change) / np.vdot(change, scaling * change)
    for (step, change), share in zip(pairs, reversed(shares), strict=True):
        direction = direction + (share - np.vdot(change, direction) / np.vdot(step, change)) * step
    return direction
