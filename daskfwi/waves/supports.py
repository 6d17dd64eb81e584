"""The nodes at which a source acts or a probe records: around points, or the whole model."""

import itertools
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy.special import i0

from daskfwi.waves.grid import Grid
from daskfwi.waves.layout import MARGIN, Layout, layout_of
from daskfwi.waves.simd import LANES, aligned_zeros, kernel, lane_sum, load, splat, store

_RADIUS = MARGIN + 1
_KAISER = 6.31  # Hicks (2002), Geophysics 67, 156: best for four or more nodes a wavelength
_OPTIMISED_KAISER = 5.0  # errs by under 0.7% down to 3.3 nodes


class Support:
    """The nodes of a source or probe, sorted by tile. A *snapshot* holds one value for each."""

    def __init__(self, layout: Layout, nodes: NDArray) -> None:
        self.nodes = nodes
        self.starts = np.searchsorted(layout.tile_of(nodes), np.arange(layout.tile_count + 1))
        self.size = len(nodes) * LANES


class Points(Support):
    """Points anywhere in the model, spread over nearby nodes by a Kaiser-windowed sinc."""

    def __init__(self, grid: Grid, positions: NDArray, dtype: DTypeLike = np.float32) -> None:
        layout = layout_of(grid)
        weights = node_weights(layout, np.asarray(positions, float))
        self._arrange(layout, len(positions), *weights, dtype)

    @classmethod
    def weighted(
        cls,
        layout: Layout,
        count: int,
        point: NDArray,
        index: NDArray,
        weight: NDArray,
        dtype: DTypeLike,
    ) -> Self:
        """Return `count` points with other weights, which are listed as `node_weights` does."""
        points = cls.__new__(cls)
        points._arrange(layout, count, point, index, weight, dtype)
        return points

    def _arrange(
        self,
        layout: Layout,
        count: int,
        point: NDArray,
        index: NDArray,
        weight: NDArray,
        dtype: DTypeLike,
    ) -> None:
        self.count = count
        vector, lane = np.divmod(index, LANES)
        vectors, entry = np.unique(vector, return_inverse=True)
        order = np.argsort(layout.tile_of(vectors * LANES), kind="stable")
        super().__init__(layout, vectors[order] * LANES)
        self._pieces = _Pieces(count, point, np.argsort(order)[entry], lane, weight, dtype)

    def spread(self, samples: NDArray) -> NDArray:
        """Turn samples (time, point) into snapshots."""
        return self._pieces.spread(samples, self.size)

    def sample(self, snapshots: NDArray) -> NDArray:
        """Turn snapshots into samples (time, point): the transpose of `spread`."""
        return self._pieces.sample(snapshots)


