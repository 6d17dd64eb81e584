"""Ordinary FWI by preconditioned L-BFGS with a line search.

It is the baseline that users know, and what the tuned recipe goes on with once no cycle is
skipped. SciPy's optimisers cannot be checkpointed between iterations, so the recursion is here.

References
----------
Nocedal and Wright (2006), Numerical Optimization, Algorithm 7.4.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import scipy.fft
import xarray as xr
from numpy.typing import NDArray

from daskfwi.inversion.control.evidence import Evidence
from daskfwi.inversion.control.warmup import along_axes
from daskfwi.inversion.data.decay import offset_gain
from daskfwi.inversion.methods.method import Advance, ShotResult, Shots, misfit_of, total
from daskfwi.inversion.methods.reduced import Reduced
from daskfwi.inversion.update import constrain, smoothed, smoothed_with_depth

if TYPE_CHECKING:
    from daskfwi.inversion.iteration import ShotWork
    from daskfwi.inversion.plan import Plan
    from daskfwi.inversion.settings import Stage
    from daskfwi.inversion.state import State

Memory = dict[str, NDArray]

_FEWEST_PAIRS, _MOST_PAIRS, _REMEMBERED_VALUES = 5, 20, 2**23
_FIRST_CHANGE = 0.03  # the largest relative change of an unknown, when nothing is known
_TRIALS = 6
_SUFFICIENT_DECREASE = 1e-4
_SHORTEST = 0.02  # of a full step: if even that fails, the pairs mislead
_FLOOR = 1e-3  # of the greatest illumination
_WATER_LEVEL = 0.03  # of the wavelet's peak power
_OUT_OF_BAND = 0.003  # of that peak: below it a residual is left by cut wavelets and records
_PRIOR = 0.7  # of the weight that counting unknowns and data suggests
_COHERENT_PRIOR = 0.25  # the weight for a residual that neighbouring traces share
_WIDTH = 0.35  # cells, of the Gaussian on each side of the scaling
_GENTLE = 0.005  # a relative step between nodes below which total variation is smooth
_FEW_SKIPPED = 0.08  # of the traces
_REFIT = 0.02  # a smaller change of wavelet or gains is not worth a new gradient
_REFIT_OF_RESIDUAL = 0.15  # unless it is this large beside the residual


@dataclass(frozen=True)
class Lbfgs(Reduced):
    """Whitens the residual, scales by the illumination, and refits the wavelet at every refresh."""

    #: The gradients that an iteration computes. By default it goes on until a model is better.
    evaluations: int | None = None

    formulation = "Reduced FWI by L-BFGS"
    own_keys = frozenset({"refresh"})

    def simulations(self, stage: Stage) -> int:
        return self.own_simulations * (self.evaluations or 1)

    def shot_step(self, work: ShotWork) -> ShotResult:
        gather, gain = work.gather, work.shared.whitening
        count = gather.observed.shape[1]

        def whiten(residual: NDArray) -> NDArray:
            weighted = gather.weight * residual
            if gain is not None:
                weighted = scipy.fft.irfft(scipy.fft.rfft(weighted, 2 * count) * gain)[:, :count]
            return gather.weight * weighted

        predicted, acceleration = work.shot.predict_and_accelerate()
        scale: NDArray | float = 1.0
        if work.shared.fits_decay:
            scale = offset_gain(gather, predicted, whiten(predicted))
        # The scale is at its best for this model, so its change adds nothing to the gradient.
        residual = gather.observed - scale * predicted
        whitened = whiten(residual)
        sums = work.shot.correlate(scale * whitened, acceleration)
        objective = float(np.vdot(residual, whitened))
        return ShotResult(predicted, whitened, *sums, objective=objective, gain=scale)

    def model_step(self, state: State, shots: Shots) -> Advance:
        plan, trials, accepted = shots.plan, self.evaluations or _TRIALS, None
        if plan.recipe.fits_decay and "fits_decay" not in state.memory and _in_phase(state):
            state = replace(state, memory=_without_gradient(state) | {"fits_decay": np.ones(())})
        if "gradient" not in state.memory:
            state, trials = _anchored(state, shots), trials - bool(self.evaluations)
        misfit = float(state.memory["misfit"])
        for _ in range(trials):
            state, sums = _attempt(state, shots, 1.0 if self.evaluations else plan.recipe.step)
            accepted = sums or accepted
            if accepted and not self.evaluations:
                break
        refits = plan.estimates_wavelet or plan.recipe.whitens
        if accepted and refits and (state.done + 1) % plan.stage.refresh == 0:
            state = _refitted(state, shots.fitted(state, accepted))
        return Advance(state, misfit)


def _refitted(state: State, fitted: State) -> State:
    """Take on a new wavelet and gains if they differ enough. The gradient belongs to the old."""
    pairs = (state.wavelet, fitted.wavelet), (state.gains, fitted.gains)
    least = min(_REFIT, _REFIT_OF_RESIDUAL * float(state.memory["misfit"]) ** 0.5)
    if all(np.linalg.norm(new - old) <= least * np.linalg.norm(old) for old, new in pairs):
        return state
    return replace(fitted, memory=_without_gradient(state))


def _without_gradient(state: State) -> Memory:
    return {name: values for name, values in state.memory.items() if name != "gradient"}


def _in_phase(state: State) -> bool:
    """Tell whether amplitudes can be compared. A gain would silence traces that are a cycle off."""
    return state.control.succeeded or state.control.latest.skipped < _FEW_SKIPPED


def _whitening(state: State, plan: Plan) -> NDArray:
    """Return the gain that makes all frequencies count alike, as far as they stand above noise."""
    spectra = np.fft.rfft(np.atleast_2d(state.wavelet), 2 * plan.time_axis.count)
    power = np.sum(np.abs(spectra) ** 2, axis=0)
    power /= power.max()
    return power / (power + _OUT_OF_BAND) / (power + _WATER_LEVEL + state.control.latest.noise)


def evaluate(state: State, shots: Shots) -> tuple[Memory, xr.Dataset]:
    """Return the misfit, the objective and its gradient at a model, and the sums behind them.

    The prior keeps its weight in memory, so that objectives can be compared. `due` is the weight
    that this model's residual calls for, which takes over if the model is accepted.
    """
    plan, sums = shots.plan, shots.sum_shots(state)
    energy = total(sums, "data_energy")
    scale = 2 * plan.grid.cell / (plan.time_axis.interval * energy)
    objective, gradient = total(sums, "objective") / energy, sums["numerator"].to_numpy() * scale
    point = {
        "prior": np.zeros(()),
        "due": np.array(plan.recipe.whitens * objective * _prior_weight(plan, sums)),
        "misfit": np.array(misfit_of(sums)),
        "objective": np.array(objective),
        "gradient": plan.tied(gradient) * (plan.free > 0),
        "length": np.ones(()),
    }
    return _with_prior(point, state.memory.get("prior", point["due"]), state.model, plan), sums


def _with_prior(point: Memory, weight: NDArray, model: NDArray, plan: Plan) -> Memory:
    """Return the objective and the gradient at a model, for another weight of the prior."""
    if not (more := weight - point["prior"]):
        return point
    variation, slope = _total_variation(np.log(model / plan.physics.start))
    slope = plan.tied(slope / (variation * model)) * (plan.free > 0)
    return point | {
        "prior": weight,
        "objective": point["objective"] + more * np.log(variation),
        "gradient": point["gradient"] + more * slope,
    }


def _prior_weight(plan: Plan, sums: xr.Dataset) -> float:
    """Return the share of the misfit that must be gained for the total variation to grow e-fold.

    Fitting noise gains about the number of unknowns for each independent datum. Errors of physics
    are alike from trace to trace, so they count as far fewer data, however many traces there are.
    """
    evidence = Evidence.of(sums)
    low, high = plan.stage.band
    samples = 2 * (high - low) * (plan.end - max(plan.time_axis.start, 0))
    unknowns = len(plan.physics.unknowns) * np.count_nonzero(plan.free)
    noise = min(evidence.noise / (evidence.misfit or 1), 1)
    for_noise = min(_PRIOR * unknowns / (total(sums, "traces") * samples), 1.0)
    return noise * for_noise + (1 - noise) * _COHERENT_PRIOR


def _total_variation(change: NDArray) -> tuple[float, NDArray]:
    """Return the sum of the sizes of a change's steps between nodes, and that sum's gradient."""
    axes = range(1, change.ndim)
    steps = [np.diff(change, axis=axis, append=change.take([-1], axis)) for axis in axes]
    size = np.sqrt(sum(step**2 for step in steps) + _GENTLE**2)
    flux = (step / size for step in steps)
    slope = -sum(np.diff(part, axis=axis, prepend=0) for axis, part in zip(axes, flux, strict=True))
    return float(size.sum()), np.asarray(slope)


def _anchored(state: State, shots: Shots) -> State:
    """Return the state with the objective and the gradient at its model in memory."""
    plan = shots.plan
    if plan.recipe.whitens and not plan.stage.peak and "whitening" not in state.memory:
        state = replace(state, memory=state.memory | {"whitening": _whitening(state, plan)})
    point, sums = evaluate(state, shots)
    none, lit = np.zeros((0, *state.model.shape)), plan.tied(sums["denominator"].to_numpy())
    floor = max(_FLOOR, plan.recipe.floor) * lit.max(tuple(range(1, lit.ndim)), keepdims=True)
    fresh = {"scaling": plan.free / (lit + floor), "steps": none, "changes": none}
    return replace(state, memory=fresh | state.memory | point)


def _attempt(state: State, shots: Shots, factor: float) -> tuple[State, xr.Dataset | None]:
    """Try one model along the search direction. Move to it if it is better, or shorten the step."""
    plan, memory = shots.plan, state.memory
    length = float(memory["length"])
    learnt = len(memory["steps"]) / _room(state.model)
    direction = search_direction(memory, state.model, plan, plan.recipe.early_width * (1 - learnt))
    model = constrain(state.model + factor * length * direction, state.model, plan)
    point, sums = evaluate(replace(state, model=model), shots)
    step, rise = model - state.model, float(point["objective"] - memory["objective"])
    slope = min(float(np.vdot(memory["gradient"], step)), 0.0)
    if rise <= _SUFFICIENT_DECREASE * slope:
        change, memory = point["gradient"] - memory["gradient"], memory | point
        if np.vdot(step, change) > 0:
            for name, newest in (("steps", step), ("changes", change)):
                memory[name] = np.concatenate([memory[name], [newest]])[-_room(model) :]
        memory = _with_prior(memory, memory["due"], model, plan)
        return replace(state, model=model, memory=memory), sums
    shots.reject()
    length *= np.clip(-slope / (2 * (rise - slope)), 0.1, 0.5)
    if length < _SHORTEST and len(memory["steps"]):
        memory, length = memory | {name: memory[name][:0] for name in ("steps", "changes")}, 0.3
    return replace(state, memory=memory | {"length": np.array(length)}), None


def _room(model: NDArray) -> int:
    """Return the number of pairs that are remembered."""
    return int(np.clip(_REMEMBERED_VALUES // model.size, _FEWEST_PAIRS, _MOST_PAIRS))


def search_direction(memory: Memory, model: NDArray, plan: Plan, wider: float = 0.0) -> NDArray:
    """Return the next step of L-BFGS, from the gradient, the scaling and the pairs in memory.

    It is smoothed over `wider` more cells than usual, unless the stage gives its `smoothing`.
    """
    least = along_axes(plan.recipe.least_cells, plan) / np.sqrt(2)
    width = (_WIDTH * plan.recipe.whitens + wider) * min(plan.grid.spacing)
    widths = np.maximum(width / np.array(plan.grid.spacing), least)
    if plan.stage.smoothing is not None:
        # Half of the smoothing's variance on each side keeps the preconditioner symmetric.
        widths = plan.stage.smoothing / np.sqrt(2) / np.array(plan.grid.spacing)
    # An unknown that presses against its bound stays out of the search.
    nudged = plan.physics.bounded(model * (1 - 1e-6 * np.sign(memory["gradient"])))
    moving = (plan.free > 0) & (np.abs(nudged - model) > 1e-7 * model)

    def precondition(values: NDArray) -> NDArray:
        values = smoothed_with_depth(smoothed(plan.tied(moving * values), widths), plan, 0.5)
        values = smoothed_with_depth(memory["scaling"] * values, plan, 0.5)
        return moving * plan.tied(smoothed(values, widths))

    direction = -memory["gradient"] * moving
    pairs = list(zip(memory["steps"], memory["changes"], strict=True))
    if not pairs:
        direction = precondition(direction)
        return direction * _FIRST_CHANGE / (np.abs(direction / model).max() or 1)
    shares = []
    for step, change in reversed(pairs):
        shares.append(np.vdot(step, direction) / np.vdot(step, change))
        direction = direction - shares[-1] * change
    step, change = pairs[-1]
    curvature = np.vdot(change, precondition(change)) or np.inf
    direction = precondition(direction) * np.vdot(step, change) / curvature
    for (step, change), share in zip(pairs, reversed(shares), strict=True):
        direction = direction + (share - np.vdot(change, direction) / np.vdot(step, change)) * step
    return direction * moving
