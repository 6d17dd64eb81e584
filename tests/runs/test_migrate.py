"""A flat reflector is imaged where traveltimes put it."""

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import daskfwi as fwi
from daskfwi.cli import app

Z, X = np.arange(0, 1001, 20.0), np.arange(0, 1601, 20.0)
UPPER = xr.DataArray(np.full((Z.size, X.size), 2000.0), {"z": Z, "x": X}, ("z", "x"))
DEPTH, STATIONS, BAND = 610, 20, (5, 20)
LAYERS = UPPER.where(UPPER.z < DEPTH, 2300)
WAVELET = fwi.ricker(peak=12.0, duration=1.2, interval=0.004)
SURVEY = fwi.Survey(
    source_x=[500, 700, 900, 1100], source_z=STATIONS, receiver_x=X[15:-15], receiver_z=STATIONS
)


@pytest.fixture(scope="module")
def shots():
    return fwi.simulate(LAYERS, SURVEY, WAVELET).compute()


def log_of(image):
    log = image.sel(x=slice(700, 900)).mean("x")
    return log.interp(z=np.arange(100, 900.0), method="cubic")


@pytest.mark.parametrize("model", [UPPER, LAYERS], ids=["overburden", "true"])
def test_reflector_is_a_positive_peak_at_its_depth(shots, model):
    log = log_of(fwi.migrate(shots, model, WAVELET, band=BAND))
    assert float(abs(log).idxmax()) == pytest.approx(DEPTH, abs=8)
    assert log.max() > -1.2 * log.min()
    assert abs(log.sel(z=slice(150, 400))).max() < 0.15 * log.max()  # no smear above it


@pytest.mark.parametrize("factor", [0.9, 1.1])
def test_wrong_velocity_moves_the_reflector(shots, factor):
    log = log_of(fwi.migrate(shots, factor * UPPER, WAVELET, band=BAND)).sel(z=slice(300, None))
    assert float(log.idxmax()) == pytest.approx(STATIONS + factor * (DEPTH - STATIONS), abs=15)


def test_image_depends_on_neither_units_nor_polarity_of_the_data(shots):
    image = fwi.migrate(shots, UPPER, WAVELET, band=BAND)
    other = fwi.migrate(shots.assign(pressure=-1e6 * shots.pressure), UPPER, WAVELET, band=BAND)
    np.testing.assert_allclose(other, image, atol=1e-3 * float(image.max()))
    assert image.shape == UPPER.shape


def test_illumination_balances_equal_reflectors():
    deeper = UPPER.where(UPPER.z < 310, 2100).where(UPPER.z < 810, 2000)
    shots = fwi.simulate(deeper, SURVEY, WAVELET)
    log = log_of(fwi.migrate(shots, deeper, WAVELET, band=BAND))
    assert 0.5 < -log.sel(z=810) / log.sel(z=310) < 1.5


def test_coarse_model_gets_a_finer_image(shots):
    image = fwi.migrate(shots, UPPER[::5, ::5], None, band=BAND)
    assert float(image.z[1]) == 25
    assert float(log_of(image).idxmax()) == pytest.approx(DEPTH, abs=12)


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"band": (20, 5)}, "must rise"), ({"band": BAND, "smoothing": -1}, "zero or more")],
)
def test_bad_arguments_are_explained(shots, keys, message):
    with pytest.raises(fwi.InputError, match=message):
        fwi.migrate(shots, UPPER, WAVELET, **keys)


def test_muted_reflections_give_a_warning(shots):
    with pytest.warns(UserWarning, match="mutes the reflections"):
        fwi.migrate(shots, UPPER, WAVELET, band=BAND, weights=fwi.Weights(early_arrivals=0.2))


def test_command_warns_that_it_does_not_judge_other_unknowns(tiny, tmp_path):
    overrides = ["--set", "model.density=2000", "--set", 'model.unknowns=["density"]']
    with pytest.warns(UserWarning, match="does not judge density"):
        CliRunner().invoke(app, ["migrate", str(tiny), "--out", str(tmp_path / "a.nc"), *overrides])
    assert np.isfinite(xr.load_dataarray(tmp_path / "a.nc")).all()


def test_command_images_in_the_start_and_in_a_run(tiny, undisturbed, tmp_path):
    def command(*arguments):
        return CliRunner().invoke(app, ["migrate", str(tiny), *map(str, arguments)])

    assert "1-3 Hz in the initial model" in command("--out", tmp_path / "start.nc").output
    assert command(undisturbed, "--out", tmp_path / "run.nc").exit_code == 0
    start, run = (xr.load_dataarray(tmp_path / name) for name in ("start.nc", "run.nc"))
    assert start.name == "image"
    assert np.isfinite(run).all() and not np.allclose(start, run)
    assert "no model format" in str(command("--out", tmp_path / "image.txt").exception)
    assert "another grid" in str(
        command(undisturbed, "--out", tmp_path / "a.nc", "--set", "model.spacing=150").exception
    )
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run.nc", "start.nc"]


@pytest.mark.parametrize(
    ("earth", "step", "source", "record"),
    [
        ({"density": 2000.0, "q": 60.0}, "density", "pressure", "pressure"),
        ({"density": "gardner"}, "velocity", "pressure", ["pressure", "velocity_z"]),
        ({}, "velocity", "force_z", "velocity_z"),
        ({"vs": 1150.0}, "velocity", "force_z", "velocity_z"),
        ({"vs": 1150.0}, "velocity", "pressure", ["velocity_x", "velocity_z"]),
    ],
    ids=["density and q", "gardner", "geophones", "elastic", "elastic, two components"],
)
def test_each_physics_images_a_rise_in_impedance(earth, step, source, record):
    start = xr.Dataset({"velocity": UPPER, **earth})
    true = start.assign({step: start[step] * LAYERS / UPPER})
    survey = fwi.Survey(source_x=[700, 900], source_z=60, receiver_x=X[25:-25], receiver_z=60)
    shots = fwi.simulate(true, survey, WAVELET, source=source, record=record)
    log = log_of(fwi.migrate(shots, start, WAVELET, band=BAND, source=source))
    assert float(abs(log).sel(z=slice(300, None)).idxmax()) == pytest.approx(DEPTH, abs=12)
    assert log.sel(z=DEPTH) > 0


def test_a_cube_is_imaged():
    axis = np.arange(0, 501, 20.0)
    start = xr.DataArray(np.full((26, 26, 26), 2000.0), {"z": axis, "y": axis, "x": axis})
    y, x = np.mgrid[50:451:50, 50:451:50].reshape(2, -1)
    sources = {"source_x": 250, "source_y": 250, "source_z": 20}
    survey = fwi.Survey(**sources, receiver_x=x, receiver_y=y, receiver_z=20)
    wavelet = fwi.ricker(peak=12.0, duration=0.6, interval=0.004)
    shots = fwi.simulate(start.where(start.z < 330, 2300), survey, wavelet)
    log = fwi.migrate(shots, start, wavelet, band=BAND).sel(y=240, x=240, z=slice(150, None))
    assert float(abs(log).idxmax()) == pytest.approx(330, abs=10) and log.sel(z=320) > 0
