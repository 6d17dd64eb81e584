"""The defaults on small forms of the benchmark's cases. The shots come from a finer grid."""

import numpy as np
import pytest
import xarray as xr

import daskfwi as fwi
from daskfwi.inversion.plan import plan_stage
from daskfwi.inversion.problem import pose

WAVELET = fwi.ricker(5.0, 2.4, 0.008)


def mesh(depth, length):
    z, x = (
        xr.DataArray(np.arange(0, end + 1, 25.0), dims=dim)
        for dim, end in zip("zx", (depth, length), strict=True)
    )
    return z.assign_coords(z=z), x.assign_coords(x=x)


class Lens:
    """A lens in a gradient under a land spread, with no cycle skipped."""

    z, x = mesh(1000, 3000)
    start = 1800 + 0.9 * z + 0 * x
    truth = start + 250 * np.exp(-(((z - 400) / 170) ** 2) - ((x - 1500) / 450) ** 2)
    survey = fwi.Survey(
        source_x=np.arange(250, 2800, 500), source_z=50,
        receiver_x=np.arange(100, 2901, 70), receiver_z=25,
    )  # fmt: skip

    def __init__(self):
        self.shots = self.shoot(self.truth)

    def shoot(self, truth):
        return fwi.simulate(truth, self.survey, WAVELET, spacing=25.0).compute()

    def invert(self, shots, wavelet=WAVELET, iterations=8, **options):
        return fwi.invert(
            shots, self.start, wavelet, stages=[fwi.Stage(band=(2, 7), iterations=iterations)],
            bounds=(1600, 3000), progress=False, **options,
        )  # fmt: skip

    def left(self, run):
        zone = {"z": slice(150, 650), "x": slice(900, 2100)}
        before, after = (
            abs(v / self.truth - 1).sel(zone).mean() for v in (self.start, run.velocity)
        )
        return float(after / before)


@pytest.fixture(scope="module")
def lens():
    return Lens()


def test_a_good_start_goes_straight_on_to_a_good_model(lens):
    run = lens.invert(lens.shots)
    assert lens.left(run) < 0.25
    assert np.isfinite(run.damping).values.tolist() == [True] * 2 + [False] * 6
    assert (run.verdict, run.findings) == ("good", [])
    before, after = abs(run.lag).max(["gather", "channel"])
    assert after < before / 4
    assert run.illumination.sel(z=300, x=1500) > 30 * run.illumination.sel(z=1000, x=0)


def test_the_top_row_is_inverted(lens):
    slow = lens.start - 120 * np.exp(-((lens.z / 120) ** 2) - ((lens.x - 1500) / 600) ** 2)
    run = lens.invert(lens.shoot(slow))
    assert run.velocity.sel(z=0, x=1500) == pytest.approx(1680, abs=30)


def test_transmitted_waves_a_cycle_early_are_bridged():
    z, x = mesh(2400, 2000)
    disc = 2000 + 330 / (1 + (np.hypot(z - 1200, x - 1000) / 600) ** 24)
    survey = fwi.Survey(
        source_x=100, source_z=np.linspace(150, 2250, 6),
        receiver_x=1900, receiver_z=np.linspace(100, 2300, 32),
    )  # fmt: skip
    wavelet, start = fwi.ricker(10.0, 1.7, 0.004), xr.full_like(disc, 2000)
    shots = fwi.simulate(disc, survey, wavelet, spacing=25.0).compute()
    run = fwi.invert(
        shots, start, wavelet, stages=[fwi.Stage(band=(8, 14), iterations=20)], bounds=(1800, 2600),
        true_model=disc, error_zone={"z": (800, 1600), "x": (600, 1400)}, progress=False,
    )  # fmt: skip
    assert run.lag.sel(when="before").min() < -0.9
    assert run.model_error[-1] < 0.5 * (1 - 2000 / 2330)


def test_each_shot_has_its_wavelet_and_bad_traces_are_listed(lens):
    rng, clean = np.random.default_rng(0), lens.shots.pressure.to_numpy()
    frequency = np.fft.rfftfreq(600, 0.008)
    turn = rng.normal(0, 0.4, (6, 1, 1)) + 2 * np.pi * frequency * rng.normal(0, 0.015, (6, 1, 1))
    values = np.fft.irfft(np.fft.rfft(clean, 600) * np.exp(1j * turn))[..., : clean.shape[2]]
    values *= rng.lognormal(0, 0.5, (6, 1, 1)) * rng.lognormal(0, 0.3, (41, 1))
    values[1, 20] += rng.normal(0, 20 * values.std(), clean.shape[2])
    values[2, 9] *= -1
    values[3, 30, 250] = 50 * values.std()
    values[4, 5] = np.minimum(values[4, 5], 0.3 * values[4, 5].max())
    values[4, 5] = np.maximum(values[4, 5], -values[4, 5].max())
    run = lens.invert(lens.shots.copy(data={"pressure": values}), "each", iterations=14)
    assert lens.left(run) < 0.5
    listed = zip(
        *(run[name].values for name in ("flawed_shot", "flawed_receiver", "flaw")), strict=True
    )
    assert list(listed) == [
        (1, 20, "noisy"),
        (2, 9, "reversed"),
        (3, 30, "spike"),
        (4, 5, "clipped"),
    ]
    assert "1 clipped, 1 noisy, 1 reversed" in run.findings[-1]


