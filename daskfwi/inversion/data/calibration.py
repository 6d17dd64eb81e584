"""Fits the wavelet to the data: its amplitude if it is given, and its whole shape if it is not.

Both fits favour the nearest traces, which a poor model spoils least. They
are repeated at every iteration from that iteration's predictions, at no cost in simulations.
"""

from dataclasses import replace

import numpy as np
import scipy.fft
import xarray as xr
from numpy.typing import NDArray

from daskfwi.inversion.data.gathers import Gather
from daskfwi.inversion.data.lags import Comparison
from daskfwi.inversion.plan import Plan
from daskfwi.inversion.state import State
from daskfwi.waves.spectra import band_guard, filtered, ramp

PARTS = ("cross", "power", "magnitude", "close_cross", "close_magnitude", "recorded")
_NEAR_WAVELENGTHS = 2.0
_WATER_LEVEL = 1e-3
_TAIL_PERIODS = 4.0
#: Shares of traces' energy that a model explains: too little to calibrate them by, and enough.
_EXPLAINED = 0.5, 0.8
_GAIN_PRIOR = 1.0  # a well explained trace weighs up to fifty times this
_BY_ENERGY = 0.1  # the weight of all of a shot's unexplained traces of one kind


def of_shot(wavelet: NDArray, index: int) -> NDArray:
    """Return one shot's wavelet, from one that all share or from an array (shot, sample)."""
    return wavelet if wavelet.ndim == 1 else wavelet[index]


def fitted(state: State, sums: xr.Dataset, plan: Plan, first: bool) -> State:
    """Return the state with its wavelets and gains fitted, by the predictions in `sums`."""
    spectra, geophones = sums["matching"].to_numpy(), _beside_hydrophones(plan)
    if (geophones.any() or plan.each_shot) and not state.gains.size:
        state = replace(state, gains=np.ones(plan.channels), strengths=np.ones(plan.shots))
    if state.gains.size:
        each = plan.each_shot and not first
        state = replace(
            state, gains=regained(state.gains, sums["gains"].to_numpy(), geophones, each)
        )
    if not plan.estimates_wavelet:
        return replace(state, wavelet=rescaled(state.wavelet, spectra[0], first))
    if not plan.each_shot:
        return replace(state, wavelet=reshaped(state.wavelet, spectra[0], plan, first))
    return _for_each_shot(state, spectra, plan, first)


def _for_each_shot(state: State, spectra: NDArray, plan: Plan, first: bool) -> State:
    """Fit each shot's wavelet, and bring all shots to one strength so that none rules the sums.

    A shot whose nearest traces no wavelet explains leans on the mean wavelet of all shots, since
    its own would take up the model's error.
    """
    pairs = zip(state.wavelet, spectra, strict=True)
    wavelets = np.array([reshaped(wavelet, own, plan, first) for wavelet, own in pairs])
    cross, power, recorded = spectra[:, 0], spectra[:, 1].real, spectra[:, -1].real.sum(axis=1)
    level = _WATER_LEVEL * power.max(axis=1, keepdims=True) + 1e-300
    explained = np.sum(np.abs(cross) ** 2 / (power + level), axis=1) / (recorded + 1e-300)
    # A fit shrinks the wavelet as far as it fails, which says nothing of the shot's strength.
    live = explained > 0
    sizes = np.linalg.norm(wavelets[live], axis=1) / np.sqrt(explained[live])
    strengths = np.ones(plan.shots)
    strengths[live] = sizes / np.median(sizes)
    wavelets /= strengths[:, None]
    trust = ramp(explained, *_EXPLAINED)[:, None]
    wavelets = trust * wavelets + (1 - trust) * wavelets[live].mean(axis=0)
    return replace(state, wavelet=wavelets, strengths=state.strengths * strengths)


def matching_spectra(gather: Gather, predicted: NDArray, plan: Plan) -> NDArray:
    """Return the sums over a shot's nearest traces that `PARTS` names, for each frequency."""
    reach, offsets = _NEAR_WAVELENGTHS * plan.slowest * plan.period, gather.offsets
    beyond = (offsets - offsets.min()) / reach
    near = beyond < 2
    if _beside_hydrophones(plan).any():  # The geophones' units are fitted to the wavelet.
        near &= ~_beside_hydrophones(plan)[gather.channels]
    weight = gather.weight[near] * ramp(beyond[near], 2, 0)[:, None]
    ours = scipy.fft.rfft(weight * predicted[near], 2 * plan.time_axis.count)
    theirs = scipy.fft.rfft(weight * gather.observed[near], 2 * plan.time_axis.count)
    cross, close = ours.conj() * theirs, offsets[near] < reach
    parts = (cross, np.abs(ours) ** 2, np.abs(cross), cross[close], np.abs(cross[close]))
    return np.stack([part.sum(axis=0) for part in (*parts, np.abs(theirs) ** 2)])


