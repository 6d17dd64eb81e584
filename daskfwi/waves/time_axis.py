"""The times at which a simulation steps and records, and the resampling of data to and fro.

Leapfrog stepping at angular frequency ω solves the wave equation exactly for the slightly lower
ω' = (2 / Δt) sin(ω Δt / 2). Moving each frequency of the wavelet and the data from ω' to ω
therefore removes all error of the time step (Koene and others, 2018, Geophys. J. Int. 213, 169),
which can then sit at the stability limit. Resampling and filtering are part of the same matrix.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from daskfwi.waves.spectra import ramp
from daskfwi.waves.taps import PASSBAND

_LARGEST_PHASE_STEP = 0.7  # radians a step at the highest frequency
_BLOCK = 64  # times that are transformed together


@dataclass(frozen=True)
class TimeAxis:
    """The times of a simulation: `count` samples from `start`, `every` steps of `step` s apart."""

    step: float
    every: int
    count: int
    start: float

    @classmethod
    def covering(cls, start: float, end: float, highest: float, longest_step: float) -> "TimeAxis":
        """Return the cheapest time axis that carries frequencies up to `highest`."""
        step = min(longest_step, _LARGEST_PHASE_STEP / (2 * math.pi * highest))
        every = math.floor(PASSBAND / (highest * step) + 1e-6)
        return cls(step, every, math.ceil((end - start) / (every * step) - 1e-6) + 1, start)

    @property
    def interval(self) -> float:
        return self.step * self.every

    @property
    def times(self) -> NDArray:
        return self.start + self.interval * np.arange(self.count)

    @property
    def steps(self) -> int:
        return (self.count - 1) * self.every + 1

    def from_data(
        self, times: NDArray, gain: Callable[[NDArray], NDArray] | None = None
    ) -> NDArray:
        """Return the matrix (time, sample) that filters regular data and puts them on this axis."""
        true, _, spacing = self._frequencies(times)
        interval = times[1] - times[0]
        weight = (true < 0.5 / interval) * interval * spacing * (gain(true) if gain else 1)
        return self._through_spectrum(times, true, weight)

    def to_data(self, times: NDArray) -> NDArray:
        """Return the matrix (sample, time) that resamples simulated traces at any `times`."""
        true, solver, spacing = self._frequencies(times)
        weight = self.interval * spacing * np.cos(np.pi * solver * self.step)
        return self._through_spectrum(times, true, weight).T

    def _frequencies(self, times: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """Return true and solver frequencies, and weights that integrate over the latter."""
        span = max(times[-1], self.times[-1]) - min(times[0], self.start)
        count = math.ceil(0.75 * span / self.interval) + 16
        cycles = (np.arange(count) + 0.5) / (2 * count)
        solver = cycles / self.interval
        spacing = ramp(cycles, 0.5, 0.4) / (count * self.interval)
        return np.sin(np.pi * solver * self.step) / (np.pi * self.step), solver, spacing

    def _through_spectrum(self, times: NDArray, true: NDArray, weight: NDArray) -> NDArray:
        """Return Σ weight × cos(ω t − ω' t') as a matrix (time t', sample t).

        The solver's frequencies ω lie halfway between those of an FFT, which makes the sum.
        """
        used, length = np.flatnonzero(weight).max(initial=0) + 1, 2 * len(true)
        half_step = np.exp(-1j * np.pi * np.arange(self.count) / length)
        matrix = np.empty((len(times), self.count))
        for first in range(0, len(times), _BLOCK):
            phase = np.outer(times[first : first + _BLOCK] - self.start, 2 * np.pi * true[:used])
            sums = scipy.fft.fft(weight[:used] * np.exp(1j * phase), length)
            matrix[first : first + _BLOCK] = (sums[:, : self.count] * half_step).real
        return matrix
