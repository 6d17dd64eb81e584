"""Sets a stage's course from the evidence of its residuals."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from daskfwi.inversion.control import safeguard, stopping
from daskfwi.inversion.control.evidence import Evidence
from daskfwi.inversion.control.warmup import warmup_length
from daskfwi.inversion.state import State
from daskfwi.waves.spectra import ramp

if TYPE_CHECKING:
    from daskfwi.inversion.plan import Plan

#: Up to the first of each pair a start needs no warm-up, and from the second it needs all of it.
_SKIPPED, _INCOHERENT = (0.08, 0.12), (0.12, 0.22)
_FEW_SKIPPED = 0.3  # the share of skipped traces that L-BFGS still pulls in
#: The share of the warm-up after which its smoothing is too narrow to matter.
WARMED = 0.85
_BRIDGED = 0.25  # the share of the warm-up that bridges
_MISLED = 1.3  # times the fewest skipped traces so far: bridging has matched the wrong waves
_STALLED = 6  # iterations in which no fewer traces are skipped
_FEWEST_EXTENDED = 2
_STEP_RATE, _LONGEST_STEP = 0.2, 1.4


def begin(state: State, evidence: Evidence, plan: Plan) -> State:
    """Choose the warm-up by how far off the start is."""
    state = state.steered(latest=evidence)
    if not plan.recipe.adaptive:
        return state
    warmup = warmup_length(plan)
    if plan.stage.warmup is None:
        warmup = round(warmup * _need(evidence))
    return state.steered(warmup=warmup, bridging=round(_BRIDGED * warmup) * plan.recipe.bridges)


def steer(state: State, before: NDArray, misfit: float, plan: Plan) -> State:
    """Take in the `misfit` of the model `before` an iteration, and prepare the next iteration."""
    state = stopping.note_progress(safeguard.observe(state, before, misfit))
    if state.done == 0:
        state = state.steered(first=state.control.latest._replace(misfit=misfit))
    if state.control.succeeded:
        return state
    if plan.recipe.adaptive:
        state = _with_skipped(state)
    if plan.recipe.adaptive and not plan.stage.step:
        state = _with_step(state, before)
    if plan.recipe.safeguard:
        state = safeguard.back_off(state)
    if plan.recipe.adaptive and plan.method.successor(plan.stage):
        state = _with_succession(state, plan)
    return state


def _need(evidence: Evidence) -> float:
    """Return the share of a whole warm-up that a model with this evidence needs."""
    return float(max(ramp(evidence.skipped, *_SKIPPED), ramp(evidence.incoherent, *_INCOHERENT)))


def _with_skipped(state: State) -> State:
    """Note the fewest traces a cycle off so far, and give up bridging if it makes them more."""
    skipped, least = state.control.latest.skipped, state.control.least_skipped
    if skipped < 0.95 * least:
        return state.steered(least_skipped=skipped, least_skipped_at=state.done + 1)
    return state.steered(bridging=0) if skipped > _MISLED * least else state


def _with_step(state: State, before: NDArray) -> State:
    """Lengthen the step while updates agree in direction, and shorten it when they swing."""
    update, last = state.model / before - 1, state.control.update
    size = np.linalg.norm(update) * np.linalg.norm(last)
    cosine = np.vdot(update, last) / size if size else 0.0
    step = min(state.control.step * math.exp(_STEP_RATE * cosine), _LONGEST_STEP)
    return state.steered(update=update.astype(np.float32), step=step)


def _with_succession(state: State, plan: Plan) -> State:
    """Give way to the method's successor once extending the source has no more to offer."""
    done, skipped = state.done + 1, state.control.latest.skipped
    if done >= WARMED * state.control.warmup:
        over = skipped < _FEW_SKIPPED or done - state.control.least_skipped_at >= _STALLED
    else:
        over = plan.stage.warmup is None and _need(state.control.latest) == 0
    if over and done >= _FEWEST_EXTENDED:
        return state.steered(succeeded=True, update=np.zeros(0), milestone_at=done)
    return state
