"""Draws active receivers and renews a stage's solver for them."""

from dataclasses import dataclass

import numpy as np
from dask.delayed import Delayed
from numpy.typing import NDArray

from daskfwi.core.graphs import ordered_sum, shared_value, task
from daskfwi.hessian.active_receivers import draw
from daskfwi.hessian.damping import CANDIDATES, whiteness_cost
from daskfwi.hessian.greens import Compute
from daskfwi.hessian.solvers.direct import DirectSolver
from daskfwi.hessian.solvers.krylov import POWER_ITERATIONS, largest_eigenvalue
from daskfwi.hessian.solvers.patchwise import PatchwiseSolver
from daskfwi.inversion.deblurring import (
    Deblurring,
    change_damping,
    load_number,
    load_solver,
    stored_deblurring,
)
from daskfwi.inversion.hessians import build_hessian, green_simulations
from daskfwi.inversion.iteration import Pass
from daskfwi.inversion.methods.inverses import Factors

#: The shots whose residuals choose the damping at a refresh.
PROBE_SHOTS = 4


@dataclass(frozen=True)
class Refresh:
    """A solver for the iterations of one `epoch`, and what it cost."""

    epoch: int
    deblurring: Delayed | Deblurring
    damping: float
    simulations: int
    eigenvalues: NDArray | None = None


def refresh(
    work: Pass,
    stations: NDArray,
    seed: int,
    epoch: int,
    url: str,
    in_memory: bool,
    compute: Compute,
    damping: float | None = None,
    noise: float = 0.0,
) -> Refresh:
    """Prepare the solver for the model of `work`. The same arguments always give the same one.

    `damping` is the one already chosen for this epoch, when a run resumes in the middle of it.
    `noise` is the share of the data's energy that is noise.
    """
    plan, whitest, damping = work.plan, damping, work.plan.recipe.damping
    entropy = [seed, plan.number, epoch]
    active = draw(stations, plan.active, entropy)
    if not plan.stage.builds_hessian:
        (largest,) = compute(task("largest-eigenvalue", _largest, work, active, entropy))
        chosen = None if len(active) == len(stations) else active
        return Refresh(
            epoch,
            Deblurring(plan.method.inverse.solver(plan.stage, Factors(damping * largest)), chosen),
            damping,
            2 * POWER_ITERATIONS,
        )
    eigenvalues = build_hessian(plan, work.model, active, damping, url, in_memory, compute, entropy)
    simulations = green_simulations(plan, active)
    deblurring = stored_deblurring(plan, url, active)
    if not plan.recipe.automatic:
        return Refresh(epoch, deblurring, damping, simulations, eigenvalues)
    if whitest is None:
        shots = np.unique(((np.arange(PROBE_SHOTS) + 0.5) * plan.shots / PROBE_SHOTS).astype(int))
        direct = task("load-hessian", load_solver, plan, url, active)
        probe = shared_value("iteration", work), direct, load_number(url, "largest"), active
        costs = [task("whiteness", _whiteness, *probe, int(shot)) for shot in shots]
        whitest = float(CANDIDATES[compute(ordered_sum("sum-whiteness", costs))[0].argmin()])
        # While updates are smooth they cannot fit noise, and weak damping breaks cycle skips.
        whitest *= (damping / whitest) ** (work.warmup_remaining**0.5)
        # But noise that the extension explains drags even smooth updates to slow velocities.
        whitest = max(whitest, min(noise, 1.0) ** 2)
        simulations += len(shots)
    if whitest != damping:
        compute(task("change-damping", change_damping, plan, url, whitest))
    return Refresh(epoch, deblurring, whitest, simulations, eigenvalues)


def _largest(work: Pass, active: NDArray, entropy: list[int]) -> float:
    """Estimate on the busiest of a few shots, since μ is meant for one shot's matrix."""
    plan = work.plan
    operator, every = work.operator(work.model), -(-plan.shots // PROBE_SHOTS)
    probes = [work.for_shot(index, operator, Deblurring()) for index in range(0, plan.shots, every)]
    shot = max(probes, key=lambda probe: len(probe.gather.channels)).shot
    return largest_eigenvalue(
        Deblurring(None, active).system(shot, plan.stage.band), plan.stage.band, entropy
    )


def _whiteness(
    work: Pass, direct: DirectSolver | PatchwiseSolver, largest: float, active: NDArray, index: int
) -> NDArray:
    probe = work.for_shot(index, work.operator(work.model), Deblurring())
    gather = probe.gather
    if len(gather.channels) == 0:
        return np.zeros(len(CANDIDATES))
    shot = probe.shot
    system = Deblurring(None, active).system(shot, work.plan.stage.band)
    residual = (gather.weight * (gather.observed - shot.predict()))[system.channels]
    weight = gather.weight[system.channels]
    counted = (weight > 0.9 * weight.max(axis=1, keepdims=True)) & (work.plan.time_axis.times > 0)
    counted &= gather.noise_gain > 0.6 * np.max(gather.noise_gain)
    if isinstance(direct, PatchwiseSolver) and len(system.rows):
        direct, system = direct.of_shot(system)
    if isinstance(direct, PatchwiseSolver):  # none of this shot's receivers is active
        return np.zeros(len(CANDIDATES))
    return whiteness_cost(residual, system, direct, largest, work.plan.stage.band, counted)
