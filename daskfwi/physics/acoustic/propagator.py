"""Solves m ∂tt u − ∇²u = f by second-order leapfrog in time and eighth-order differences in space.

The kernel works in cells and steps, on fields of order one. Physical sizes ride along as Python
floats, so float32 serves seismic and ultrasonic problems alike, in any unit of amplitude.
"""

import math
from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from daskfwi.physics.acoustic.boundaries import layer_filters
from daskfwi.physics.acoustic.kernels import advance
from daskfwi.physics.acoustic.stencil import Medium
from daskfwi.physics.acoustic.threads import visit_slabs
from daskfwi.waves import buffers
from daskfwi.waves.buffers import ProbeBuffer, SourceBuffer
from daskfwi.waves.grid import Grid
from daskfwi.waves.injection import Port
from daskfwi.waves.layout import HALO, layout_of
from daskfwi.waves.ports import Correlator, Probe, Source, VolumeSource
from daskfwi.waves.simd import LANES, aligned_zeros
from daskfwi.waves.taps import twice_differenced
from daskfwi.waves.wavefront import Frame, Wavefront, faint_level, follow, wavefront_of

_FEWEST_SNAPSHOTS = 4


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
        #: Where the field has never passed this it is not stepped. If negative, all nodes are.
        self.faint = faint_level(dtype)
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
        centre = grid.stencil[0] * sum(weights[axis] for axis in layout.axes)
        constants = [centre, 2, weights[2] / weights[0], 0, 0]
        stencil = np.vstack([np.outer(weights, grid.stencil), constants]).astype(dtype)
        self.medium = Medium(
            courant.ravel(), stencil, np.asfortranarray(z), np.asfortranarray(y), x,
            layout.tiles[0], layout.width, layout.plane, grid.free_surface,
        )  # fmt: skip
        nothing = np.zeros((0, 1), dtype)
        no_nodes = np.zeros(layout.tile_count + 1, np.int64)
        self._closed = Port(no_nodes, no_nodes, nothing.ravel(), nothing, nothing, 0, 1, (0, 0))

    def run(
        self,
        sources: Sequence[Source],
        probes: Sequence[Probe],
        *,
        backwards: bool = False,
        correlator: Correlator | None = None,
        differenced: bool = False,
    ) -> NDArray:
        """Simulate from rest, with up to two sources and two probes, until the probes are full.

        The operator is reciprocal, so its adjoint is the same simulation run `backwards`. A
        `correlator` is filled within the kernel. Return the boxes that the wave has reached.

        If `differenced`, the field is u(n + 1) − 2 u(n) + u(n − 1). That obeys the same equation,
        with the sources' own second differences, and so needs a linearly interpolated source only
        at its samples.
        """
        every_probe = [*probes, *([correlator] if correlator else [])]
        if not (0 < len(sources) <= 2 and len(probes) <= 2 and every_probe):
            raise ValueError("A simulation takes one or two sources, and one or two probes.")
        scale = max(abs(source.scale) for source in sources) or 1.0
        feeds = [self._feed(source, scale, backwards, differenced) for source in sources]
        kept, lit = [], None
        if correlator:
            snapshots, sums = correlator.in_kernel(scale * self._unit**2)
            kept = [SourceBuffer(snapshots, sums, self._block(snapshots), backwards)]
            lit = correlator.lit if backwards and not probes else None
        last = max((probe.count - 1) * len(probe.taps) for probe in every_probe)
        rolling = [self._block(probe) for probe in probes if probe.home is None]
        block = min([*rolling, *(feed.block for feed in (*feeds, *kept))])
        drains = [ProbeBuffer(probe, self.dtype, block, last, backwards) for probe in probes]
        front = self._wavefront(sources, last, lit)
        fields, closed = self._first_fields(feeds if differenced else []), (self._closed,) * 2
        with ThreadPoolExecutor(self.threads) as pool:
            for start in range(0, last + 1, block):
                stop = min(start + block, last + 1)
                inputs = (*(feed.port(start, stop) for feed in feeds), *closed)[:2]
                outputs = (*(drain.port() for drain in drains), *closed)[:2]
                outputs += (kept[0].port(start, stop) if kept else self._closed,)
                self._sweep((fields, inputs, outputs, front), start, stop, pool)
                for drain in drains:
                    drain.deliver(stop, scale * self._unit**2)
        return front.reached

    def _wavefront(
        self, sources: Sequence[Source], last: int, lit: NDArray | None, peak: float = 1.0
    ) -> Wavefront:
        layout, nodes = self.layout, np.concatenate([source.support.nodes for source in sources])
        corner = layout.halo[0] * layout.plane + layout.halo[1] * layout.width
        frame = Frame(layout.shape, (layout.plane, layout.width, 1), corner)
        places = np.array(np.unravel_index(nodes, layout.stored)).T - layout.halo
        return wavefront_of(frame, places, (last, layout.sweep[1]), self.faint * peak, lit)

    def _feed(
        self, source: Source, scale: float, backwards: bool, differenced: bool
    ) -> SourceBuffer:
        taps = twice_differenced(source.taps) if differenced else None
        return SourceBuffer(source, self._gain(source, scale), self._block(source), backwards, taps)

    def _first_fields(self, differenced: Sequence[SourceBuffer]) -> tuple[NDArray, ...]:
        """Return fields at rest, but for the sudden onset of sources that are `differenced`."""
        size = self.medium.courant.size
        # One allocation, staggered so that the two fields do not fight over cache sets.
        memory = aligned_zeros(2 * size + 9 * LANES + self.layout.tiles[1], self.dtype)
        even, _, odd, state = np.split(memory, np.cumsum([size, 9 * LANES, size]))
        for feed in differenced:
            feed.add_to(even, 0)
            feed.add_to(odd, -1)
        if differenced and self.grid.free_surface:
            planes = even.reshape(self.layout.stored)
            planes[1:HALO] = -planes[2 * HALO - 1 : HALO : -1]
        return even, odd, state

    def _kernel(self) -> tuple[Any, tuple]:
        """Return the time-stepping kernel, and its first arguments, which describe the model."""
        return advance, (self.medium,)

    def _sweep(self, arguments: tuple, start: int, stop: int, pool: Executor) -> None:
        kernel, model = self._kernel()

        def visit(visits: NDArray, steps: tuple[int, int, int]) -> None:
            kernel(*model, *arguments, visits, steps, self.layout.is_3d or None)

        (visits, depth), (fields, *_, front) = self.layout.sweep, arguments
        if self.threads == 1 or not self.layout.is_3d:
            follow(front, fields[0], start // depth)
            visit(visits, (start, stop, depth))
            return
        for first in range(start, stop, depth):
            follow(front, fields[0], first // depth)
            steps = (first, min(first + depth, stop), depth)
            visit_slabs(partial(visit, steps=steps), self.layout.slabs(self.threads), pool)

    def _gain(self, source: Source, scale: float) -> NDArray:
        gain = aligned_zeros(len(source.support.nodes) * LANES, self.dtype)
        gain[:] = self.medium.courant.reshape(-1, LANES)[source.support.nodes // LANES].ravel()
        gain *= source.weight * (source.scale / scale)
        return gain

    def _block(self, port: Source | Probe) -> int:
        """Return how many steps' worth of this port's snapshots to hold at once."""
        snapshots = buffers.BLOCK_BYTES // max(port.support.size * self.dtype.itemsize, 1)
        if isinstance(port, VolumeSource) and port.in_place:
            snapshots = port.count
        depth = self.layout.sweep[1]
        return math.ceil(max(snapshots, _FEWEST_SNAPSHOTS) * len(port.taps) / depth) * depth
