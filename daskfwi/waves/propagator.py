"""Solves m ∂tt u − ∇²u = f by second-order leapfrog in time and eighth-order differences in space.

The kernel works in cells and steps, on fields of order one. Physical sizes ride along as Python
floats, so float32 serves seismic and ultrasonic problems alike, in any unit of amplitude.
"""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import DTypeLike, NDArray

from daskfwi.waves.boundaries import layer_filters
from daskfwi.waves.grid import STENCIL, Grid
from daskfwi.waves.kernels import Port, advance
from daskfwi.waves.layout import HALO, layout_of
from daskfwi.waves.ports import Probe, Source
from daskfwi.waves.simd import LANES, aligned_zeros
from daskfwi.waves.stencil import Medium

#: Frames are handed to probes in blocks of about this size, which stay in the cache.
BLOCK_BYTES = 2**21
_FEWEST_FRAMES = 4


class Propagator:
    """The wave equation on one model. Safe to share between threads.

    `step` must be at most ``grid.stable_step(fastest)``, and no velocity above `fastest`. The
    absorbing layer is tuned to `fastest`, so it does not change with the model.
    """

    def __init__(
        self,
        grid: Grid,
        velocity: NDArray,
        step: float,
        fastest: float,
        *,
        dtype: DTypeLike = np.float32,
        threads: int = 1,
    ) -> None:
        self.grid, self.step, self.dtype, self.threads = grid, step, np.dtype(dtype), threads
        self.layout = layout = layout_of(grid)
        self._unit = grid.spacing[0]
        spacing = (grid.spacing[0], grid.spacing[-2], grid.spacing[-1])
        weights = [(self._unit / length) ** 2 for length in spacing]
        courant = aligned_zeros(layout.stored, dtype)
        stepped = courant[layout.stepped]
        stepped[:] = layout.pad((np.asarray(velocity, float) * (step / self._unit)) ** 2)
        # Nodes of zero velocity stay zero: they part the rows, and hold a free surface.
        stepped[..., : HALO // 2] = stepped[..., -HALO // 2 :] = 0
        if grid.free_surface:
            stepped[0] = 0
        z, y, x = (
            layer_filters(size, layer, fastest * step / length, weight).astype(dtype)
            for size, layer, length, weight in zip(
                layout.shape, layout.layers, spacing, weights, strict=True
            )
        )
        centre = STENCIL[0] * sum(weights[axis] for axis in layout.axes)
        stencil = np.vstack([np.outer(weights, STENCIL), [centre, 2, 0, 0, 0]]).astype(dtype)
        self.medium = Medium(
            courant.ravel(), stencil, z, y, x, layout.tiles[0],
            layout.width, layout.plane, grid.free_surface,
        )  # fmt: skip
        nothing = np.zeros((0, 1), dtype)
        no_nodes = np.zeros(layout.tile_count + 1, np.int64)
        self._closed = Port(no_nodes, no_nodes, nothing.ravel(), nothing, nothing, 0, 1, (0, 0))

    def run(
        self, sources: Sequence[Source], probes: Sequence[Probe], *, backwards: bool = False
    ) -> None:
        """Simulate from rest, with up to two sources and two probes, until the probes are full.

        The operator is reciprocal, so its adjoint is the same simulation run `backwards`.
        """
        scale = max(abs(source.scale) for source in sources) or 1.0
        feeds = [
            _Feed(source, self._gain(source, scale), self._block(source), backwards)
            for source in sources
        ]
        last = max((probe.count - 1) * len(probe.taps) for probe in probes)
        rolling = [self._block(probe) for probe in probes if probe.home is None]
        block = min([*rolling, *(feed.block for feed in feeds)])
        drains = [_Drain(probe, self.dtype, block, last, backwards) for probe in probes]
        size = self.medium.courant.size
        # One allocation, staggered so that the two fields do not fight over cache sets.
        memory = aligned_zeros(2 * size + 9 * LANES + self.layout.tiles[1], self.dtype)
        odd = size + 9 * LANES
        fields = (memory[:size], memory[odd : odd + size], memory[odd + size :])
        for start in range(0, last + 1, block):
            stop = min(start + block, last + 1)
            inputs = (*(feed.port(start, stop) for feed in feeds), self._closed)[:2]
            outputs = (*(drain.port() for drain in drains), self._closed)[:2]
            self._advance(fields, inputs, outputs, start, stop)
            for drain in drains:
                drain.deliver(stop, scale * self._unit**2)

    def _advance(self, fields: tuple, inputs: tuple, outputs: tuple, start: int, stop: int) -> None:
        def visit(visits: NDArray, steps: tuple[int, int, int]) -> None:
            advance(self.medium, fields, inputs, outputs, visits, steps, self.layout.solid or None)

        visits, depth = self.layout.sweep
        if self.threads == 1 or not self.layout.solid:
            visit(visits, (start, stop, depth))
            return
        with ThreadPoolExecutor(self.threads) as pool:
            for sweep in range(start, stop, depth):
                steps = (sweep, min(sweep + depth, stop), depth)
                for pieces in self.layout.fronts:
                    list(pool.map(visit, pieces, [steps] * len(pieces)))

    def _gain(self, source: Source, scale: float) -> NDArray:
        gain = aligned_zeros(source.footprint.size, self.dtype)
        gain[:] = self.medium.courant.reshape(-1, LANES)[source.footprint.nodes // LANES].ravel()
        gain *= source.weight * (source.scale / scale)
        return gain

    def _block(self, port: Source | Probe) -> int:
        """Return how many steps' worth of this port's frames to hold at once."""
        frames = BLOCK_BYTES // max(port.footprint.size * self.dtype.itemsize, 1)
        depth = self.layout.sweep[1]
        return math.ceil(max(frames, _FEWEST_FRAMES) * len(port.taps) / depth) * depth


def _reach(taps: NDArray, start: int, stop: int, count: int) -> tuple[int, int]:
    """Return the range of frames that the steps from `start` to `stop` touch."""
    every, length = taps.shape
    first = start // every - (length - 1) // 2
    return min(max(first, 0), count), min((stop - 1) // every + length // 2 + 1, count)


class _Feed:
    """Shows the kernel the frames of a source that a block of steps needs."""

    def __init__(self, source: Source, gain: NDArray, block: int, backwards: bool) -> None:
        self.source, self.gain, self.block, self.backwards = source, gain, block, backwards
        self.taps = source.taps.astype(gain.dtype)
        self._port, self._until = self._read(0), block

    def port(self, start: int, stop: int) -> Port:
        if stop > self._until:
            self._port, self._until = self._read(start), start + self.block
        return self._port

    def _read(self, start: int) -> Port:
        source, footprint = self.source, self.source.footprint
        first, end = _reach(self.taps, start, start + self.block, source.count)
        if self.backwards:
            frames, place = source.read(source.count - end, source.count - first), (end - 1, -1)
        else:
            frames, place = source.read(first, end), (-first, 1)
        return Port(footprint.starts, footprint.nodes, self.gain, self.taps, frames, *place, (0, 0))


class _Drain:
    """Gathers a probe's frames in its home or a rolling buffer, and hands over finished ones."""

    def __init__(
        self, probe: Probe, dtype: np.dtype, block: int, last: int, backwards: bool
    ) -> None:
        self.probe, self.last, self.backwards = probe, last, backwards
        every, length = probe.taps.shape
        self.taps = (probe.taps / every).astype(dtype)
        rows = min(block // every + length + 1, probe.count)
        home = probe.home
        self.buffer = aligned_zeros((rows, probe.footprint.size), dtype) if home is None else home
        self.rows = self.buffer[::-1] if backwards else self.buffer
        tap = int(np.flatnonzero(self.taps.any(axis=0))[-1])
        self.opening = (int(np.flatnonzero(self.taps[:, tap])[0]), tap)
        self.rows[: length // 2] = 0  # their first taps fall before the first step
        self.done = 0

    def port(self) -> Port:
        footprint, no_gain = self.probe.footprint, self.buffer[0, :0]
        place = (len(self.buffer) - 1 + self.done, -1) if self.backwards else (-self.done, 1)
        starts, nodes = footprint.starts, footprint.nodes
        return Port(starts, nodes, no_gain, self.taps, self.buffer, *place, self.opening)

    def deliver(self, stop: int, scale: float) -> None:
        count = self.probe.count
        finished = count if stop > self.last else _reach(self.taps, stop, stop + 1, count)[0]
        ready = finished - self.done
        if ready == 0 or (self.probe.home is not None and stop <= self.last):
            return
        if self.backwards:
            self.probe.take(count - finished, self.buffer[-ready:], scale)
        else:
            self.probe.take(self.done, self.buffer[:ready], scale)
        for row in range(min(self.taps.shape[1], len(self.rows) - ready)):
            self.rows[row] = self.rows[ready + row]
        self.done = finished
