"""Follows the box that a wave has reached, so that a kernel can leave the rest of the grid at rest.

The box starts around the sources. Before each sweep, a face moves outwards for as long as the field
a few nodes inside it is more than faint. What is left out lies far below the rounding errors.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from daskfwi.waves.layout import TILE_DEPTH
from daskfwi.waves.simd import LANES, inline, kernel

_GUARD = 8  # nodes: more than a wave crosses in one sweep
_START = 20  # nodes around the sources, as a sudden onset spreads faster than the wave


class Frame(NamedTuple):
    """Where the stepped nodes lie in a flat field, along three axes."""

    shape: tuple[int, ...]
    strides: tuple[int, ...]
    corner: int


class Wavefront(NamedTuple):
    """Boxes are arrays (sweep, axis, first or stop), in nodes from the first stepped one."""

    reached: NDArray
    #: Outside these boxes nobody needs the field any more.
    wanted: NDArray
    #: (axis, 3): the stepped nodes, the distance between two of them, and a face's smallest move.
    axes: NDArray
    corner: int  # the first stepped node
    faint: float


def faint_level(dtype: DTypeLike) -> float:
    """Return the amplitude that counts as rest, in a field of order one."""
    return 0.01 * float(np.spacing(np.ones((), dtype)))


def wavefront_of(
    frame: Frame, sources: NDArray, sweeps: tuple[int, int], faint: float, lit: NDArray | None
) -> Wavefront:
    """Return the boxes of a run whose `sweeps` are its last step and the steps in each.

    `sources` are the places (vector, axis) in the frame at which the sources' vectors start. A run
    backwards that only serves to be multiplied with an earlier one needs no more than that had
    reached, `lit`: no wave from elsewhere can catch up with its front.
    """
    (last, depth), moves = sweeps, np.array([TILE_DEPTH, TILE_DEPTH, LANES])
    whole = np.zeros((last // depth + 1, 3, 2), np.int64)
    whole[..., 1] = frame.shape
    reached = whole.copy()
    if len(sources):
        first = (sources.min(axis=0) - _START) // moves * moves
        stop = ((sources.max(axis=0) + _START) // moves + 1) * moves
        reached[0] = np.column_stack([np.maximum(first, 0), np.minimum(stop, frame.shape)])
    wanted = whole if lit is None else lit[(last - depth * np.arange(len(whole))) // depth]
    axes = np.column_stack([frame.shape, frame.strides, moves])
    return Wavefront(reached, wanted, axes.astype(np.int64), frame.corner, faint)


@inline
def _is_stirred(front: Any, field: Any, sweep: Any, axis: Any, place: Any) -> bool:
    """Tell whether the field is more than faint anywhere on one cut through the box."""
    box, axes = front.reached, front.axes
    outer, inner = (1 if axis == 0 else 0), (1 if axis == 2 else 2)
    for i in range(box[sweep, outer, 0], box[sweep, outer, 1]):
        row = front.corner + place * axes[axis, 1] + i * axes[outer, 1]
        for j in range(box[sweep, inner, 0], box[sweep, inner, 1]):
            if not abs(field[np.uint64(row + j * axes[inner, 1])]) <= front.faint:
                return True
    return False


@kernel
def follow(front: Wavefront, field: NDArray, sweep: int) -> None:
    """Set the box of a sweep, from that of the one before and the field that it left."""
    if sweep == 0:
        return
    box = front.reached
    for axis in range(3):
        for side in range(2):
            box[sweep, axis, side] = box[sweep - 1, axis, side]
    for axis in range(3):
        size, move = front.axes[axis, 0], front.axes[axis, 2]
        for side in range(2):
            while box[sweep, axis, side] > 0 and box[sweep, axis, side] < size:
                face = box[sweep, axis, side]
                inside = face - 1 - _GUARD if side else face + _GUARD
                if not _is_stirred(front, field, sweep, axis, inside):
                    break
                box[sweep, axis, side] = min(face + move, size) if side else max(face - move, 0)


@inline
def span(front: Any, sweep: Any, axis: Any) -> Any:
    """Return the first node to step along an axis, and the one after the last."""
    return (
        max(front.reached[sweep, axis, 0], front.wanted[sweep, axis, 0]),
        min(front.reached[sweep, axis, 1], front.wanted[sweep, axis, 1]),
    )
