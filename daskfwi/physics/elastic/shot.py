"""The modelling operator S of one elastic shot, its adjoint, and the fields of an update.

`daskfwi.physics.protocol` says what each method returns. What it calls the acceleration is here
the strain rate, and the particle acceleration if density is unknown.
"""

from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import convolve1d, correlate1d
from scipy.signal import upfirdn

from daskfwi.physics.elastic.mesh import BULK
from daskfwi.waves import taps
from daskfwi.waves.ports import (
    Correlator,
    PointSource,
    Probe,
    Recorder,
    SnapshotRecorder,
    Source,
    VolumeSource,
)
from daskfwi.waves.supports import Points
from daskfwi.waves.wavefield import Wavefield

if TYPE_CHECKING:
    from daskfwi.physics.elastic.operator import ElasticOperator

_ALL = slice(None)


class Shot:
    """One source and its channels. `simulations` counts the wave equations solved."""

    def __init__(
        self,
        operator: "ElasticOperator",
        source: NDArray,
        receivers: NDArray,
        wavelet: NDArray,
        components: NDArray,
    ) -> None:
        self.operator, self.receivers, self.components = operator, receivers, components
        self.wavelet, self.simulations = wavelet, 0
        self._every, self._count = operator.time_axis.every, operator.time_axis.count
        self._position, self._fields = source, operator.fields(components)

    def predict(self, extension: Wavefield | None = None) -> NDArray:
        recorder = Recorder(self._points(), taps.pick(self._every), self._count)
        self._run(self._sources(extension), recorder)
        return self._as_channels(recorder.traces)

    def accelerate(
        self, extension: Wavefield | None = None, wavelet: NDArray | None = None
    ) -> Wavefield:
        return self._accelerate(self._sources(extension, wavelet), None)

    def predict_and_accelerate(self) -> tuple[NDArray, Wavefield]:
        recorder = Recorder(self._points(), taps.pick(self._every), self._count)
        acceleration = self._accelerate(self._sources(None), recorder)
        return self._as_channels(recorder.traces), acceleration

    def extend(self, traces: NDArray) -> Wavefield:
        """Return δb = Sᵀ traces, sharpened in advance for its linear interpolation in time."""
        return self._adjoint_field(traces, _ALL, taps.pick(self._every))

    def correlate(self, traces: NDArray, acceleration: Wavefield) -> tuple[NDArray, NDArray]:
        operator, interval = self.operator, self.operator.time_axis.interval
        probe = Correlator(operator.volume, acceleration, taps.pick(self._every))
        self._run([self._adjoint_source(traces, _ALL, 0)], probe, backwards=True, lit=probe.lit)
        product, square = probe.sums()
        return operator.gathered(product * interval, 1), operator.gathered(square * interval, 2)

    def adjoint(self, traces: NDArray, channels: NDArray | slice = _ALL) -> Wavefield:
        return self._adjoint_field(traces, channels, taps.linear(self._every))

    def forward(self, field: Wavefield, channels: NDArray | slice = _ALL) -> NDArray:
        recorder = Recorder(self._points(channels), taps.band_limited(self._every, -1), self._count)
        self._run([self._extension(field)], recorder)
        return self._as_channels(recorder.traces, channels)

    def _accelerate(self, sources: list[Source], recorder: Probe | None) -> Wavefield:
        field = self.operator.blank_field()
        rates = SnapshotRecorder(self.operator.volume, field, taps.pick(self._every))
        field.lit = self._run(sources, recorder, rates)
        return field

    def _adjoint_field(self, traces: NDArray, channels: NDArray | slice, use: NDArray) -> Wavefield:
        field = self.operator.blank_field()
        probe = SnapshotRecorder(self.operator.volume, field, use)
        self._run([self._adjoint_source(traces, channels, -1)], probe, backwards=True)
        return field

    def _sources(self, extension: Wavefield | None, wavelet: NDArray | None = None) -> list[Source]:
        interpolation = taps.band_limited(self._every)
        response, lead = interpolation[:, ::-1].T.ravel(), interpolation.size // 2
        signature = upfirdn(response, self.wavelet if wavelet is None else wavelet, self._every)
        steps = signature[lead : lead + self.operator.time_axis.steps]
        physical = self.operator.source(self._position, steps)
        return [physical] if extension is None else [physical, self._extension(extension)]

    def _extension(self, field: Wavefield) -> VolumeSource:
        operator = self.operator
        return VolumeSource(operator.volume, field, taps.linear(self._every), operator.taper)

    def _adjoint_source(self, traces: NDArray, channels: NDArray | slice, gain: int) -> PointSource:
        traces = self._as_channels(np.array(traces, float), channels, transposed=True)
        interpolation = taps.band_limited(self._every, gain)
        return PointSource(self._points(channels), traces, interpolation, self.operator.grid.cell)

    def _as_channels(
        self, traces: NDArray, channels: NDArray | slice = _ALL, transposed: bool = False
    ) -> NDArray:
        """Apply the gains, and delay the velocities, which are probed half a step late."""
        late, apply = self._fields[channels] != BULK, convolve1d if transposed else correlate1d
        traces[late] = apply(traces[late], _half_step_earlier(self._every), mode="constant")
        return traces * self.operator.gains(self.receivers[channels], self._fields[channels])

    def _points(self, channels: NDArray | slice = _ALL) -> Points:
        return self.operator.points(self.receivers[channels], self._fields[channels])

    def _run(
        self,
        sources: list[Source],
        waves: Probe | None,
        rates: Probe | None = None,
        **options: Any,
    ) -> NDArray:
        self.simulations += 1
        return self.operator.propagator.run(sources, waves, rates, **options)


@lru_cache(maxsize=32)
def _half_step_earlier(every: int) -> NDArray:
    """Return the weights of the samples around one that give the value half a step before it."""
    return np.append(taps.band_limited(2 * every)[-1], 0)
