"""Simulated pressure against analytic solutions."""

import numpy as np
import pytest
import xarray as xr
from scipy.special import hankel2

import daskfwi as fwi
from daskfwi.physics.acoustic.operator import WaveOperator
from daskfwi.waves.grid import Grid
from daskfwi.waves.spectra import band_pass
from daskfwi.waves.time_axis import TimeAxis

SPEED = 2000.0


def uniform(**axes):
    return xr.DataArray(np.full([len(axis) for axis in axes.values()], SPEED), axes, tuple(axes))


def analytic(wavelet, distances, dimensions):
    count = 16 * len(wavelet)
    frequency = np.fft.rfftfreq(count, float(wavelet.time[1] - wavelet.time[0]))
    distances = np.asarray(distances)[:, None]
    phase = 2 * np.pi * np.maximum(frequency, 1e-9) * distances / SPEED
    green = (
        -0.25j * hankel2(0, phase)
        if dimensions == 2
        else np.exp(-1j * phase) / (4 * np.pi * distances)
    )
    return np.fft.irfft(green * np.fft.rfft(wavelet.values, count))[:, : len(wavelet)]


def errors(found, expected):
    return np.linalg.norm(found - expected, axis=1) / np.linalg.norm(expected, axis=1)


@pytest.mark.parametrize("free_surface", [False, True])
@pytest.mark.parametrize("spacing", [(20, 20), (13, 17), (90, 70), (4, 4)], ids=str)
def test_2d_off_the_grid_on_any_spacing(spacing, free_surface):
    model = uniform(z=np.arange(0, 1000, spacing[0]), x=np.arange(500, 2600, spacing[1]))
    survey = fwi.Survey(
        source_x=703, source_z=37, receiver_x=[811, 1402.5, 2444], receiver_z=[611, 53, 420]
    )
    wavelet = fwi.ricker(8.0, 1.6, 0.004)
    found = fwi.simulate(model, survey, wavelet, free_surface=free_surface).pressure[0].values
    expected = analytic(wavelet, np.linalg.norm(survey.receivers - [37, 703], axis=1), 2)
    if free_surface:
        expected -= analytic(wavelet, np.linalg.norm(survey.receivers - [-37, 703], axis=1), 2)
    assert errors(found, expected).max() < 0.01


@pytest.mark.parametrize("free_surface", [False, True])
def test_3d(free_surface):
    model = uniform(z=np.arange(0, 500, 20), y=np.arange(0, 450, 18), x=np.arange(0, 800, 20))
    survey = fwi.Survey(
        source_x=105,
        source_y=211,
        source_z=93,
        receiver_x=[333, 700],
        receiver_y=[50, 301],
        receiver_z=[77, 400],
    )
    wavelet = fwi.ricker(8.0, 0.9, 0.004)
    found = fwi.simulate(model, survey, wavelet, free_surface=free_surface).pressure[0].values
    expected = analytic(wavelet, np.linalg.norm(survey.receivers - [93, 211, 105], axis=1), 3)
    if free_surface:
        expected -= analytic(wavelet, np.linalg.norm(survey.receivers - [-93, 211, 105], axis=1), 3)
    assert errors(found, expected).max() < 0.01


def test_a_record_cut_in_mid_arrival_is_right_to_its_last_sample():
    model = uniform(z=np.arange(0, 600, 20), x=np.arange(0, 1400, 20))
    survey = fwi.Survey(source_x=100, source_z=300, receiver_x=1100, receiver_z=300)
    wavelet = fwi.ricker(8.0, 2.0, 0.002)
    found = fwi.simulate(model, survey, wavelet, times=wavelet.time[100:350]).pressure[0].values
    assert errors(found, analytic(wavelet, [1000], 2)[:, 100:350]).max() < 0.01


