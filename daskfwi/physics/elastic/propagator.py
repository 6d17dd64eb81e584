"""Solves the elastic wave equation by leapfrog in time and eighth-order staggered differences.

Every field is scaled so that its square is energy: a stress by the root of its compliance, and a
velocity by that of density. The equation is then ∂t Φ = L Φ + φ with an antisymmetric L. Probes
see the velocities with their sign reversed, which makes the response to φ symmetric.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from daskfwi.physics.elastic.differences import REACH
from daskfwi.physics.elastic.kernels import advance
from daskfwi.physics.elastic.medium import Medium
from daskfwi.physics.elastic.mesh import TILE_DEPTH
from daskfwi.physics.elastic.stencil import SCRATCH_ROWS, State
from daskfwi.waves import buffers
from daskfwi.waves.buffers import ProbeBuffer, SourceBuffer
from daskfwi.waves.injection import Port
from daskfwi.waves.ports import Probe, Source, peak_of
from daskfwi.waves.simd import LANES, aligned_zeros
from daskfwi.waves.wavefront import Frame, Wavefront, faint_level, wavefront_of

_FEWEST_SNAPSHOTS = 4
_CACHE_BYTES = 2**20  # for the rows that a sweep works on at once
_BYTES_A_COLUMN = 400  # of those rows, for each step in the sweep
_LONGEST_SWEEP = 8


class Propagator:
    """The wave equation in one `medium`, with steps of `step` seconds. Threads may share it."""

    def __init__(self, medium: Medium, step: float) -> None:
        self.medium, self.step, self.dtype = medium, step, medium.roots.dtype
        #: Where the field has never passed this share of its source, it is not stepped.
        self.faint = faint_level(self.dtype)
        height, _, width = medium.roots.shape
        self._sweep = min(max(_CACHE_BYTES // (_BYTES_A_COLUMN * width), 1), _LONGEST_SWEEP)
        nothing, no_nodes = np.zeros((0, 1), self.dtype), np.zeros(2 * height + 1, np.int64)
        no_taps = np.zeros((1, 1), self.dtype)
        self._closed = Port(no_nodes, no_nodes, nothing.ravel(), no_taps, nothing, 0, 1, (0, 0))

    def run(
        self,
        sources: Sequence[Source],
        waves: Probe | None = None,
        rates: Probe | None = None,
        *,
        backwards: bool = False,
        lit: NDArray | None = None,
    ) -> NDArray:
        """Simulate from rest with one or two sources φ, until the probes are full.

        `waves` takes Φ, and `rates` takes L Φ + φ: the strain rates and accelerations. The
        response is symmetric, so its adjoint is the same simulation run `backwards`.

        Return the boxes that the wave has reached. A run backwards that only serves to be
        multiplied with that wave may be given them as `lit`.
        """
        scale = max(abs(source.scale) for source in sources) or 1.0
        feeds = [
            SourceBuffer(source, self._gain(source, scale), self._block(source), backwards)
            for source in sources
        ]
        probes = [probe for probe in (waves, rates) if probe]
        last = max((probe.count - 1) * len(probe.taps) for probe in probes)
        rolling = [self._block(probe) for probe in probes if probe.home is None]
        block = min([*rolling, *(feed.block for feed in feeds)])
        drains = [
            ProbeBuffer(probe, self.dtype, block, last, backwards) if probe else None
            for probe in (waves, rates)
        ]
        state, front = self._at_rest(), self._wavefront(sources, last, lit)
        for start in range(0, last + 1, block):
            stop = min(start + block, last + 1)
            inputs = (*(feed.port(start, stop) for feed in feeds), self._closed)[:2]
            outputs = (drain.port() if drain else self._closed for drain in drains)
            advance(self.medium, state, (*inputs, *outputs), front, (start, stop, self._sweep))
            for drain, unit in zip(drains, (self.step, 1.0), strict=True):
                if drain:
                    drain.deliver(stop, scale * unit)
        return front.reached

    def _wavefront(self, sources: Sequence[Source], last: int, lit: NDArray | None) -> Wavefront:
        """Return the boxes to step, whose middle axis is the five fields."""
        height, fields, width = shape = self.medium.roots.shape
        places = []
        for source in sources:
            support = source.support
            tiles = np.repeat(np.arange(len(support.starts) - 1), np.diff(support.starts))
            rows = tiles * TILE_DEPTH % height + support.nodes // (SCRATCH_ROWS * width)
            places.append(np.column_stack([rows, 0 * rows, support.nodes % width]))
        frame = Frame(shape, (fields * width, width, 1), REACH * fields * width)
        faint = self.faint * peak_of(sources)
        return wavefront_of(frame, np.concatenate(places), (last, self._sweep), faint, lit)

    def _at_rest(self) -> State:
        medium = self.medium
        height, fields, width = medium.roots.shape
        (top, bottom), (left, right) = medium.clear_rows, medium.clear_columns
        sizes = (
            (height + 2 * REACH) * fields * width,
            height * 4 * (width - (right - left)),
            (height - (bottom - top)) * 4 * width,
            height * len(medium.relaxation) * 3 * width,
            (TILE_DEPTH * SCRATCH_ROWS + 1) * width + 2 * LANES,
        )
        return State(*(aligned_zeros(size, self.dtype) for size in sizes))

    def _gain(self, source: Source, scale: float) -> NDArray:
        gain = aligned_zeros(source.support.size, self.dtype)
        gain[:] = source.weight * (source.scale / scale)
        return gain

    def _block(self, port: Source | Probe) -> int:
        """Return how many steps' worth of this port's snapshots to hold at once."""
        snapshots = buffers.BLOCK_BYTES // max(port.support.size * self.dtype.itemsize, 1)
        steps = max(snapshots, _FEWEST_SNAPSHOTS) * len(port.taps)
        return math.ceil(steps / self._sweep) * self._sweep
