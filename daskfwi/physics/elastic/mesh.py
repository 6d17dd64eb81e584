"""The solver's own grid: padded, staggered, and bent so that its top row follows the ground.

Row ζ of a column lies at the depth s + ζ J, where s is the surface's depth and J = 1 − s / H is
the share of the model's depth H that is ground. So the rows flatten downwards, the last is the
model's own, and the surface is never a staircase. Derivatives follow by the chain rule:

    ∂z = ∂ζ / J        ∂x = ∂ξ − s′ (1 − ζ / H) ∂ζ / J

Outwards from the model come a margin, for the tails of points and for the surface to level out,
and the absorbing layer. The last columns stay at rest, and so keep one row from the next.
"""

import math
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from daskfwi.errors import InputError
from daskfwi.physics.elastic.differences import (
    REACH,
    SURFACE_ROWS,
    fitted_weights,
    interior,
    rows_of,
)
from daskfwi.physics.elastic.seabed import from_one_side
from daskfwi.waves.grid import Grid
from daskfwi.waves.simd import LANES
from daskfwi.waves.spectra import ramp
from daskfwi.waves.supports import sinc_weights

#: The offsets in (z, x) of the five fields: the mean of the normal stresses, half their
#: difference, the shear stress, and the particle velocities along x and z.
OFFSETS = ((0, 0), (0, 0), (1, 1), (0, 1), (1, 0))
BULK, DEVIATOR, SHEAR, ALONG, DOWN = range(5)
#: The kernel steps this many rows together.
TILE_DEPTH = 4

_EXTRA_LAYER = 3  # nodes more than a fluid needs, as P waves span many more cells
_LEAST_GROUND = 0.2  # of the model's depth, below every point of the surface


