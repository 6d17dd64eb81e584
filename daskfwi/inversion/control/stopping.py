"""Says when a stage has nothing more to gain."""

from daskfwi.inversion.settings import Stage
from daskfwi.inversion.state import State

_PROGRESS = 0.99
_CONVERGED = 8  # iterations without progress, once no cycle is skipped


def note_progress(state: State) -> State:
    """Remember when the misfit last fell by a useful amount."""
    misfit = state.control.misfit
    if misfit < _PROGRESS * state.control.milestone:
        return state.steered(milestone=misfit, milestone_at=state.done)
    return state


def since_progress(state: State) -> int:
    """Return the number of iterations since the misfit last fell by a useful amount."""
    return state.done - state.control.milestone_at


def finished(state: State, stage: Stage) -> bool:
    """Tell whether a stage has used its iterations, met its target or lost its patience."""
    patience = stage.patience or (_CONVERGED if state.control.succeeded else state.done)
    return (
        state.done >= stage.iterations
        or state.control.misfit <= (stage.target_misfit or -1)
        or since_progress(state) > patience
    )