def test_a_channel_that_few_shots_show_to_be_reversed_is_left_out_of_all(lens):
    values = lens.shots.pressure.to_numpy().copy()
    values[:3, 12] *= -1
    run = lens.invert(lens.shots.copy(data={"pressure": values}), iterations=1)
    assert run.flawed_receiver.values.tolist() == [12] * 6


def test_shots_that_the_start_explains_unequally_keep_one_strength(lens):
    values = lens.shots.pressure.to_numpy().copy()
    values[0] = np.roll(values[0], np.random.default_rng(0).integers(1, 40), axis=0)
    run = lens.invert(lens.shots.copy(data={"pressure": values}), "each", iterations=3)
    sizes = np.linalg.norm(run.wavelet, axis=-1)
    assert sizes.max() < 1.5 * sizes.min()


def test_physics_that_is_not_modelled_stays_out_however_long_the_run(lens):
    earth = xr.Dataset({"velocity": lens.truth, "q": 60.0})
    run = lens.invert(lens.shoot(earth), iterations=25)
    assert lens.left(run) < 0.6


def test_amplitudes_that_fall_off_with_offset_stay_out_of_the_model(lens):
    offset = abs(lens.shots.source_x - lens.shots.receiver_x)
    run = lens.invert(lens.shots * np.exp(-offset / 4000), iterations=12)
    assert lens.left(run) < 0.25


def test_under_water_the_grid_is_coarser_along_the_surface_and_as_good(lens):
    sea = lens.z <= 100
    truth, start = (model.where(~sea, 1500) for model in (lens.truth, lens.start))
    shots, stage = lens.shoot(truth), {"band": (2, 7), "iterations": 8}

    def grid(water_depth, **keys):
        problem = pose(shots, start, WAVELET, bounds=(1400, 3000), water_depth=water_depth)
        return plan_stage(problem, fwi.Stage(**stage, **keys), 1).grid

    assert grid(100).spacing == pytest.approx((1500 / 7 / 4, 1500 / 7 / 3.3))
    assert grid(100).optimised
    for usual in (grid(None), grid(100, recipe="paper")):
        assert usual.spacing == pytest.approx((1500 / 7 / 4,) * 2) and not usual.optimised
    coarse, fine = (
        fwi.invert(
            shots, start, WAVELET, stages=[fwi.Stage(**stage, spacing=spacing)],
            bounds=(1400, 3000), water_depth=100, progress=False,
        )
        for spacing in (None, 1500 / 7 / 4)
    )  # fmt: skip
    assert lens.left(coarse) < min(lens.left(fine) + 0.05, 0.4)


def test_noise_is_not_fitted_however_long_the_run(lens):
    noise = np.random.default_rng(0).normal(
        0, float(lens.shots.pressure.std()), (6, 41, WAVELET.size)
    )
    run = lens.invert(lens.shots + noise, iterations=25)
    assert lens.left(run) < 0.7 and run.verdict != "failed"


def test_noise_does_not_drag_a_warm_up_to_slow_velocities(lens):
    clean = lens.shots.pressure
    noise = np.random.default_rng(0).normal(0, 2.5 * float(clean.std()), clean.shape)

    def drift(damping):
        stage = fwi.Stage(band=(2, 7), iterations=3, warmup=20, damping=damping)
        run = fwi.invert(lens.shots + noise, lens.start, WAVELET, stages=[stage], progress=False)
        return float((run.velocity_history[2] / lens.start - 1).mean())

    assert drift(1e-3) < -0.05 and 0 < drift("auto") < 0.03  # The lens is fast.


def test_point_sources_are_corrected_or_else_named(lens):
    shots = lens.shots
    offset = np.hypot(shots.source_x - shots.receiver_x, 25)
    point = (pulse := WAVELET.interp(time=shots.time - offset / 1800).fillna(0)) / offset
    shots = shots.copy(data={"pressure": point.transpose(*shots.pressure.dims).values})
    line = fwi.simulate(xr.full_like(lens.start, 1800), lens.survey, WAVELET).compute()

    def run(shots, spreading):
        return fwi.invert(
            shots, xr.full_like(lens.start, 1800), WAVELET, spreading=spreading, progress=False,
            stages=[fwi.Stage(band=(2, 7), iterations=1)], weights=fwi.Weights(min_offset=300),
        )  # fmt: skip

    assert pulse.any() and run(shots, "point").misfit[0] < 0.01
    assert any('spreading = "point"' in finding for finding in run(shots, "line").findings)
    assert any('spreading = "line"' in finding for finding in run(line, "point").findings)


def test_data_that_no_model_explains_fail_and_return_the_start(lens, tmp_path):
    offset = abs(lens.shots.source_x - lens.shots.receiver_x)
    slow = WAVELET.interp(time=lens.shots.time - offset / 900).fillna(0).drop_vars("time")
    ground_roll = 3 * abs(lens.shots.pressure).max("time") * slow
    run = lens.invert(lens.shots + ground_roll, iterations=12, out=tmp_path, report=False)
    assert run.verdict == fwi.open_run(tmp_path).verdict == "failed"
    np.testing.assert_array_equal(run.velocity, run.initial_velocity)
    assert abs(run.last_velocity - run.velocity).max() > 100
    assert "the result is the initial model" in run.findings[0]
