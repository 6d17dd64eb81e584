"""Absorbing edges: a convolutional perfectly matched layer.

Along each axis ∂²u becomes (1/s) ∂ (1/s) ∂u, where 1/s is a one-pole filter in time. The inner
filter acts on two-point differences between nodes, which keeps the update local and the operator
exactly reciprocal between points outside the layer.
"""

import numpy as np
from numpy.typing import NDArray

_ATTENUATION = 9.0  # nepers, there and back at normal incidence and the fastest velocity
_GRADING = 2
_SHIFT = 0.01  # of the peak damping; keeps static fields from drifting


def layer_filters(size: int, thickness: tuple[int, int], courant: float, weight: float) -> NDArray:
    """Return decay and gain of the filters ahead of, behind and on each node: shape (6, size).

    `courant` is the fastest velocity in nodes per step, and `weight` the factor that turns a
    second difference along this axis into the kernel's units.
    """
    rows = []
    for offset, factor in ((0.5, weight), (-0.5, weight), (0.0, 1.0)):
        position = np.arange(size) + offset
        damping = np.zeros(size)
        shift = 0.0
        for nodes, depth in zip(
            thickness, (thickness[0] - position, position - (size - 1 - thickness[1])), strict=True
        ):
            if nodes:
                peak = (_GRADING + 1) * _ATTENUATION * courant / (2 * nodes)
                damping += peak * np.clip(depth / nodes, 0, None) ** _GRADING
                shift = _SHIFT * peak
        decay = np.exp(-(damping + shift))
        gain = (decay - 1) * damping / np.maximum(damping + shift, np.finfo(float).tiny)
        rows += [decay, factor * gain]
    return np.array(rows)