def gain_sums(gather: Gather, comparison: Comparison, plan: Plan) -> NDArray:
    """Return each channel's weight, and that times the log of its amplitude over the prediction's.

    A trace counts as far as the model explains its shape, so that a gain cannot stand in for the
    model. What all traces of the shot share belongs to its wavelet, and is left out.
    """
    fit = np.clip(comparison.coherence, 0, 1) ** 2
    weight = ramp(fit, *_EXPLAINED) / (1.02 - fit)
    excess, geophones = comparison.log_amplitude, _beside_hydrophones(plan)[gather.channels]
    for kind in (geophones, ~geophones) if geophones.any() else ():
        # Until the model explains some traces, the loudest tell the two kinds' units apart.
        energy = np.sqrt(comparison.observed_energy[kind]) * np.sqrt(
            comparison.predicted_energy[kind]
        )
        weight[kind] += _BY_ENERGY * energy / (energy.sum() or 1)
    sums = np.zeros((2, plan.channels))
    if weight[~geophones].any():
        shared = np.average(excess, weights=weight * ~geophones)
        sums[:, gather.channels] = weight, weight * (excess - shared)
    return sums


def regained(gains: NDArray, sums: NDArray, geophones: NDArray, each: bool) -> NDArray:
    """Return the channels' gains, fitted anew from `gain_sums`. With no evidence a gain is one.

    The `geophones` share one gain against the other channels, and `each` adds a channel's own.
    """
    weight, weighted = sums
    weighted = weighted + weight * np.log(gains)
    shared = np.zeros(len(gains))
    if weight[geophones].any():
        theirs, others = (
            weighted[kind].sum() / weight[kind].sum() for kind in (geophones, ~geophones)
        )
        shared[geophones] = theirs - others
    if not each:
        return np.exp(shared)
    logarithms = (weighted + _GAIN_PRIOR * shared) / (weight + _GAIN_PRIOR)
    return np.exp(logarithms - np.average(logarithms, weights=(weight + 1e-9) * ~geophones))


def _beside_hydrophones(plan: Plan) -> NDArray:
    """Tell for each channel whether it is a geophone in a survey that has hydrophones too."""
    names = plan.physics.components
    kinds = [name != "pressure" and "pressure" in names for name in names]
    return np.repeat(kinds, plan.channels // len(kinds))


def rescaled(wavelet: NDArray, spectra: NDArray, first: bool) -> NDArray:
    """Return the wavelet at the amplitude that fits best, whatever the phases.

    At `first`, its polarity is fitted too.
    """
    _, power, magnitude = spectra[:3].sum(axis=1).real
    sign = -1 if first and _is_reversed(spectra) else 1
    return wavelet * sign * magnitude / power if magnitude else wavelet


def _is_reversed(spectra: NDArray) -> bool:
    """Tell reversed polarity from an error of half a cycle, which also turns the traces over.

    Traces close to a source cannot be that far off. Others must be upside down even at the lag
    where their envelopes agree best.
    """
    _, _, magnitude, close_cross, close_magnitude, _ = spectra.sum(axis=1).real
    if close_magnitude:
        return bool(close_cross < -0.5 * close_magnitude)
    lags = 16 * spectra.shape[1]
    correlation = scipy.fft.ifft(spectra[0], lags) * lags
    return bool(correlation[np.abs(correlation).argmax()].real < -0.7 * magnitude)


def unfiltered(wavelet: NDArray, given: tuple[NDArray, NDArray] | None, plan: Plan) -> NDArray:
    """Return a fitted wavelet as it was before the stage's filter, as far as that is known."""
    time_axis = plan.time_axis
    if given is None:
        return filtered(
            wavelet,
            time_axis.interval,
            lambda f: plan.filter(f) / (plan.filter(f) ** 2 + _WATER_LEVEL),
        )
    samples, times = given
    unscaled = samples @ time_axis.from_data(times, plan.filter)
    scale = np.vdot(wavelet, unscaled) / np.vdot(unscaled, unscaled)
    return scale * samples @ time_axis.from_data(times)


def reshaped(wavelet: NDArray, spectra: NDArray, plan: Plan, first: bool) -> NDArray:
    """Return the wavelet that fits best, kept short so that it cannot stand in for the model."""
    cross, power = spectra[:2]
    level = _WATER_LEVEL * power.real.max()
    if level == 0:
        return wavelet
    time_axis = plan.time_axis
    frequency = np.fft.rfftfreq(2 * time_axis.count, time_axis.interval)
    # Where the predictions say nothing, the wavelet stays as it is.
    correction = (cross + (0 if first else level)) / (power + level)
    correction *= band_guard(frequency, plan.stage.band) > 0
    fitted = scipy.fft.irfft(scipy.fft.rfft(wavelet, 2 * time_axis.count) * correction)[
        : time_axis.count
    ]
    times = time_axis.times
    peak = times[np.argmax(np.abs(fitted) * (times < plan.end / 2))]
    end = peak + max(-time_axis.start, _TAIL_PERIODS * plan.period)
    # An abrupt start would leave a constant in the integral that gives a geophone's trace.
    onset = ramp(times - times[0], 0, np.clip(-times[0] / 2, time_axis.interval, plan.period))
    return fitted * onset * ramp(times, end + plan.period, end)
