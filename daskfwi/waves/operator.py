"""The modelling operator S = P A⁻¹ of one shot, its adjoint, and the fields that an update needs.

Traces are float64 arrays (receiver, frame). Inner products are integrals over time and space, so
S Sᵀ does not depend on the grid or the clock.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from daskfwi.waves import taps
from daskfwi.waves.clock import Clock
from daskfwi.waves.footprints import Points, volume_of
from daskfwi.waves.grid import Grid
from daskfwi.waves.ports import (
    Correlator,
    Keeper,
    PointSource,
    Probe,
    Recorder,
    Source,
    VolumeSource,
)
from daskfwi.waves.propagator import Propagator
from daskfwi.waves.wavefield import DEFAULT_MEMORY, Wavefield


class WaveOperator:
    """One model on one clock. `taper` says where, from 0 to 1, a source may be extended."""

    def __init__(
        self,
        grid: Grid,
        velocity: NDArray,
        clock: Clock,
        fastest: float,
        *,
        taper: NDArray | None = None,
        dtype: DTypeLike = np.float32,
        threads: int = 1,
        memory: int = DEFAULT_MEMORY,
    ) -> None:
        self.grid, self.clock, self.dtype, self.memory = grid, clock, np.dtype(dtype), memory
        self.propagator = Propagator(
            grid, velocity, clock.step, fastest, dtype=dtype, threads=threads
        )
        self.volume = volume_of(grid)
        self._spare: list[NDArray] = []
        self.taper = self.volume.to_frame(np.ones(grid.shape) if taper is None else taper).astype(
            dtype
        )

    def __getstate__(self) -> dict[str, Any]:
        """Leave spare memory behind when sent to another worker."""
        return {**self.__dict__, "_spare": []}

    def shot(self, source: NDArray, receivers: NDArray, wavelet: NDArray) -> "Shot":
        return Shot(self, source, receivers, wavelet)

    def points(self, positions: NDArray) -> Points:
        return _points(self.grid, np.ascontiguousarray(positions, float).tobytes(), self.dtype)

    def blank_field(self) -> Wavefield:
        return Wavefield(self.clock.count, self.volume.size, self.dtype, self.memory, self._spare)


class Shot:
    """One source and its receivers. `simulations` counts the wave equations solved."""

    def __init__(
        self, operator: WaveOperator, source: NDArray, receivers: NDArray, wavelet: NDArray
    ) -> None:
        self.operator, self.receivers = operator, receivers
        self.simulations = 0
        self._every, self._count = operator.clock.every, operator.clock.count
        self.wavelet, self._position = wavelet, operator.points(source)

    def predict(self, extension: Wavefield | None = None) -> NDArray:
        """Return S b, or S (b + δb)."""
        recorder = self._recorder()
        self._run(self._sources(extension), [recorder])
        return recorder.traces

    def accelerate(
        self, extension: Wavefield | None = None, wavelet: NDArray | None = None
    ) -> Wavefield:
        """Return ∂tt u, where u = A⁻¹ (b + δb). Another `wavelet` may stand in b."""
        return self._accelerate(self._sources(extension, wavelet), [])

    def predict_and_accelerate(self) -> tuple[NDArray, Wavefield]:
        """Return S b and ∂tt u from a single simulation."""
        recorder = self._recorder()
        return recorder.traces, self._accelerate(self._sources(None), [recorder])

    def extend(self, traces: NDArray) -> Wavefield:
        """Return the source extension δb = Sᵀ traces.

        It will be interpolated linearly between frames, so it is sharpened here in advance.
        """
        field = self.operator.blank_field()
        probe = Keeper(self.operator.volume, field, taps.pick(self._every))
        self._run([self._adjoint_source(traces, dulling=-1)], [probe], backwards=True)
        return field

    def correlate(self, traces: NDArray, acceleration: Wavefield) -> tuple[NDArray, NDArray]:
        """Return the time integrals of λ ∂tt u and (∂tt u)² at each node, where λ = Sᵀ traces."""
        probe = Correlator(self.operator.volume, acceleration, taps.pick(self._every))
        self._run([self._adjoint_source(traces, dulling=0)], [probe], backwards=True)
        product, square = probe.sums()
        return product * self.operator.clock.interval, square * self.operator.clock.interval

    def adjoint(self, traces: NDArray, channels: NDArray | slice = slice(None)) -> Wavefield:
        """Return Sᵀ traces for some channels: the exact transpose of an untapered `forward`."""
        field = self.operator.blank_field()
        source = self._inject(self.operator.points(self.receivers[channels]), traces, dulling=-1)
        probe = Keeper(self.operator.volume, field, taps.linear(self._every))
        self._run([source], [probe], backwards=True)
        return field

    def forward(self, field: Wavefield, channels: NDArray | slice = slice(None)) -> NDArray:
        """Return S applied to a tapered volume source, at some channels."""
        points = self.operator.points(self.receivers[channels])
        recorder = Recorder(points, taps.band_limited(self._every, -1), self._count)
        self._run(self._sources(field)[1:], [recorder])
        return recorder.traces

    def _accelerate(self, sources: list[Source], probes: list[Probe]) -> Wavefield:
        field = self.operator.blank_field()
        probe = Keeper(self.operator.volume, field, taps.second_difference(self._every))
        self._run(sources, [probe, *probes])
        field.scale /= self.operator.clock.step**2
        # The last frame lacks the step after it.
        field.write(self._count - 1, np.zeros_like(field.read(0, 1)))
        return field

    def _sources(self, extension: Wavefield | None, wavelet: NDArray | None = None) -> list[Source]:
        signature = self.wavelet if wavelet is None else wavelet
        physical = self._inject(self._position, signature[None], dulling=0)
        if extension is None:
            return [physical]
        operator, linear = self.operator, taps.linear(self._every)
        return [physical, VolumeSource(operator.volume, extension, linear, operator.taper)]

    def _adjoint_source(self, traces: NDArray, dulling: int) -> PointSource:
        return self._inject(self.operator.points(self.receivers), traces, dulling)

    def _inject(self, points: Points, traces: NDArray, dulling: int) -> PointSource:
        interpolation = taps.band_limited(self._every, dulling)
        return PointSource(points, traces, interpolation, self.operator.grid.cell)

    def _recorder(self) -> Recorder:
        return Recorder(self.operator.points(self.receivers), taps.pick(self._every), self._count)

    def _run(self, sources: list[Source], probes: list[Probe], backwards: bool = False) -> None:
        self.simulations += 1
        self.operator.propagator.run(sources, probes, backwards=backwards)


@lru_cache(maxsize=16)
def _points(grid: Grid, positions: bytes, dtype: np.dtype) -> Points:
    """Shots of a fixed spread share their receivers' weights."""
    return Points(grid, np.frombuffer(positions).reshape(-1, len(grid.shape)), dtype)
