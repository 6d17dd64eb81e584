"""Fits the wavelet to the data: its amplitude if it is given, and its whole shape if it is not.

Both are least-squares fits that favour the nearest traces, which a poor model spoils least. They
are repeated at every iteration from that iteration's predictions, at no cost in simulations.
"""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from daskfwi.inversion.gathers import Gather
from daskfwi.inversion.plan import Plan
from daskfwi.waves.spectra import band_guard, ramp

_NEAR_WAVELENGTHS = 2.0
_WATER_LEVEL = 1e-3
_TAIL_PERIODS = 4.0


def matching_spectra(gather: Gather, predicted: NDArray, plan: Plan) -> NDArray:
    """Return the cross-spectrum of predicted and observed traces, and the former's power."""
    offsets = gather.offsets
    beyond = (offsets - offsets.min()) / (_NEAR_WAVELENGTHS * plan.slowest * plan.period)
    near = beyond < 2
    weight = gather.weight[near] * ramp(beyond[near], 2, 0)[:, None]
    ours, theirs = (scipy.fft.rfft(weight * traces[near], 2 * plan.clock.count) for traces in (predicted, gather.observed))
    return np.stack([np.sum(ours.conj() * theirs, axis=0), np.sum(np.abs(ours) ** 2, axis=0)])


def rescaled(wavelet: NDArray, spectra: NDArray, first: bool) -> NDArray:
    """Return the wavelet at the amplitude and polarity that fit best."""
    cross, power = spectra.sum(axis=1).real
    if first:  # a shift in time must not be able to cancel the wavelet
        cross = np.copysign(np.abs(spectra[0]).sum(), cross)
    return wavelet * cross / power if power and (first or cross > 0) else wavelet


def reshaped(wavelet: NDArray, spectra: NDArray, plan: Plan, first: bool) -> NDArray:
    """Return the wavelet that fits best, kept short so that it cannot stand in for the model."""
    cross, power = spectra
    level = _WATER_LEVEL * power.real.max()
    if level == 0:
        return wavelet
    clock = plan.clock
    frequency = np.fft.rfftfreq(2 * clock.count, clock.interval)
    # Where the predictions say nothing, the wavelet stays as it is.
    correction = (cross + (0 if first else level)) / (power + level)
    correction *= band_guard(frequency, plan.stage.band) > 0
    fitted = scipy.fft.irfft(scipy.fft.rfft(wavelet, 2 * clock.count) * correction)[: clock.count]
    times = clock.times
    peak = times[np.argmax(np.abs(fitted) * (times < plan.end / 2))]
    end = peak + max(-clock.start, _TAIL_PERIODS * plan.period)
    return fitted * ramp(times, end + plan.period, end)