def test_space_converges_at_eighth_order_and_the_time_step_adds_no_error():
    wavelet = fwi.ricker(5.0, 0.95, 0.002)
    times, found = wavelet.time.values, []
    for spacing in (25.0, 20.0):  # the edges are too far away to be heard
        grid = Grid((int(2600 / spacing) + 1,) * 2, (spacing,) * 2, (0.0, 0.0))
        time_axis = TimeAxis(grid.stable_step(SPEED), 1, int(1.2 / grid.stable_step(SPEED)), 0.0)
        operator = WaveOperator(grid, np.full(grid.shape, SPEED), time_axis, SPEED, dtype=float)
        shot = operator.shot(
            np.array([1300.0, 900]),
            np.array([[1300.0, 1700]]),
            wavelet.values @ time_axis.from_data(times),
        )
        found.append(
            errors(shot.predict() @ time_axis.to_data(times), analytic(wavelet, [800], 2))[0]
        )
    assert np.log(found[0] / found[1]) / np.log(25 / 20) > 7.3


@pytest.mark.parametrize("free_surface", [False, True])
def test_the_optimised_stencil_is_more_accurate_with_3_3_nodes_than_the_usual_with_4(free_surface):
    wavelet = fwi.ricker(5.0, 4.0, 0.004)
    source = np.array([150.0, 260])
    receivers = np.array([[z, x] for z in (100, 610) for x in (1333, 2900, 4850)], float)
    expected = analytic(wavelet, np.linalg.norm(receivers - source, axis=1), 2)
    if free_surface:
        expected -= analytic(wavelet, np.linalg.norm(receivers - source * [-1, 1], axis=1), 2)

    def error(nodes, optimised):
        spacing = SPEED / 7 / 4, SPEED / 7 / nodes
        shape = (20, int(5000 / spacing[1]) + 1)
        grid = Grid(shape, spacing, (0.0, 0.0), free_surface, optimised=optimised)
        time_axis = TimeAxis.covering(-2, 4, 7.0, grid.stable_step(1.5 * SPEED))
        filtering = time_axis.from_data(wavelet.time.values, lambda f: band_pass(f, (2, 7)))
        operator = WaveOperator(grid, np.full(shape, SPEED), time_axis, 1.5 * SPEED)
        found = operator.shot(source, receivers, wavelet.values @ filtering).predict()
        return errors(found, expected @ filtering).max()

    assert error(3.3, True) < 0.6 * error(4, False) < 0.3 * error(3.3, False)


@pytest.mark.parametrize("speed", [1500.0, 4500.0])
@pytest.mark.parametrize("along", [75.0, 90.0])
def test_edges_reflect_under_one_per_cent_in_band(speed, along):
    def record(border):
        shape, spacing = (48 + 2 * border, int(6000 / along) + 1 + 2 * border), (75.0, along)
        grid = Grid(shape, spacing, (-75.0 * border, -along * border), optimised=along > 75)
        time_axis = TimeAxis.covering(-1.5, 9000 / speed, 5.0, grid.stable_step(4700))
        wavelet = np.array([1.0, 0]) @ time_axis.from_data(
            np.array([0, 0.01]), lambda f: band_pass(f, (2, 5))
        )
        receivers = np.array([[z, x] for z in (0, 1700, 3500) for x in (0, 2000, 5900)], float)
        operator = WaveOperator(grid, np.full(grid.shape, speed), time_axis, 4700)
        return operator.shot(np.array([20.0, 700]), receivers, wavelet).predict()

    assert errors(record(0), record(110)).max() < 0.01


def test_many_shots_into_few_receivers_go_by_reciprocity_with_the_same_result():
    model = uniform(z=np.arange(0, 400, 20), x=np.arange(0, 800, 20))
    model = model + model.z + 100 * np.sin(model.x / 90)
    wavelet, line = (
        fwi.ricker(8.0, 0.8, 0.004),
        {"source_z": 15, "receiver_x": [90, 610], "receiver_z": 333},
    )
    many = fwi.simulate(model, fwi.Survey(source_x=[100, 405, 700], **line), wavelet)
    one = fwi.simulate(model, fwi.Survey(source_x=405, **line), wavelet)
    assert many.pressure.data.numblocks == (1, 2, 1)
    assert errors(many.pressure[1].values, one.pressure[0].values).max() < 1e-4
