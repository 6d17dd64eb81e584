"""Measures a few gathers: the band in which signal exceeds noise, surface waves, and water."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import ndimage, signal
from scipy.stats import theilslopes

from daskfwi.core.survey import Survey
from daskfwi.errors import InputError
from daskfwi.inversion.arrivals.picking import evenly, picked_traces
from daskfwi.inversion.arrivals.tomography import WATER_VELOCITY
from daskfwi.inversion.data.records import live_traces
from daskfwi.waves.spectra import ramp

_MOST_SHOTS, _MOST_TRACES = 12, 120
_ABOVE_NOISE = 3.0  # the least ratio of amplitudes within the band
_WEAKEST_LOW, _WEAKEST_HIGH = 0.05, 0.2  # of the peak: low frequencies are worth more
_ABOVE_FLOOR, _HIGHEST_FLOOR = 2.0, 0.3  # The latter is a share of the peak.
_WEAKEST_MODE = 0.55  # of the strongest at its frequency
_ABOVE_CHANCE = 2.0  # a clear mode's stack, over that of random phases
_MOST_UNCLEAR = 0.3  # of the frequencies
_NOISELESS = 2e-3  # of the signal, at its peak frequency
_FEWEST_TRACES = 8
_WATER_TOLERANCE = 0.05
_STRONG_EVENT = 0.4  # of a trace's peak
_FEWEST_QUIET_SAMPLES = 16
_SURFACE_WAVE = 0.5  # Its speed is under this share of the first arrival's.


@dataclass(frozen=True)
class Sample:
    """Some live traces (trace, time), each scaled to one, with shot, offset and first break."""

    traces: NDArray
    times: NDArray
    shot: NDArray
    offsets: NDArray
    breaks: NDArray

    @classmethod
    def of(cls, shots: xr.Dataset, picks: NDArray) -> "Sample":
        """Take the traces that have a pick from shots all along the survey."""
        survey, parts = Survey.of(shots), []
        picked = np.flatnonzero(np.isfinite(picks).any(axis=1))
        chosen = picked[evenly(len(picked), _MOST_SHOTS)]
        for shot in chosen:
            gather = picked_traces(shots)[shot].to_numpy()
            offsets = np.linalg.norm(survey.spread[shot] - survey.sources[shot], axis=1)
            live = np.flatnonzero(live_traces(gather) & np.isfinite(picks[shot]) & (offsets > 0))
            live = live[np.argsort(offsets[live])][evenly(len(live), _MOST_TRACES)]
            parts.append((gather[live], np.full(len(live), shot), offsets[live], picks[shot, live]))
        if (count := sum(len(part[0]) for part in parts)) < _FEWEST_TRACES:
            raise InputError(
                f"Too few traces show a first break away from their source: {count}. Check the "
                "files with `daskfwi info`, or fill in the pipeline that plain `daskfwi init` "
                "writes."
            )
        traces, *rest = (np.concatenate(column) for column in zip(*parts, strict=True))
        traces = traces - np.median(traces, axis=1, keepdims=True).astype(float)
        traces /= np.abs(traces).max(axis=1, keepdims=True) + 1e-300
        return cls(traces, shots["time"].to_numpy(), *rest)


@dataclass(frozen=True)
class Spectra:
    """Median amplitude spectra after and before the first breaks, with the signal's peak at one.

    `noise` is NaN at periods that are longer than the traces are quiet.
    """

    frequency: NDArray
    signal: NDArray
    noise: NDArray

    @classmethod
    def of(cls, sample: Sample) -> "Spectra":
        times, interval = sample.times, sample.times[1] - sample.times[0]
        frequency = np.fft.rfftfreq(2 * len(times), interval)
        fading = ramp(times, times[-1], times[-1] - 0.1 * np.ptp(times))
        after, before, quiet_times = [], [], []
        for trace, onset in zip(sample.traces, np.searchsorted(times, sample.breaks), strict=True):
            power = np.abs(np.fft.rfft(trace * fading, 2 * len(times))) ** 2
            after.append(power / max(len(times) - onset, 1))
            quiet = np.trim_zeros(np.diff(trace[: int(0.9 * onset)]), "f").cumsum()
            if len(quiet) >= _FEWEST_QUIET_SAMPLES:
                before.append(_power(quiet, 2 * len(times)))
                quiet_times.append(len(quiet) * interval)
        level = np.sqrt(ndimage.uniform_filter1d(np.median(after, axis=0), 5))
        noise = np.full(len(frequency), np.nan)
        if before:
            known = frequency * np.median(quiet_times) >= 1
            noise[known] = np.sqrt(np.median(before, axis=0))[known]
        return cls(frequency, level / level[1:].max(), noise / level[1:].max())

    @property
    def peak(self) -> float:
        """The frequency of the strongest signal that stands above the noise."""
        return float(self.frequency[self._peak])

    @property
    def band(self) -> tuple[float, float]:
        """The frequencies around the peak at which the signal is strong, and above the noise."""
        below, level = self.frequency < self.peak, self.signal / self.signal[self._peak]
        # Where no noise could be measured, the spectrum's floor below the peak stands in for it.
        floor = np.clip(_ABOVE_FLOOR * level[below].min(), _WEAKEST_LOW, _HIGHEST_FLOOR)
        least = np.where(below, np.where(np.isnan(self.noise), floor, _WEAKEST_LOW), _WEAKEST_HIGH)
        weak = (level < least) | self._noisy
        weak = np.flatnonzero(weak | (self.frequency < self.peak / 5))
        low = weak[weak < self._peak].max(initial=0) + 1
        high = weak[weak > self._peak].min(initial=len(self.signal)) - 1
        return float(self.frequency[low]), float(self.frequency[high])

    @property
    def noiseless(self) -> bool:
        """Whether the traces are quieter before their first breaks than any field record."""
        return bool(self.noise[self._peak] < _NOISELESS * self.signal[self._peak])

    @property
    def _noisy(self) -> NDArray:
        """Noisy records are held to less, or only a sliver of their band would be left."""
        strong = (self.signal > _WEAKEST_HIGH) & np.isfinite(self.noise)
        best = (self.signal / (self.noise + 1e-300))[strong].max(initial=0) or np.inf
        return self.signal < np.clip(best / 2.5, _ABOVE_NOISE / 2, _ABOVE_NOISE) * self.noise

    @property
    def _peak(self) -> int:
        return 1 + int(np.where(self._noisy, 1e-3 * self.signal, self.signal)[1:].argmax())


def surface_wave_speed(sample: Sample) -> float | None:
    """Return the group speed of most traces' strongest wave, if that is slow as ground roll is."""
    size = np.abs(sample.traces)
    later = sample.times[size.argmax(axis=1)]
    origin = sample.breaks[sample.offsets <= np.quantile(sample.offsets, 0.03)].min()
    far = (sample.offsets >= np.quantile(sample.offsets, 0.25)) & (later > origin)
    slow = far & (sample.breaks - origin < _SURFACE_WAVE * (later - origin))
    if slow.sum() <= far.sum() / 2:
        return None
    return float(np.median(sample.offsets[slow] / (later[slow] - origin)))