class Mesh:
    """The padded grid under a `surface`, which is the ground's depth at each node of x."""

    def __init__(self, grid: Grid, surface: NDArray | None) -> None:
        self.grid, self.free_surface = grid, grid.free_surface or surface is not None
        (depth, length), (dz, dx) = grid.shape, grid.spacing
        #: The surface's depth in cells at the model's nodes.
        self.relief = np.zeros(length) if surface is None else (surface - grid.origin[0]) / dz
        if self.relief.max() > (1 - _LEAST_GROUND) * (depth - 1):
            raise InputError(
                f"The surface goes down to z = {grid.origin[0] + self.relief.max() * dz:g} m, "
                "which leaves under a fifth of the model's depth below it. Deepen the model."
            )
        self.sloping = bool(np.ptp(self.relief) > 1e-6)
        self.layer = grid.layer + _EXTRA_LAYER
        self.top = 0 if self.free_surface else REACH + self.layer
        self.left = _whole_vectors(REACH + self.layer) + LANES * self.sloping
        self.height = math.ceil((self.top + depth + REACH + self.layer) / TILE_DEPTH) * TILE_DEPTH
        self.width = _whole_vectors(2 * self.left + length + REACH)
        self.rows = rows_of(self.height, self.free_surface)
        self.inside = np.s_[self.top : self.top + depth, self.left : self.left + length]
        #: The surface's depth in cells and J, as arrays (offset, column).
        self.surface, slope = self._padded_surface()
        self.ground = np.maximum(1 - self.surface / (depth - 1), _LEAST_GROUND / 2)
        #: ∂ζ/∂z, and the two factors of ∂ζ/∂x, per cell along x.
        self.aspect, self.tilt = dx / dz / self.ground, -slope / self.ground
        self.fall = np.clip(1 - (self.rows.depths - self.top) / (depth - 1), 0, 1)

    def _padded_surface(self) -> tuple[NDArray, NDArray]:
        """Return depth and slope. Beyond the model the slope dies away, short of the layer."""
        relief, after = self.relief, self.width - self.left - len(self.relief)
        easing = max(self.left - self.layer - 2 * REACH, 1)
        rise = np.cumsum(ramp(np.arange(after + REACH), easing, 0))
        span = min(REACH, len(relief) - 1)
        first, last = (relief[0] - relief[span]) / span, (relief[-1] - relief[-1 - span]) / span
        before = relief[0] + first * rise[: self.left + REACH][::-1]
        nodes = np.concatenate([before, relief, relief[-1] + last * rise])
        size, kept = len(nodes), slice(REACH, -REACH)
        depth = np.array([nodes, interior(size, 0, 1, mean=True) @ nodes])
        slope = np.array([interior(size, 0, offset) @ nodes for offset in (0, 1)])
        return depth[:, kept], np.where(np.abs(slope) < 1e-9, 0, slope)[:, kept]

    def volumes(self, field: int) -> NDArray:
        """Return the share of a cell that each of a field's values stands for."""
        down, along = OFFSETS[field]
        return np.outer(self.rows.weights[down], self.ground[along])

    @cached_property
    def averages(self) -> list[csr_array]:
        """For each field, the matrix that takes values on the model's nodes to its own places.

        Nodes above the surface are never read, and beyond the model its edges go on.
        """
        matrices = {offsets: self._average(*offsets) for offsets in set(OFFSETS)}
        return [matrices[offsets] for offsets in OFFSETS]

    def _average(self, down: int, along: int) -> csr_array:
        depth, length = self.grid.shape
        places, nodes, shares = np.arange(self.height * self.width), [], []
        for side in range(along + 1):
            column = np.clip(np.arange(self.width) - self.left + side, 0, length - 1)
            relief = self.relief[column]
            z = relief + np.outer(self.rows.depths[down] - self.top, 1 - relief / (depth - 1))
            z = np.clip(z, first_in_ground(relief), depth - 1)
            above = np.minimum(z.astype(int), depth - 2)
            nodes += [above * length + column, (above + 1) * length + column]
            shares += [above + 1 - z, z - above]
        entries = (np.tile(places, len(nodes)), np.ravel(nodes))
        matrix = csr_array((np.ravel(shares) / (along + 1), entries), (len(places), depth * length))
        matrix.eliminate_zeros()
        return matrix

    def spread(self, field: int, values: NDArray) -> NDArray:
        """Return values on the model's nodes at a field's places, as an array (row, column)."""
        return (self.averages[field] @ values.ravel()).reshape(self.height, self.width)

    def around(
        self, field: int, positions: NDArray, solid: NDArray
    ) -> tuple[NDArray, NDArray, NDArray]:
        """Return the rows, columns and weights (point, 8, 8) that give a field at (z, x) in m.

        `solid` tells for each row and column whether it has a shear strength.
        """
        grid, (down, along) = self.grid, OFFSETS[field]
        cells = (positions - grid.origin) / grid.spacing
        if not np.all((cells > -1e-6) & (cells < np.array(grid.shape) - 1 + 1e-6)):
            raise ValueError("A point lies outside the grid.")
        relief = np.interp(cells[:, 1], np.arange(grid.shape[1]), self.relief)
        depth = np.maximum(cells[:, 0] - relief, 0) / (1 - relief / (grid.shape[0] - 1))
        rows, vertical = sinc_weights(depth + self.top - down / 2)
        if self.free_surface and (near := rows[:, 0] < SURFACE_ROWS).any():
            rows[near], vertical[near] = fitted_weights(depth[near], self.rows.depths[down])
        columns, horizontal = sinc_weights(cells[:, 1] + self.left - along / 2)
        rows, columns = np.broadcast_arrays(rows[:, :, None], columns[:, None])
        vertical = np.repeat(vertical[:, :, None], 2 * REACH, axis=2)
        if field in (BULK, ALONG):
            distances = self.rows.depths[down][rows] - (depth + self.top)[:, None, None]
            vertical = from_one_side(vertical, distances, solid[rows, columns], field == ALONG)
        return rows, columns, vertical * horizontal[:, None]


def first_in_ground(relief: NDArray) -> NDArray:
    """Return the first row at or below a surface whose depth is given in cells."""
    return np.maximum(np.ceil(relief - 1e-6), 0).astype(int)


def mesh_of(grid: Grid, surface: NDArray | None) -> Mesh:
    """Return the mesh of a grid and a surface, which is worked out only once."""
    return _mesh(grid, None if surface is None else np.asarray(surface, float).tobytes())


@lru_cache(maxsize=4)
def _mesh(grid: Grid, surface: bytes | None) -> Mesh:
    return Mesh(grid, None if surface is None else np.frombuffer(surface))


def _whole_vectors(size: int) -> int:
    return math.ceil(size / LANES) * LANES
