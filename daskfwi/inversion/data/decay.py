"""Fits how much faster or slower a shot's amplitudes decay with offset than was predicted.

Attenuation, density and the spreading of a point source all change that decay. A model could mimic
them only with false structure beneath each source.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import lsq_linear

if TYPE_CHECKING:
    from daskfwi.inversion.data.gathers import Gather

#: A gain that could turn negative would reward traces that are half a cycle off.
_BOUNDS = 0.2, 5.0


def offset_gain(gather: Gather, predicted: NDArray, weighted: NDArray) -> NDArray:
    """Return the factor (channel, 1) on each predicted trace that fits the gather best.

    For each component it is linear in the root of offset. A freer curve would also absorb the
    focusing that the model should explain. `weighted` is `predicted` times the misfit's weights.
    """
    energy, shared = (np.sum(traces * weighted, axis=1) for traces in (predicted, gather.observed))
    gain = np.ones((len(predicted), 1))
    for component in np.unique(gather.components[energy > 0]):
        own = (gather.components == component) & (energy > 0)
        root = np.sqrt(gather.offsets[own])
        far = (root - root.min()) / (np.ptp(root) or 1)
        basis = np.column_stack([1 - far, far])
        size = np.sqrt(energy[own] / energy[own].max())
        fit = lsq_linear(size[:, None] * basis, size * shared[own] / energy[own], _BOUNDS, "bvls")
        gain[own, 0] = basis @ fit.x
    return gain
