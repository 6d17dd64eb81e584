"""Turns the sums over shots into the next model, and keeps that within its constraints."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from daskfwi.inversion.control.warmup import smoothing_cells

if TYPE_CHECKING:
    from daskfwi.inversion.plan import Plan

_TV_ITERATIONS = 30


def model_change(
    numerator: NDArray, denominator: NDArray, plan: Plan, warmup_remaining: float
) -> NDArray:
    """Return −Σ λ ∂tt u / Σ (∂tt u)² for each unknown, smoothed and stabilised."""
    widths = smoothing_cells(plan, warmup_remaining)
    above, below = (
        plan.tied(smoothed_with_depth(smoothed(part, widths), plan))
        for part in (plan.taper * numerator, denominator)
    )
    return -above / stabilised(below, plan) * plan.free


def smoothed(model: NDArray, widths: NDArray) -> NDArray:
    """Apply a Gaussian of these widths, in cells, to each unknown."""
    return gaussian_filter(model, (0, *widths), mode="nearest")


def smoothed_with_depth(model: NDArray, plan: Plan, variance: float = 1.0) -> NDArray:
    """Smooth downwards over a width that grows with depth, as the reach of a surface wave does.

    It is a diffusion, so it is its own transpose. `variance` takes a share of it.
    """
    if not plan.recipe.depth_smoothing or plan.stage.smoothing is not None:
        return model
    rows = np.cumsum(plan.free > 0, axis=0)[:-1]
    spread = variance * (plan.recipe.depth_smoothing * rows) ** 2 / 2
    steps = math.ceil(4 * spread.max())
    for _ in range(steps):
        flux = np.diff(model, axis=1) * spread / steps
        model = model + np.diff(flux, axis=1, prepend=0, append=0)
    return model


def stabilised(illumination: NDArray, plan: Plan) -> NDArray:
    """Raise each unknown's illumination by a floor, so that unlit nodes change little."""
    space = tuple(range(1, illumination.ndim))
    return illumination + plan.recipe.floor * illumination.max(space, keepdims=True)


def constrain(model: NDArray, before: NDArray, plan: Plan) -> NDArray:
    """Apply the bounds and total variation, and leave the water as it was `before`."""
    model = plan.physics.bounded(plan.tied(model))
    if weight := plan.stage.total_variation:
        # Half the logarithm of an unknown is that of a velocity, but for its sign and a constant.
        logarithms = 0.5 * np.log(np.maximum(model, np.finfo(float).tiny))
        model = plan.physics.bounded(np.exp([2 * denoise(part, weight) for part in logarithms]))
    return np.where(plan.free, model, before)


def denoise(image: NDArray, weight: float) -> NDArray:
    """Minimise ½ ‖x − image‖² + weight × TV(x), by projected gradients on the dual problem."""
    axes = range(image.ndim)
    flux = np.zeros((image.ndim, *image.shape))
    result = image
    for _ in range(_TV_ITERATIONS):
        for axis in axes:
            flux[axis] += np.diff(result, axis=axis, append=result.take([-1], axis)) / (
                4 * image.ndim
            )
        flux /= np.maximum(np.linalg.norm(flux, axis=0) / weight, 1)
        result = image + sum(np.diff(flux[axis], axis=axis, prepend=0) for axis in axes)
    return result
