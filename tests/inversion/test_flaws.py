"""Flawed traces, lags and the correction for point sources, each against what was put in."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import hankel2

from daskfwi.inversion.data import calibration, flaws, spreading
from daskfwi.inversion.data.flaws import Flaw
from daskfwi.inversion.data.lags import Comparison, bridged

INTERVAL, PERIOD, SPEED = 0.004, 0.1, 2000.0
TIMES = INTERVAL * np.arange(500)
PLAN = SimpleNamespace(period=PERIOD, time_axis=SimpleNamespace(interval=INTERVAL))


def pulses(delays):
    square = (np.pi / PERIOD * (TIMES - np.asarray(delays)[:, None])) ** 2
    return (1 - 2 * square) * np.exp(-square)


def gather_of(observed):
    return SimpleNamespace(observed=observed, weight=np.ones_like(observed), noise_gain=1.0)


def spread(spacing, rng):
    """A direct wave and a reflection on a split spread, with uneven gains and faint noise."""
    x = spacing * (np.arange(31) - 12.4)
    traces = pulses(0.15 + np.abs(x) / SPEED) + 0.3 * pulses(0.15 + np.hypot(x, 900) / SPEED)
    traces *= (rng.lognormal(0, 0.3, len(x)) / np.sqrt(np.abs(x)))[:, None]
    return traces + rng.normal(0, 1e-4, traces.shape), np.column_stack([0 * x, x])


@pytest.mark.parametrize("spacing", [20, 60, 120], ids=["dense", "sparse", "aliased"])
@pytest.mark.parametrize("seed", range(3))
def test_noisy_and_reversed_traces_are_found_and_no_others(spacing, seed):
    rng = np.random.default_rng(seed)
    traces, receivers = spread(spacing, rng)

    def found():
        return flaws.among_neighbours(
            traces, receivers, np.zeros(2), PERIOD / INTERVAL, SPEED * INTERVAL
        )

    expected = np.zeros(len(traces))
    np.testing.assert_array_equal(found(), expected)
    noisy, turned = rng.integers(0, 9), rng.integers(18, 28)
    traces[noisy] += rng.normal(0, 2 * traces[noisy].std(), len(TIMES))
    traces[turned] *= -1
    expected[[noisy, turned]] = Flaw.NOISY, Flaw.REVERSED if spacing < 100 else Flaw.NONE
    np.testing.assert_array_equal(found(), expected)


def test_steady_noise_is_found_beside_waves_as_loud_as_itself():
    rng = np.random.default_rng(0)
    x = 20.0 * np.arange(15)
    traces = sum(pulses(delay + x / 1e4) for delay in np.arange(0.1, 1.1, 0.11))
    traces += rng.normal(0, 1e-3, traces.shape)
    traces[7] += rng.normal(0, 0.5 * traces.std(), len(TIMES))
    found = flaws.among_neighbours(
        traces, np.column_stack([0 * x, x]), np.zeros(2), PERIOD / INTERVAL, SPEED * INTERVAL
    )
    np.testing.assert_array_equal(found, np.where(x == 140, Flaw.NOISY, Flaw.NONE))


@pytest.mark.parametrize("every", [1, 5], ids=["fine", "five samples to a period"])
def test_a_spike_is_cut_out_and_a_pulse_is_not(every):
    clean = spread(20, np.random.default_rng(0))[0][:, ::every]
    spoilt = clean.copy()
    spoilt[4, -20] = 3 * clean[4].max()
    spoilt[9, -30:-28] = -5 * clean[9].max()
    mended, spiked = flaws.despiked(spoilt)
    assert np.flatnonzero(spiked).tolist() == [4, 9]
    np.testing.assert_allclose(mended, clean, atol=5e-4)


def test_clipping_is_told_from_coarse_counts():
    traces = spread(20, np.random.default_rng(0))[0]
    traces /= np.abs(traces).max(axis=1, keepdims=True)
    traces[3] = np.clip(traces[3], -0.5, 0.5)
    traces[7] = np.round(3 * traces[7])
    assert np.flatnonzero(flaws.clipped(traces)).tolist() == [3]


def test_lags_are_measured_over_many_cycles():
    lags = np.array([-3.3, -1.0, -0.1, 0.0, 0.6, 2.5])
    gather = gather_of(7 * pulses(1 + PERIOD * lags))
    comparison = Comparison.of(gather, pulses(np.ones(6)), PLAN)
    np.testing.assert_allclose(comparison.lag, lags, atol=0.01)
    np.testing.assert_allclose(comparison.log_amplitude, np.log(7), rtol=1e-4)
    assert comparison.skipped.tolist() == [1, 1, 0, 0, 1, 1]


def test_a_bridge_leads_a_little_towards_far_data_and_leaves_near_data_alone():
    gather = gather_of(pulses(1 + PERIOD * np.array([-1.0, 0.1, 1.8])))
    aim, share = bridged(gather, pulses(np.ones(3)), PLAN)
    np.testing.assert_allclose(aim, pulses(1 + PERIOD * np.array([-0.15, 0.1, 0.15])), atol=1e-3)
    assert share[:, 250].tolist() == [0, 1, 0] and share[:, -1].tolist() == [1, 1, 1]


@pytest.mark.parametrize(("height", "lag"), [(0.2, 0.0), (0.4, 0.0), (1.0, 4.0)])
def test_a_weaker_first_arrival_or_another_wave_is_not_bridged(height, lag):
    late = pulses([1.6])
    gather = gather_of(height * pulses([0.5 + lag * PERIOD]) + late)
    aim, share = bridged(gather, pulses([0.5]) + late, PLAN)
    assert share.min() == 1
    np.testing.assert_array_equal(aim, gather.observed)


def test_steady_noise_is_told_from_a_misplaced_arrival():
    noise = np.random.default_rng(0).normal(0, 0.05, (40, len(TIMES)))
    comparison = Comparison.of(gather_of(pulses(np.ones(40)) + noise), pulses([0.7] * 40), PLAN)
    assert comparison.noise.sum() == pytest.approx(np.sum(noise**2), rel=0.35)


def test_a_point_source_becomes_the_analytic_line_source():
    distance, origin = np.array([800.0, 1500, 3000]), 0.15
    omega = 2 * np.pi * np.fft.rfftfreq(4096, INTERVAL) + 1e-9
    green = -0.25j * hankel2(0, omega * distance[:, None] / SPEED)
    line = np.fft.irfft(np.fft.rfft(pulses([origin]), 4096) * green)[:, : len(TIMES)]
    point = pulses(origin + distance / SPEED) / (4 * np.pi * distance[:, None])
    assert spreading.peak_times(pulses([origin]), TIMES) == pytest.approx(origin, abs=1e-3)
    corrected = SPEED * spreading.as_from_line(point, TIMES, origin, PERIOD)
    assert (np.linalg.norm(corrected - line, axis=1) < 0.05 * np.linalg.norm(line, axis=1)).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_wavelet_fitted_to_anything_starts_from_rest(seed):
    axis = SimpleNamespace(count=len(TIMES), interval=INTERVAL, times=TIMES - 0.3, start=-0.3)
    plan = SimpleNamespace(
        period=PERIOD, time_axis=axis, end=1.7, stage=SimpleNamespace(band=(5, 15))
    )
    phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, len(TIMES) + 1)
    spectra = np.stack([np.exp(1j * phases), np.ones_like(phases)])
    wavelet = calibration.reshaped(pulses([0.3])[0], spectra, plan, first=True)
    assert wavelet[0] == 0 and np.abs(wavelet[:3]).max() < 0.03 * np.abs(wavelet).max()
