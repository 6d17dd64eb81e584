"""One shot's part of an iteration. `multiplier_step` is the body of the paper's Algorithm 1."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from daskfwi.hessian.solvers.protocol import ShotSystem, Solver
from daskfwi.inversion.gathers import Gather
from daskfwi.inversion.plan import Plan
from daskfwi.waves.operator import Shot
from daskfwi.waves.spectra import filtered

Filter = Callable[[NDArray], NDArray]


@dataclass(frozen=True)
class ShotResult:
    """The model update is −Σ numerator / Σ denominator, summed over shots."""

    predicted: NDArray
    deblurred: NDArray
    numerator: NDArray
    denominator: NDArray


def multiplier_step(
    shot: Shot,
    observed: NDArray,
    multiplier: NDArray,
    deblur: Filter,
    emphasise: Filter,
    lookahead: float,
) -> ShotResult:
    """Extend the source until it explains the data, and see what change of model would instead.

    `emphasise` weighs frequencies in both fields alike; the paper has no such weight.
    """
    predicted = shot.predict()  # S b
    deblurred = deblur(observed - predicted)  # δdᵉ = Q⁻¹ δd
    extension = shot.extend(emphasise(deblurred))  # δb = Sᵀ δdᵉ
    acceleration = shot.accelerate(extension, emphasise(shot.wavelet))  # ∂tt A⁻¹ (b + δb)
    del extension
    adjoint_source = emphasise(multiplier + lookahead * deblurred)  # λ = Sᵀ (Δd + c δdᵉ)
    return ShotResult(predicted, deblurred, *shot.correlate(adjoint_source, acceleration))


def reduced_step(shot: Shot, observed: NDArray, deblur: Filter) -> ShotResult:
    """Take the same step with no extension and no multiplier: ordinary FWI."""
    predicted, acceleration = shot.predict_and_accelerate()
    deblurred = deblur(observed - predicted)
    return ShotResult(predicted, deblurred, *shot.correlate(deblurred, acceleration))


def emphasis(plan: Plan, youth: float) -> Filter:
    """Return a filter that favours the band's low end, where cycles skip least, at first."""
    power = plan.recipe.early_tilt * youth
    if power == 0:
        return lambda traces: traces
    corner = max(plan.stage.band[0], plan.stage.band[1] / 4)

    def gain(frequency: NDArray) -> NDArray:
        return (1 + (frequency / corner) ** 4) ** (-power / 4)

    return lambda traces: filtered(traces, plan.clock.interval, gain)


def weighted_deblur(gather: Gather, solver: Solver | None, system: ShotSystem) -> Filter:
    """Return δd ↦ W Q⁻¹ W δd on the active channels, and zero on the others.

    No solver means Q = I.
    """

    def deblur(residual: NDArray) -> NDArray:
        if solver is None:
            return gather.weight**2 * residual
        deblurred = np.zeros_like(residual)
        if len(system.channels):
            weight = gather.weight[system.channels]
            deblurred[system.channels] = weight * solver.solve(
                weight * residual[system.channels], system
            )
        return deblurred

    return deblur
