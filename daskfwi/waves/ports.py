"""Sources, which drive a simulation, and probes, which record its wavefield.

All of them speak of forward time. A simulation that runs backwards reverses them itself.
"""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from daskfwi.waves.simd import LANES, aligned_zeros, kernel, load, store
from daskfwi.waves.supports import Lines, Points, Support, Volume
from daskfwi.waves.wavefield import Wavefield


class Source(Protocol):
    """The right-hand side of the wave equation: `scale` × `weight` × snapshots of order one."""

    support: Support
    taps: NDArray
    count: int
    scale: float
    weight: NDArray | float

    def read(self, first: int, stop: int) -> NDArray: ...


class Probe(Protocol):
    """Anything that records a simulation. The wavefield is `scale` times the snapshots it gets.

    If it has a `home` for all its snapshots, they are recorded there, and taken at the end.
    """

    support: Support
    taps: NDArray
    count: int
    home: NDArray | None

    def take(self, first: int, snapshots: NDArray, scale: float) -> None: ...


class PointSource:
    """Sources at points, each with its own trace. `traces` is an array (point, time)."""

    def __init__(self, points: Points | Lines, traces: NDArray, taps: NDArray, cell: float) -> None:
        peak = float(np.abs(traces).max(initial=0))
        self.support: Support = points
        self.taps, self.count = taps, traces.shape[1]
        self.scale = peak / cell
        self.weight: NDArray | float = points.weight if isinstance(points, Lines) else 1.0
        self._points, self._samples = points, traces.T / (peak or 1.0)

    def read(self, first: int, stop: int) -> NDArray:
        return self._points.spread(self._samples[first:stop])

    def peak(self) -> float:
        """Return about the largest value in any of its snapshots."""
        largest = np.abs(self._samples).max(axis=0, initial=0)
        return float(np.abs(self._points.spread(largest[None])).max(initial=0))


class VolumeSource:
    """A source at every node of the model: a stored wavefield times a weight."""

    def __init__(self, volume: Volume, field: Wavefield, taps: NDArray, weight: NDArray) -> None:
        self.support: Support = volume
        self.taps, self.count = taps, field.count
        self.scale = field.scale
        self.weight: NDArray | float = weight
        #: Whether its snapshots are read where they lie, so that any number cost no memory.
        self.in_place = field.held is not None
        self._field = field

    def read(self, first: int, stop: int) -> NDArray:
        return self._field.read(first, stop)


def peak_of(sources: Sequence[Source]) -> float:
    """Return about the largest value that points inject, once the largest scale is taken out.

    It is far from one where their weights hold a modulus or a density. Without points it is one.
    """
    scale = max(abs(source.scale) for source in sources) or 1.0
    points = (source for source in sources if isinstance(source, PointSource))
    return max((source.peak() * abs(source.scale) / scale for source in points), default=0) or 1.0


class Recorder:
    """Receivers at points, whose `traces` are a float64 array (point, time)."""

    home: NDArray | None = None

    def __init__(self, points: Points, taps: NDArray, count: int) -> None:
        self.support: Support = points
        self.taps, self.count = taps, count
        self.traces = np.zeros((points.count, count))
        self._points = points

    def take(self, first: int, snapshots: NDArray, scale: float) -> None:
        self.traces[:, first : first + len(snapshots)] = self._points.sample(snapshots).T
        self.traces[:, first : first + len(snapshots)] *= scale


class SnapshotStream:
    """Hands each block of snapshots of the whole model to a function, as it is finished."""

    home: NDArray | None = None

    def __init__(
        self, volume: Volume, taps: NDArray, count: int, use: Callable[[int, NDArray, float], None]
    ) -> None:
        self.support: Support = volume
        self.taps, self.count = taps, count
        self._use = use

    def take(self, first: int, snapshots: NDArray, scale: float) -> None:
        self._use(first, snapshots, scale)


class SnapshotRecorder:
    """Stores the snapshots of the whole model in a `Wavefield`."""

    def __init__(self, volume: Volume, field: Wavefield, taps: NDArray) -> None:
        self.support: Support = volume
        self.taps, self.count, self.home = taps, field.count, field.held
        self._field = field

    def take(self, first: int, snapshots: NDArray, scale: float) -> None:
        self._field.scale = scale
        if self.home is None:
            self._field.write(first, snapshots)


class Correlator:
    """Correlates the running wavefield with a stored one at zero lag, as a gradient needs."""

    home: NDArray | None = None

    def __init__(self, volume: Volume, kept: Wavefield, taps: NDArray) -> None:
        self.support: Support = volume
        self.taps, self.count, self.lit = taps, kept.count, kept.lit
        self._volume, self._kept = volume, kept
        self._sums = aligned_zeros((2, volume.size), kept.read(0, 1).dtype)
        self._scale = 0.0

    def in_kernel(self, scale: float) -> tuple[VolumeSource, NDArray]:
        """Return the kept field and the sums, for a kernel that makes them in place of `take`."""
        self._scale = scale
        return VolumeSource(self._volume, self._kept, self.taps, np.ones(())), self._sums.ravel()

    def take(self, first: int, snapshots: NDArray, scale: float) -> None:
        self._scale = scale
        _correlate(snapshots, self._kept.read(first, first + len(snapshots)), self._sums)

    def sums(self) -> tuple[NDArray, NDArray]:
        """Return the product and the square, each (z, [y,] x) in float64."""
        product, square = self._volume.from_snapshot(self._sums).astype(float)
        return product * (self._scale * self._kept.scale), square * self._kept.scale**2


@kernel
def _correlate(snapshots: NDArray, kept: NDArray, sums: NDArray) -> None:
    count, size = snapshots.shape
    for begin in range(0, count, 4):  # four snapshots to each pass over the sums
        for node in range(0, size, LANES):
            product, square = load(sums, node), load(sums, size + node)
            for snapshot in range(begin, min(begin + 4, count)):
                value = load(kept, snapshot * size + node)
                product = product + value * load(snapshots, snapshot * size + node)
                square = square + value * value
            store(sums, node, product)
            store(sums, size + node, square)
