"""The warm-up: early updates are smooth and lean on low frequencies, where cycles skip least."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from daskfwi.waves.spectra import filtered

if TYPE_CHECKING:
    from daskfwi.inversion.plan import Plan

#: The most iterations of a warm-up and its largest share of a stage, and both if they are fixed.
_LONGEST, _SHARE = 36, 0.6
_FIXED_LONGEST, _FIXED_SHARE = 36, 0.9


def warmup_length(plan: Plan) -> int:
    """Return the number of iterations over which a stage's warm-up fades, for a poor start."""
    if plan.stage.warmup is not None:
        return plan.stage.warmup
    if plan.recipe.adaptive:
        return min(_LONGEST, round(_SHARE * plan.stage.iterations))
    return min(_FIXED_LONGEST, math.ceil(_FIXED_SHARE * plan.stage.iterations)) * (plan.number == 1)


def emphasis(plan: Plan, remaining: float) -> Callable[[NDArray], NDArray]:
    """Return a filter that favours the band's low end while a share of the warm-up remains."""
    power = plan.recipe.early_tilt * remaining
    if power == 0:
        return lambda traces: traces
    corner = max(plan.stage.band[0], plan.stage.band[1] / 4)

    def gain(frequency: NDArray) -> NDArray:
        return (1 + (frequency / corner) ** 4) ** (-power / 4)

    return lambda traces: filtered(traces, plan.time_axis.interval, gain)


def smoothing_cells(plan: Plan, remaining: float) -> NDArray:
    """Return the width along each axis of the Gaussian on an update. A warm-up starts wide."""
    recipe, smoothing = plan.recipe, plan.stage.smoothing
    widths = np.maximum(recipe.smoothing_cells, along_axes(recipe.least_cells, plan))
    if smoothing is not None:
        widths = smoothing / np.array(plan.grid.spacing)
    return np.maximum(widths, along_axes(recipe.early_cells, plan) * remaining**2)


def along_axes(widths: tuple[float, float], plan: Plan) -> NDArray:
    """Return a width for each axis, from those down and along the surface."""
    down, along = widths
    return np.array([down] + [along] * (len(plan.grid.shape) - 1))