def phase_speeds(
    sample: Sample, frequencies: NDArray, group: float, reach: float
) -> NDArray | None:
    """Return the surface waves' phase speed at rising frequencies, from offsets within `reach`.

    This is the phase-shift method (Park, Miller and Xia, 1998, SEG Expanded Abstracts, 1377-1380).
    Higher modes may be the stronger, so the slowest clear mode is taken, and its speed may neither
    rise with frequency nor fall steeply. Return None if many frequencies show no clear mode.
    """
    speeds = group * np.geomspace(0.9, 4.0, 160)
    near = sample.offsets <= reach
    phases = sample.traces[near] @ np.exp(-2j * np.pi * np.outer(sample.times, frequencies))
    phases /= np.abs(phases) + 1e-300
    chance = np.sqrt(np.bincount(sample.shot[near])).sum()
    found = []
    for column, frequency in zip(phases.T, frequencies, strict=True):
        steered = column[:, None] * np.exp(
            2j * np.pi * frequency * sample.offsets[near, None] / speeds
        )
        stacks = [steered[sample.shot[near] == shot].sum(axis=0) for shot in np.unique(sample.shot)]
        power = np.abs(stacks).sum(axis=0)
        modes, _ = signal.find_peaks(
            power, height=max(_WEAKEST_MODE * power.max(), _ABOVE_CHANCE * chance)
        )
        found.append(speeds[modes[0]] if len(modes) else np.inf)
    if np.isinf(found).mean() > _MOST_UNCLEAR:
        return None
    steepest = np.sqrt(frequencies)
    gentle = np.minimum.accumulate((found * steepest)[::-1])[::-1] / steepest
    return np.minimum.accumulate(gentle)


def crosses_water(sample: Sample) -> bool:
    """Tell whether the nearest traces' first breaks move out at the speed of sound in water."""
    # Within a wavelength of the source they hardly move out, so the next traces are tried too.
    for least, most in np.quantile(sample.offsets, [(0, 0.15), (0.15, 0.3)]):
        near = (sample.offsets >= least) & (sample.offsets <= most)
        if near.any() and np.ptp(sample.offsets[near]):
            slowness = theilslopes(sample.breaks[near], sample.offsets[near]).slope
            if abs(slowness * WATER_VELOCITY - 1) < _WATER_TOLERANCE:
                return True
    return False


def seabed_below_stations(sample: Sample, period: float) -> float | None:
    """Return the least depth of the seabed below the stations, if its reflection is clear.

    The ghosts of a source and a streamer nearly cancel the direct wave, so the first strong event
    on each shot's nearest trace is that reflection.
    """
    nearest = np.unique(sample.shot, return_index=True)[1]
    strong = sample.times[(np.abs(sample.traces[nearest]) > _STRONG_EVENT).argmax(axis=1)]
    later, offsets = strong - sample.breaks[nearest], sample.offsets[nearest]
    if (later < period).any():
        return None
    return float(np.sqrt((offsets + WATER_VELOCITY * later) ** 2 - offsets**2).min() / 2)


def _power(samples: NDArray, length: int) -> NDArray:
    window = signal.windows.hann(len(samples))
    return np.abs(np.fft.rfft((samples - samples.mean()) * window, length)) ** 2 / (window @ window)
