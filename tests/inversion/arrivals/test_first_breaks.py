"""Picks, triggers and fitted starts, against traveltimes that are known in closed form."""

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import signal

import daskfwi as fwi
from daskfwi.formats.picks import read_picks, write_picks
from daskfwi.inversion.arrivals.delay import traveltimes
from daskfwi.inversion.arrivals.rays import Traveltimes
from daskfwi.inversion.arrivals.tomography import fit_start
from daskfwi.inversion.arrivals.triggers import trigger_errors
from daskfwi.inversion.data.gathers import prepare_gathers
from daskfwi.inversion.plan import plan_stage
from daskfwi.inversion.problem import pose
from daskfwi.waves.grid import Grid

TOP, GRADIENT = 600.0, 40.0  # m/s, and m/s for each metre of depth
TIMES = np.arange(-0.03, 0.4, 0.001)
LINE = fwi.Survey(
    source_x=np.arange(0, 81, 10), source_z=0, receiver_x=np.arange(0, 81, 2.5), receiver_z=0
)


def offsets_of(survey):
    return np.linalg.norm(survey.spread - survey.sources[:, None], axis=2)


def diving(survey):
    return 2 / GRADIENT * np.arcsinh(GRADIENT * offsets_of(survey) / (2 * TOP))


def pulse(onsets, frequency):
    phase = np.maximum(TIMES - onsets[..., None], 0) * frequency
    return np.sin(2 * np.pi * phase) * np.exp(-1.5 * phase)


def records(survey=LINE, noise=0.03, late=0.0):
    """Diving waves, and ground roll that is ten times as strong."""
    onsets = diving(survey) + late
    traces = pulse(onsets, 50) + 10 * pulse(onsets + 0.01 + offsets_of(survey) / 400, 20)
    traces += noise * np.random.default_rng(0).standard_normal(traces.shape)
    dims = ("shot", "receiver", "time")
    return xr.Dataset({"pressure": (dims, traces)}, survey.coords | {"time": TIMES})


def test_picks_are_the_onsets_and_nan_where_there_is_none():
    shots = records()
    shots["pressure"][2, 20] = np.random.default_rng(1).standard_normal(len(TIMES))
    shots["pressure"][3, 5] = 0
    shots["pressure"][4] = np.nan
    picks = fwi.first_breaks(shots)
    assert picks.dims == ("shot", "receiver") and not picks.trigger_error.any()
    assert np.isnan([picks[2, 20], picks[3, 5], *picks[4]]).all()
    assert (abs(picks - diving(LINE)) < 0.002).sum() > 0.97 * 8 * 33
    xr.testing.assert_identical(picks, fwi.first_breaks(shots.chunk(shot=2, time=100)))


def test_noise_in_the_band_is_no_arrival_on_records_that_start_at_the_shot():
    noise = np.random.default_rng(0).standard_normal((9, 33, len(TIMES)))
    noise = signal.sosfiltfilt(signal.butter(2, (30, 80), "band", fs=1000, output="sos"), noise)
    traces = pulse(diving(LINE), 50) + 0.04 * noise / noise.std()
    shots = records().assign(pressure=(("shot", "receiver", "time"), traces))
    picks = fwi.first_breaks(shots.sel(time=slice(0, None)))
    errors = abs(picks - diving(LINE))
    assert (errors < 0.004).mean() > 0.9 and (errors > 0.01).mean() < 0.03


def test_zeros_that_pad_the_records_move_no_pick():
    shots = records()
    padded = shots.reindex(time=np.arange(-0.1, 0.8, 0.001), method="nearest", tolerance=1e-6)
    picks = fwi.first_breaks(padded.fillna(0))
    np.testing.assert_allclose(picks, fwi.first_breaks(shots), atol=1e-6)