class Lines(Support):
    """The same source as `Points`, at less cost where many points lie on one line along x.

    A snapshot holds each line once. The rows around the line share it, each with its own `weight`.
    """

    def __init__(self, grid: Grid, positions: NDArray, dtype: DTypeLike = np.float32) -> None:
        layout, positions = layout_of(grid), np.asarray(positions, float)
        nodes, weights = _axis_weights(layout, positions)
        _, leader, line = np.unique(
            positions[:, :-1], axis=0, return_index=True, return_inverse=True
        )
        point, tap = np.nonzero(weights[:, -1])
        along = line.ravel()[point] * layout.width + nodes[point, -1, tap]
        vectors, vector = np.unique(along // LANES, return_inverse=True)
        self._pieces = _Pieces(
            len(positions), point, vector, along % LANES, weights[point, -1, tap], dtype
        )
        line, x = np.divmod(vectors * LANES, layout.width)
        nodes, weights = nodes[leader[line]], weights[leader[line]]
        nodes[:, -1], weights[:, -1] = x[:, None], np.eye(1, 2 * _RADIUS)
        vector, index, weight = _combined(layout, nodes, weights)
        order = np.lexsort((vector, layout.tile_of(index)))
        super().__init__(layout, index[order])
        self.size, self.shared = len(vectors) * LANES, vector[order] * LANES
        self.weight = np.repeat(weight[order], LANES).astype(dtype)

    def spread(self, samples: NDArray) -> NDArray:
        """Turn samples (time, point) into snapshots."""
        return self._pieces.spread(samples, self.size)


class _Pieces:
    """The weights of points on the vectors of a snapshot: one piece for each vector of a point."""

    def __init__(
        self,
        count: int,
        point: NDArray,
        vector: NDArray,
        lane: NDArray,
        weight: NDArray,
        dtype: DTypeLike,
    ) -> None:
        vectors = vector.max(initial=0) + 1
        pieces, piece = np.unique(point * vectors + vector, return_inverse=True)
        self._first = np.searchsorted(pieces // vectors, np.arange(count + 1))
        self._places = pieces % vectors * LANES
        self._weights = aligned_zeros((len(pieces), LANES), dtype)
        np.add.at(self._weights, (piece, lane), weight)

    def spread(self, samples: NDArray, size: int) -> NDArray:
        snapshots = aligned_zeros((len(samples), size), self._weights.dtype)
        samples = np.ascontiguousarray(samples, self._weights.dtype)
        _spread(self._first, self._places, self._weights, samples, snapshots)
        return snapshots

    def sample(self, snapshots: NDArray) -> NDArray:
        samples = np.empty((len(snapshots), len(self._first) - 1), self._weights.dtype)
        _sample(self._first, self._places, self._weights, snapshots, samples)
        return samples


class Volume(Support):
    """The whole model. Its snapshots hold the nodes in the order of `to_snapshot`."""

    def __init__(self, grid: Grid) -> None:
        self._layout = layout = layout_of(grid)
        z, y, x = np.meshgrid(
            np.arange(layout.inner[0]) + layout.before[0],
            np.arange(layout.inner[1]) + layout.before[1],
            np.arange(LANES, layout.width - LANES, LANES),
            indexing="ij",
        )
        nodes = layout.index(z, y, x).ravel()
        self._order = np.argsort(layout.tile_of(nodes), kind="stable")
        self._rank = np.argsort(self._order)
        super().__init__(layout, nodes[self._order])

    def to_snapshot(self, values: NDArray) -> NDArray:
        """Turn arrays (..., z, [y,] x) into snapshots."""
        lead = values.shape[: -len(self._layout.grid.shape)]
        rows = np.zeros(lead + self._layout.snapshot_shape, values.dtype)
        rows[..., : values.shape[-1]] = values
        return rows.reshape(*lead, -1, LANES).take(self._order, axis=-2).reshape(*lead, -1)

    def places(self, stride: tuple[int, ...] | None = None) -> NDArray:
        """Return where in a snapshot every `stride`-th node lies, as an array (z, [y,] x)."""
        places = (self._rank[:, None] * LANES + np.arange(LANES)).reshape(
            self._layout.snapshot_shape
        )
        shape = self._layout.grid.shape
        steps = stride or (1,) * len(shape)
        return places[tuple(slice(0, n, step) for n, step in zip(shape, steps, strict=True))]

    def from_snapshot(self, snapshots: NDArray) -> NDArray:
        """Turn snapshots into arrays (..., z, [y,] x)."""
        return snapshots.take(self.places(), axis=-1)


@lru_cache(maxsize=8)
def volume_of(grid: Grid) -> Volume:
    """Return the support that covers a grid's whole model, which is worked out only once."""
    return Volume(grid)


def sinc_weights(places: NDArray, kaiser: float = _KAISER) -> tuple[NDArray, NDArray]:
    """Return the indices and weights (..., 8) that interpolate at places counted in cells."""
    places = np.where(np.abs(places - np.rint(places)) < 1e-6, np.rint(places), places)
    nodes = np.floor(places)[..., None].astype(int) + np.arange(1 - _RADIUS, _RADIUS + 1)
    distance = nodes - places[..., None]
    taper = i0(kaiser * np.sqrt(np.clip(1 - (distance / _RADIUS) ** 2, 0, None))) / i0(kaiser)
    return nodes, np.where(distance == np.rint(distance), distance == 0, np.sinc(distance) * taper)


def node_weights(layout: Layout, positions: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Return point, flat node index and weight for every weight that is not zero."""
    return _combined(layout, *_axis_weights(layout, positions))


def _axis_weights(layout: Layout, positions: NDArray) -> tuple[NDArray, NDArray]:
    """Return the stepped nodes around each point and their weights, as (point, axis, node)."""
    grid = layout.grid
    cells = (positions - grid.origin) / grid.spacing
    if not np.all((cells > -1e-6) & (cells < np.array(grid.shape) - 1 + 1e-6)):
        raise ValueError("A point lies outside the grid.")
    nodes, weights = sinc_weights(cells, _OPTIMISED_KAISER if grid.optimised else _KAISER)
    if grid.free_surface:  # what falls above the surface acts as its negative image below
        weights[:, 0] *= np.sign(nodes[:, 0])
        nodes[:, 0] = np.abs(nodes[:, 0])
    return nodes + np.array(layout.before)[list(layout.axes), None], weights


def _combined(layout: Layout, nodes: NDArray, weights: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Multiply the axes' weights out into the results of `node_weights`."""
    taps = (np.flatnonzero(axis.any(axis=0)) for axis in weights.swapaxes(0, 1))
    choices = np.array(list(itertools.product(*taps)), int).reshape(-1, len(layout.axes)).T
    weight = np.ones((len(nodes), choices.shape[1]))
    place = np.zeros((3, *weight.shape), int)
    for column, axis in enumerate(layout.axes):
        weight *= weights[:, column, choices[column]]
        place[axis] = nodes[:, column, choices[column]]
    used = weight != 0
    return np.nonzero(used)[0], layout.index(*place[:, used]), weight[used]


@kernel
def _spread(
    first: NDArray, places: NDArray, weights: NDArray, samples: NDArray, snapshots: NDArray
) -> None:
    for time in range(len(snapshots)):
        for point in range(len(first) - 1):
            value = splat(samples[time, point])
            for piece in range(first[point], first[point + 1]):
                i = time * snapshots.shape[1] + places[piece]
                store(snapshots, i, load(snapshots, i) + value * load(weights, piece * LANES))


@kernel
def _sample(
    first: NDArray, places: NDArray, weights: NDArray, snapshots: NDArray, samples: NDArray
) -> None:
    for time in range(len(snapshots)):
        for point in range(len(first) - 1):
            total = splat(samples.dtype.type(0))
            for piece in range(first[point], first[point + 1]):
                i = time * snapshots.shape[1] + places[piece]
                total = total + load(snapshots, i) * load(weights, piece * LANES)
            samples[time, point] = lane_sum(total)
