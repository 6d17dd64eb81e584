"""The modelling operator S of one shot in a fluid, its adjoint, and the sums for an update.

`daskfwi.physics.protocol` says what each method returns.
"""

from __future__ import annotations

import weakref
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from daskfwi.physics.viscoacoustic.integration import integrated
from daskfwi.waves import taps
from daskfwi.waves.ports import (
    Correlator,
    PointSource,
    Probe,
    Recorder,
    SnapshotRecorder,
    SnapshotStream,
    Source,
    VolumeSource,
)
from daskfwi.waves.simd import aligned_zeros
from daskfwi.waves.supports import Points
from daskfwi.waves.wavefield import Wavefield

if TYPE_CHECKING:
    from daskfwi.physics.viscoacoustic.operator import FluidOperator

_ALL = slice(None)


class _Nearby:
    """Keeps the wavefield on the nodes around some points. It is `scale` times `home`."""

    def __init__(self, points: Points, weights: NDArray, count: int, dtype: np.dtype) -> None:
        self.support: Any = points
        self.taps, self.count, self.scale = weights, count, 1.0
        self.home: Any = aligned_zeros((count, points.size), dtype)

    def take(self, first: int, snapshots: NDArray, scale: float) -> None:
        self.scale = scale


class _Incident(NamedTuple):
    """What the density's derivative needs of a simulation, besides its acceleration."""

    field: Wavefield
    at_channels: _Nearby
    wavelet: NDArray


_INCIDENT: weakref.WeakKeyDictionary[Wavefield, _Incident] = weakref.WeakKeyDictionary()