def test_an_areal_survey_is_picked_and_fitted():
    y, x = np.mgrid[0:41:8, 0:61:6].reshape(2, -1)
    survey = fwi.Survey(
        **{"source_x": [0, 30, 60], "source_y": [0, 24, 40], "source_z": 0},
        **{"receiver_x": x, "receiver_y": y, "receiver_z": 0},
    )
    picks = fwi.first_breaks(records(survey))
    assert (abs(picks - diving(survey)) < 0.002).mean() > 0.95
    start = fit_start(picks.values, survey, Grid((11, 11, 16), (2.0, 4.0, 4.0), (0, 0, 0)))
    assert start.velocity[4].mean() == pytest.approx(TOP + 8 * GRADIENT, rel=0.06)


def test_late_and_early_triggers_are_found_and_taken_out():
    late = np.zeros((9, 1))
    late[[2, 7], 0] = 0.04, -0.012
    with pytest.warns(UserWarning, match=r"triggers are off in shots 3 \(\+.*, 8 \(-"):
        picks = fwi.first_breaks(records(late=late))
    np.testing.assert_allclose(picks.trigger_error, late[:, 0], atol=0.001)
    assert np.nanquantile(abs(traveltimes(picks, LINE, None, False) - diving(LINE)), 0.9) < 0.002


def test_a_bad_trigger_is_named_by_its_record_number():
    shots = records(late=0.04 * (np.arange(9) == 2)[:, None])
    with pytest.warns(UserWarning, match=r"off in record 103 \(\+"):
        fwi.first_breaks(shots.assign_coords(record=("shot", 101 + np.arange(9))))


def test_picks_on_noise_are_no_bad_trigger():
    picks = diving(LINE) + 0.02
    picks[2], picks[6, 5:], picks[6, :5] = 0, np.nan, 0
    assert not trigger_errors(picks, LINE, 0.02).any()


@pytest.mark.parametrize("known", [True, False])
def test_a_wavelets_delay_is_no_traveltime(known):
    wavelet = fwi.ricker(40, 0.08, 0.001)
    lags = TIMES - diving(LINE)[..., None]
    shots = records().assign(
        pressure=(("shot", "receiver", "time"), np.interp(lags, wavelet.time, wavelet, 0, 0))
    )
    signature = (wavelet.values, wavelet.time.values) if known else None
    times = traveltimes(fwi.first_breaks(shots), LINE, signature, False)
    assert np.nanmax(abs(times - diving(LINE))) < 0.002


def test_dead_records_are_refused():
    with pytest.raises(fwi.InputError, match="no live trace"):
        fwi.first_breaks(records() * 0)


def test_traveltimes_and_their_sensitivity():
    grid = Grid((61, 83), (0.5, 1.0), (0, -0.7))
    z, x = np.meshgrid(*grid.coords.values(), indexing="ij")
    velocity, (shot, receiver) = TOP + GRADIENT * z, np.indices((9, 33)).reshape(2, -1)
    arrivals, at = Traveltimes(velocity, grid, LINE.sources), (shot, LINE.receivers[receiver])
    np.testing.assert_allclose(arrivals.at(*at), diving(LINE).ravel(), atol=2e-4)
    change = 0.01 * np.exp(-((z - 10) ** 2 + (x - 30) ** 2) / 100)
    moved = Traveltimes(velocity * np.exp(change), grid, LINE.sources).at(*at) - arrivals.at(*at)
    error = moved + arrivals.sensitivity(*at) @ change.ravel()
    assert np.linalg.norm(error) < 0.05 * np.linalg.norm(moved)


def test_the_start_finds_a_refractor_despite_wrong_picks():
    slow, fast, depth = 500, 2000, 6
    offsets = offsets_of(LINE)
    picks = np.minimum(offsets / slow, offsets / fast + 2 * depth * np.sqrt(slow**-2 - fast**-2))
    picks.flat[::17] += 0.02
    start = fit_start(picks, LINE, Grid((21, 81), (1.0, 1.0), (0, 0)))
    log = start.velocity[:, 20:60].mean(axis=1)
    assert log[1] == pytest.approx(slow, rel=0.2) and log[13] == pytest.approx(fast, rel=0.15)
    assert start.bounds[0] < min(start.velocity.min(), slow) and start.bounds[1] > fast
    with pytest.raises(fwi.InputError, match="too few"):
        fit_start(picks * np.nan, LINE, Grid((21, 81), (1.0, 1.0), (0, 0)))


