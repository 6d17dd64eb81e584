"""One shot's part of an iteration. `multiplier_step` is the body of the paper's Algorithm 1."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from daskfwi.hessian.solvers.protocol import ShotSystem, Solver
from daskfwi.inversion.gathers import Gather
from daskfwi.inversion.recipes import Recipe
from daskfwi.waves.operator import Shot

Deblur = Callable[[NDArray], NDArray]


@dataclass(frozen=True)
class ShotResult:
    """The model update is −Σ numerator / Σ denominator, summed over shots."""

    predicted: NDArray
    deblurred: NDArray
    numerator: NDArray
    denominator: NDArray


def multiplier_step(
    shot: Shot, observed: NDArray, multiplier: NDArray, deblur: Deblur, recipe: Recipe
) -> ShotResult:
    """Extend the source until it explains the data, and see what change of model would instead."""
    if not recipe.extended_field:
        return plain_step(shot, observed, deblur, multiplier, recipe.lookahead)
    predicted = shot.predict()  # S b
    deblurred = deblur(observed - predicted)  # δdᵉ = Q⁻¹ δd
    extension = shot.extend(deblurred)  # δb = Sᵀ δdᵉ
    acceleration = shot.accelerate(extension)  # ∂tt A⁻¹ (b + δb)
    del extension
    adjoint_source = multiplier + recipe.lookahead * deblurred  # λ = Sᵀ (Δd + c δdᵉ)
    return ShotResult(predicted, deblurred, *shot.correlate(adjoint_source, acceleration))


def plain_step(
    shot: Shot,
    observed: NDArray,
    deblur: Deblur,
    multiplier: NDArray | float = 0.0,
    lookahead: float = 1.0,
) -> ShotResult:
    """Take the same step on the field of the physical source alone. Reduced FWI has no multiplier."""
    predicted, acceleration = shot.predict_and_accelerate()
    deblurred = deblur(observed - predicted)
    sums = shot.correlate(multiplier + lookahead * deblurred, acceleration)
    return ShotResult(predicted, deblurred, *sums)


def weighted_deblur(gather: Gather, solver: Solver | None, system: ShotSystem) -> Deblur:
    """Return δd ↦ W Q⁻¹ W δd on the active channels, and zero on the others. No solver means Q = I."""

    def deblur(residual: NDArray) -> NDArray:
        if solver is None:
            return gather.weight**2 * residual
        deblurred = np.zeros_like(residual)
        if len(system.channels):
            weight = gather.weight[system.channels]
            deblurred[system.channels] = weight * solver.solve(weight * residual[system.channels], system)
        return deblurred

    return deblur
