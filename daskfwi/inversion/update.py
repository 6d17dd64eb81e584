"""From the sums over shots to the next model."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from daskfwi.inversion.plan import Plan

_TV_ITERATIONS = 30


def model_change(numerator: NDArray, denominator: NDArray, plan: Plan, youth: float) -> NDArray:
    """Return −Σ λ ∂tt u / Σ (∂tt u)², smoothed and stabilised, in squared slowness."""
    widths = smoothing_cells(plan, youth)
    above = gaussian_filter(plan.taper * numerator, widths, mode="nearest")
    below = gaussian_filter(denominator, widths, mode="nearest")
    return -above / stabilised(below, plan) * plan.free


def stabilised(illumination: NDArray, plan: Plan) -> NDArray:
    return illumination + plan.recipe.floor * illumination.max()


def smoothing_cells(plan: Plan, youth: float) -> NDArray:
    """Return a Gaussian's width along each axis. A warm-up starts wide."""
    recipe, smoothing = plan.recipe, plan.stage.smoothing
    widths = np.full(len(plan.grid.shape), recipe.smoothing_cells)
    if smoothing is not None:
        widths = smoothing / np.array(plan.grid.spacing)
    down, along = recipe.early_cells
    early = np.array([down] + [along] * (len(widths) - 1)) * youth**2
    return np.maximum(widths, early)


def constrain(squared_slowness: NDArray, before: NDArray, plan: Plan) -> NDArray:
    """Apply the bounds and total variation, and leave the water as it was `before`."""
    model = within_bounds(squared_slowness, plan.bounds)
    if plan.stage.total_variation:
        log_velocity = denoise(-0.5 * np.log(model), plan.stage.total_variation)
        model = within_bounds(np.exp(-2 * log_velocity), plan.bounds)
    return np.where(plan.free, model, before)


def within_bounds(squared_slowness: NDArray, bounds: tuple[float, float]) -> NDArray:
    return np.clip(squared_slowness, bounds[1] ** -2, bounds[0] ** -2)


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