def test_picks_that_no_rock_explains_are_refused():
    with pytest.raises(fwi.InputError, match="which no rock has"):
        fit_start(diving(LINE) / 1000, LINE, Grid((21, 81), (1.0, 1.0), (0, 0)))


def test_picks_behind_the_direct_wave_in_water_are_put_on_it():
    picks = offsets_of(LINE) / 1500 + 0.02 * (offsets_of(LINE) < 20)
    start = fit_start(picks, LINE, Grid((21, 81), (1.0, 1.0), (0, 0)), xr.DataArray(10.0), True)
    assert start.misfit < 3e-4


def test_picks_go_through_a_table(tmp_path):
    picks, path = diving(LINE), tmp_path / "picks.csv"
    picks[1, 2] = np.nan
    write_picks(picks, path)
    np.testing.assert_allclose(read_picks(path, picks.shape), picks, rtol=1e-6)
    path.write_text("time (ms);receiver;shot\n12,5;2;1\n")
    np.testing.assert_allclose(read_picks(path, (1, 2)), [[np.nan, 0.0125]])
    for text, complaint in {"0 1 0.1": "no such trace", "1 1 0.1\n1 1 0.2": "already"}.items():
        path.write_text(text)
        with pytest.raises(fwi.InputError, match=complaint):
            read_picks(path, (1, 2))


@pytest.mark.parametrize("reciprocity", [False, True])
def test_the_mute_follows_each_traces_pick(reciprocity, tmp_path):
    picks = diving(LINE) + 0.003 * np.arange(9)[:, None]
    picks[0, 20] = picks[8, 0] = np.nan
    shots = records().assign(first_break=(("shot", "receiver"), picks))
    model = xr.DataArray(np.full((9, 21), 800.0), {"z": range(0, 33, 4), "x": range(0, 81, 4)})
    weights = fwi.Weights(early_arrivals=0.05)
    problem = pose(shots, model, None, weights=weights, reciprocity=reciprocity)
    plan = plan_stage(problem, fwi.Stage(band=(20, 50), iterations=1, recipe="paper"), 1)
    store, _ = prepare_gathers(problem, plan, str(tmp_path / "gathers"), dask.compute)
    gather = store.read(0, plan)
    own = (picks[:, 0] if reciprocity else picks[0])[gather.channels]
    after = plan.time_axis.times - own[:, None]
    assert len(own) > 5 and np.isfinite(own).all()
    assert not gather.weight[after >= 0.05].any()
    np.testing.assert_allclose(gather.weight[after < 0.02], 1)


def test_fontaines_salees_against_the_published_picks(public):
    folder = public("field/fontaines_salees")
    shots = fwi.read_shots(
        folder / "*.seg2",
        source_stations=folder / "shots.geo",
        receiver_stations=folder / "receivers.geo",
        corrections=[{"record": 23, "station": 21}],
        delay="before",
        component="velocity_z",
    )
    with pytest.warns(UserWarning, match="triggers are off"):
        picks = fwi.first_breaks(shots)
    errors = picks.trigger_error.values
    assert np.flatnonzero(errors).tolist() == [5, 6, 7, 21]
    np.testing.assert_allclose(errors[errors != 0], [0.07, 0.0705, 0.0615, 0.068], atol=0.001)
    published = read_picks(folder / "picks.dat", picks.shape)
    close = abs(picks - picks.trigger_error - published) <= 0.002
    assert close.sum() >= 0.9 * np.isfinite(published).sum()
