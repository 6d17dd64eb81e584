"""Judges a run by what a user has, never by a true model, and says why in plain sentences."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from daskfwi.core.parameters import UNKNOWNS
from daskfwi.inversion.control.safeguard import RISE, RUNAWAY
from daskfwi.inversion.data.flaws import Flaw
from daskfwi.inversion.plan import Plan
from daskfwi.inversion.problem import Problem
from daskfwi.inversion.state import State
from daskfwi.physics.protocol import Parameters

GOOD, DOUBTFUL, FAILED = ("good", "doubtful", "failed")

#: Shares of the start's misfit beyond noise: up to the first is good, and the second is no fit.
_FITTED, _UNFITTED = 0.05, 0.15
#: Shares of traces a cycle off, and of free nodes at the lower bound: some, and too many.
_SOME_SKIPPED, _MANY_SKIPPED = 0.02, 0.25
_SOME_BOUNDED, _MANY_BOUNDED = 0.005, 0.02
_FAIR_TRIAL = 10  # iterations: fewer do not show that a stage cannot succeed
_WRONG_DECAY = 0.3  # a point source's amplitude differs from a line's by offset to the power 0.5


@dataclass(frozen=True)
class Judgement:
    """A verdict, and for each finding its likely cause and the key to try."""

    verdict: str
    findings: tuple[str, ...]


def judge(
    problem: Problem, plan: Plan, state: State, parameters: Parameters, worst: float
) -> Judgement:
    """Judge the `parameters` that a stage ends on.

    `worst` is the largest misfit beyond noise that any stage so far has started from.
    """
    latest, stage = state.control.latest, f"stage {plan.number}"
    left = latest.unexplained / worst if worst else 1.0
    bounded, key = _share_at_lower_bound(problem, parameters)
    found = []
    if left > _FITTED:
        found.append(
            f"After {stage}, the misfit beyond what noise explains is {latest.unexplained:.2g}, "
            f"which is {left:.0%} of the start's. If it is still falling, add `iterations`. If "
            "not, the start fitted already, or the data hold what the physics lacks: "
            f"{_remedy(problem)}."
        )
    if latest.skipped > _SOME_SKIPPED:
        found.append(
            f"{latest.skipped:.0%} of the traces still lag or lead by a third of a cycle or more, "
            "so the model may be wrong along their paths. Add `iterations`, begin with a lower "
            "`band`, or improve `initial`."
        )
    if bounded > _SOME_BOUNDED:
        remedy = (
            ": mute them, or lower `max_offset`"
            if "vs" in problem.given
            else ", such as shear or surface waves: give `vs`, or mute them with `mute_after`"
        )
        found.append(
            f"{bounded:.1%} of the free nodes have fallen to the lower bound. The model is bending "
            f"to fit waves that the physics lacks{remedy}. If the earth is that slow, widen "
            f"`{key}`."
        )
    stuck = left > _UNFITTED and state.done >= _FAIR_TRIAL
    harmed = bounded > _MANY_BOUNDED or latest.skipped > _MANY_SKIPPED
    verdict = FAILED if stuck and harmed else DOUBTFUL if found else GOOD
    return Judgement(verdict, (*found, *_of_decay(problem, latest.decay)))


def of_flaws(flawed: NDArray) -> tuple[str, ...]:
    """Return a sentence on the rows (shot, channel, flaw) of any flawed traces."""
    counts = Counter(Flaw(flaw) for flaw in flawed[:, 2])
    spikes = counts.pop(Flaw.SPIKE, 0)
    kinds = ", ".join(f"{count} {flaw.name.lower()}" for flaw, count in sorted(counts.items()))
    parts = [f"These traces were left out: {kinds}."] * bool(counts)
    parts += [f"Traces from which spikes were cut: {spikes}."] * bool(spikes)
    return (" ".join([*parts, "The report lists them."]),) * bool(parts)


def _remedy(problem: Problem) -> str:
    """Name the keys that would add to a problem's physics, leaving out those that it has."""
    keys = [name for name in ("vs", "density", "q") if name not in problem.given]
    if len(problem.grid.shape) == 3 and "vs" in keys:
        keys.remove("vs")
    keys += ["free_surface"] * (not problem.grid.free_surface)
    keys += ['estimate = "each"'] * (not problem.each_shot)
    if not keys:
        return "try another `q`, or mute what the report shows unfitted"
    *others, last = (f"`{key}`" for key in keys)
    return f"try {', '.join(others)} or {last}" if others else f"try {last}"


def _share_at_lower_bound(problem: Problem, parameters: Parameters) -> tuple[float, str]:
    """Return the share of free nodes that a velocity has left for its lower bound, and its key."""
    free, shares = problem.freedom(problem.grid) > 0, []
    for name, key in (("velocity", "bounds"), ("vs", "vs_bounds")):
        if name in problem.physics.unknowns:
            limit = 1.005 * problem.physics.bounds[name][0]
            fallen = (parameters[name] < limit) & (problem.physics.earth[name] > 1.05 * limit)
            shares.append((float(fallen[free].mean()), key))
    return max(shares, default=(0.0, "bounds"))


def _of_decay(problem: Problem, decay: float) -> list[str]:
    if len(problem.grid.shape) == 2 and decay < -_WRONG_DECAY and not problem.point_sources:
        return [
            f"The data fall off faster than the predictions, by offset to the power {decay:.1f}. "
            'Real sources do so on a 2D line: set `spreading = "point"`. So does attenuation, `q`.'
        ]
    if decay > _WRONG_DECAY:
        remedy = 'Set `spreading = "line"`' if problem.point_sources else "Use records without gain"
        return [
            f"The data fall off more slowly than the predictions, by offset to the power "
            f"{decay:.1f}, as if their spreading had been corrected already. {remedy}."
        ]
    return []


def with_verdict(run: xr.Dataset, judgement: Judgement | None) -> xr.Dataset:
    """Add the attribute `findings`, and `verdict` if the run is finished."""
    found = _of_history(run)
    if run.attrs["state"] != "finished":
        return run.assign_attrs(findings=found)
    if judgement is None:  # Runs of format version 1 kept no evidence but their misfit.
        fitted = run["misfit"][-1] <= _FITTED * run["misfit"].max()
        doubt = "The misfit fell little. Add `iterations`, and the run will be judged in full."
        judgement = Judgement(GOOD, ()) if fitted else Judgement(DOUBTFUL, (doubt,))
    verdict = judgement.verdict
    names = [name for name in UNKNOWNS if name in run]
    unchanged = all(np.allclose(run[name], run[f"initial_{name}"], rtol=1e-5) for name in names)
    if unchanged and verdict != FAILED:
        verdict = FAILED
        found.append(
            "No iteration improved on the initial model, which is unchanged. Check the wavelet, "
            "the geometry and the mutes."
        )
    return run.assign_attrs(verdict=verdict, findings=[*judgement.findings, *found])


def _of_history(run: xr.Dataset) -> list[str]:
    """Return a sentence for each time that the run gave up a model for an earlier one."""
    found = []
    for number in np.unique(run["stage"]):
        misfit = run["misfit"].where(run["stage"] == number, drop=True)
        lowest = np.minimum.accumulate(misfit.to_numpy())
        if (misfit > RUNAWAY * lowest).any():
            found.append(
                f"The misfit rose to over {RUNAWAY:g} times its lowest in stage {number}, which "
                "was rolled back. Try a shorter `step` or more `damping`."
            )
        if misfit[-1] > RISE * lowest[-1]:
            found.append(
                f"The misfit rose in stage {number}, so its best model was kept: the one from "
                f"before iteration {int(misfit.idxmin())}."
            )
    return found