class FluidShot:
    """One source and its channels. `simulations` counts the wave equations solved."""

    def __init__(
        self,
        operator: FluidOperator,
        source: NDArray,
        receivers: NDArray,
        wavelet: NDArray,
        components: NDArray,
    ) -> None:
        self.operator, self.receivers, self.components = operator, receivers, components
        self.wavelet, self.simulations, self._source = wavelet, 0, operator.source(source)
        self._every, self._count = operator.time_axis.every, operator.time_axis.count
        self._pick = taps.pick(self._every)

    def predict(self, extension: Wavefield | None = None) -> NDArray:
        """Return S b, or S (b + δb)."""
        recorder = Recorder(self._points(), self._pick, self._count)
        self._run(self._sources(extension, self.wavelet), [recorder])
        return self._integrated(recorder.traces)

    def accelerate(
        self, extension: Wavefield | None = None, wavelet: NDArray | None = None
    ) -> Wavefield:
        """Return J ∂tt u, where u = A⁻¹ (b + δb). Another `wavelet` may stand in b."""
        wavelet = self.wavelet if wavelet is None else wavelet
        return self._accelerate(extension, wavelet, self.operator.density_moves)[1]

    def predict_and_accelerate(self) -> tuple[NDArray, Wavefield]:
        """Return S b and J ∂tt u from a single simulation."""
        nearby, field = self._accelerate(None, self.wavelet, True)
        traces = self._points().sample(nearby[0].home).T.astype(float) * nearby[0].scale
        return self._integrated(traces), field

    def extend(self, traces: NDArray) -> Wavefield:
        """Return the source extension δb = Sᵀ traces, sharpened for its linear interpolation."""
        field = self.operator.blank_field()
        probe = SnapshotRecorder(self.operator.volume, field, self._pick)
        self._run([self._adjoint_source(traces, -1)], [probe], backwards=True)
        return field

    def correlate(self, traces: NDArray, acceleration: Wavefield) -> tuple[NDArray, NDArray]:
        """Return minus the derivative of ∫ traces × prediction by each unknown, and its scale.

        The density's scale is the square of what it scatters straight back, 2 m ∂tt u / ρ.
        """
        operator, interval = self.operator, self.operator.time_axis.interval
        probe = Correlator(operator.volume, acceleration, self._pick)
        if operator.density_moves:
            by_density = self._by_density(traces, probe, _INCIDENT[acceleration]) * interval
        else:
            self._run([self._adjoint_source(traces, 0)], [probe], backwards=True, lit=probe.lit)
        product, square = (part * interval for part in probe.sums())
        if operator.experiment.tie is not None:
            product = product + operator.experiment.tie * by_density
        sums = {"velocity": (product, square)}
        if "density" in operator.experiment.unknowns:
            scale = 2 / (operator.density * operator.velocity**2)
            sums["density"] = (by_density / operator.density, scale**2 * square)
        numerator, denominator = np.stack([sums[name] for name in operator.experiment.unknowns], 1)
        return numerator, denominator

    def adjoint(self, traces: NDArray, channels: NDArray | slice = _ALL) -> Wavefield:
        """Return Sᵀ traces for some channels: the exact transpose of an untapered `forward`."""
        field = self.operator.blank_field()
        probe = SnapshotRecorder(self.operator.volume, field, taps.linear(self._every))
        self._run([self._adjoint_source(traces, -1, channels)], [probe], backwards=True)
        return field

    def forward(self, field: Wavefield, channels: NDArray | slice = _ALL) -> NDArray:
        """Return S applied to a tapered volume source, at some channels."""
        recorder = Recorder(self._points(channels), taps.band_limited(self._every, -1), self._count)
        self._run(self._sources(field, self.wavelet)[1:], [recorder])
        return self._integrated(recorder.traces, channels)

    def _accelerate(
        self, extension: Wavefield | None, wavelet: NDArray, records: bool
    ) -> tuple[list[_Nearby], Wavefield]:
        operator, field = self.operator, self.operator.blank_field()
        nearby = [self._nearby(self._points())] if records else []
        probes: list[Probe] = [*nearby]
        if operator.density_moves:
            _INCIDENT[field] = incident = _Incident(operator.blank_field(), nearby[0], wavelet)
            probes.append(SnapshotRecorder(operator.volume, incident.field, self._pick))
        acceleration = SnapshotRecorder(operator.volume, field, self._pick)
        field.lit = self._run(self._sources(extension, wavelet), probes, acceleration=acceleration)
        field.scale /= operator.time_axis.step**2
        return nearby, field

    def _by_density(self, traces: NDArray, other: Correlator, incident: _Incident) -> NDArray:
        """Run the adjoint simulation, which also fills `other`, and return log density's sum."""
        operator, ground = self.operator, self.operator.ground
        own = Correlator(operator.volume, incident.field, self._pick)

        def share(first: int, snapshots: NDArray, scale: float) -> None:
            own.take(first, snapshots, scale)
            other.take(first, snapshots, scale)

        at_source, at_channels = self._nearby(self._source.points), incident.at_channels
        probes = [SnapshotStream(operator.volume, self._pick, self._count, share), at_source]
        self._run([self._adjoint_source(traces, 0)], probes, backwards=True, lit=other.lit)
        weight = ground.layout.pad(own.sums()[0])
        scattered = ground.crop(ground.density_derivative(operator.propagator.root, weight))
        # The density around a station also sets how strongly it meets the wave.
        sent = self._source.density_derivative(incident.wavelet[None], at_source.home)
        received = operator.channels(self.receivers, self.components).density_derivative(
            self._integrated(traces, transpose=True), at_channels.home
        )
        stations = sent * at_source.scale + received * at_channels.scale
        return scattered - stations / operator.grid.cell

    def _sources(self, extension: Wavefield | None, wavelet: NDArray) -> list[Source]:
        operator, smooth = self.operator, taps.band_limited(self._every, 0)
        physical = PointSource(self._source.points, wavelet[None], smooth, operator.grid.cell)
        if extension is None:
            return [physical]
        linear = taps.linear(self._every)
        return [physical, VolumeSource(operator.volume, extension, linear, operator.taper)]

    def _adjoint_source(
        self, traces: NDArray, interpolation_gain: int, channels: NDArray | slice = _ALL
    ) -> PointSource:
        interpolation = taps.band_limited(self._every, interpolation_gain)
        traces = self._integrated(traces, channels, transpose=True)
        return PointSource(self._points(channels), traces, interpolation, self.operator.grid.cell)

    def _integrated(
        self, traces: NDArray, channels: NDArray | slice = _ALL, transpose: bool = False
    ) -> NDArray:
        """Turn the geophones' accelerations into velocities, and leave the pressures."""
        rows = self.operator.geophones(self.components[channels])
        if rows.any():
            traces = traces.astype(float)
            traces[rows] = integrated(
                traces[rows], self.operator.time_axis.step, self._every, transpose
            )
        return traces

    def _points(self, channels: NDArray | slice = _ALL) -> Points:
        return self.operator.channels(self.receivers[channels], self.components[channels]).points

    def _nearby(self, points: Points) -> _Nearby:
        return _Nearby(points, self._pick, self._count, self.operator.dtype)

    def _run(self, sources: list[Source], probes: list[Any], **options: Any) -> NDArray:
        self.simulations += 1
        return self.operator.propagator.run(sources, probes, **options)
