"""`init` on records, the start from first breaks, and the picture that `check` draws."""

import os

import numpy as np
import pytest
import segyio
import xarray as xr
from PIL import Image
from typer.testing import CliRunner

import daskfwi as fwi
from daskfwi.cli import app
from daskfwi.pipeline.inputs import Inputs
from daskfwi.pipeline.preview import draw_preview, kept_samples
from daskfwi.pipeline.proposal.measures import Sample, Spectra, crosses_water
from daskfwi.pipeline.schema import load_pipeline
from daskfwi.pipeline.templates import TEMPLATE

TIMES = np.arange(0, 0.6, 0.002)
LINE = fwi.Survey(
    source_x=np.arange(0, 61, 12), source_z=0, receiver_x=np.arange(0, 61, 2), receiver_z=0
)


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


def write_records(path, component, roll, late=0.0, survey=LINE, scatter=0.0):
    """Waves that dive in 700 + 30 z m/s, and ground roll at 200 m/s that is `roll` times theirs.

    The ground roll comes up to `scatter` seconds late, at random.
    """
    offsets = np.linalg.norm(survey.spread - survey.sources[:, None], axis=2)
    random = np.random.default_rng(0)

    def pulse(onsets, frequency):
        phase = np.maximum(TIMES - (onsets + late)[..., None], 0) * frequency
        return np.sin(2 * np.pi * phase) * np.exp(-1.5 * phase)

    traces = pulse(np.arcsinh(30 * offsets / 1400) / 15, 40)
    traces += 0.01 * random.standard_normal(traces.shape)
    traces += roll * pulse(offsets / 200 + random.uniform(0, scatter, offsets.shape), 20)
    variables = {component: (("shot", "receiver", "time"), traces.astype(np.float32))}
    fwi.write_shots(xr.Dataset(variables, survey.coords | {"time": TIMES}), path)


def inputs_of(path, *overrides):
    return Inputs(load_pipeline(path, overrides), path)


def test_body_waves_get_a_start_and_corrected_triggers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_records('a "$line".sgy', "pressure", 0, late=0.03 * (np.arange(6) == 2)[:, None])
    command("init", 'a "$line".sgy')
    inputs = inputs_of(tmp_path / "pipeline.toml")
    assert inputs.pipeline.data.corrections == [
        {"record": 3, "time": pytest.approx(-0.03, abs=2e-3)}
    ]
    assert inputs.pipeline.model.vs is None
    assert inputs.pipeline.stage[0].band[0] < 25 < inputs.pipeline.stage[0].band[1]
    assert float(inputs.initial.interp(z=7).mean()) == pytest.approx(910, rel=0.1)
    assert inputs.job().problem.bounds == inputs.initial.attrs["bounds"]

    assert "Start    fits the first breaks" in command("check", "pipeline.toml")
    assert Image.open("pipeline.check.png").size[0] > 1000
    tabled = inputs_of(tmp_path / "pipeline.toml", "data.picks=pipeline.check.csv")
    np.testing.assert_allclose(tabled.picks, inputs.picks, atol=1e-7)


def test_ground_roll_gets_the_elastic_setup(tmp_path):
    write_records(tmp_path / "line.sgy", "velocity_z", 10)
    assert "Surface waves" in command("init", tmp_path)
    inputs = inputs_of(tmp_path / "pipeline.toml")
    assert inputs.pipeline.model.vs[1][1] == pytest.approx(220, rel=0.05)
    assert len(draw_preview(inputs).axes) == 6
    physics = inputs.job().problem.physics
    assert (physics.unknowns, physics.source) == (("vs",), "force_z") and physics.grid.free_surface


def test_ground_roll_without_a_mode_is_muted(tmp_path):
    write_records(tmp_path / "line.sgy", "velocity_z", 10, scatter=0.1)
    said = command("init", tmp_path)
    assert "no clear mode" in said and "may add nothing to the start" in said
    pipeline = load_pipeline(tmp_path / "pipeline.toml")
    weights = pipeline.weights
    assert pipeline.model.vs is None and weights.early_arrivals and weights.min_offset > 10
    assert weights.early_arrivals < weights.max_time < TIMES[-1]


@pytest.mark.parametrize(
    ("sources", "channels", "files"),
    [
        ([(0, 10), (0, 25), (0, 40), (0, 55)], "1-31", 4),
        ([(-20, 30), (-8, 30), (6, 30), (20, 30), (9, 45)], "32-61", 4),
        ([(0, 10)], "1-31", 1),
        ([(0, 10), (0, 50), (-20, 30), (20, 30)], None, 4),
    ],
    ids=["one line", "the other and a stray shot", "one shot", "both"],
)
def test_one_of_two_crossing_lines_is_kept(tmp_path, sources, channels, files):
    across = np.arange(-29, 30, 2)
    spread = {
        "receiver_x": np.r_[np.arange(0, 61, 2), 0 * across + 30],
        "receiver_y": np.r_[np.zeros(31), across],
    }
    for number, (y, x) in enumerate(sources):
        survey = fwi.Survey(source_x=x, source_y=y, source_z=0, receiver_z=0, **spread)
        write_records(tmp_path / f"shot{number}.sgy", "velocity_z", 10, survey=survey)
    if len(sources) > files and os.name == "posix":  # A name must not break out of its comment.
        (tmp_path / "shot4.sgy").rename(tmp_path / "shot4\n[model.sgy")
    said = command("init", tmp_path)
    inputs = inputs_of(tmp_path / "pipeline.toml")
    assert inputs.pipeline.data.channels == channels and inputs.shots.sizes["shot"] == files
    assert ("source_y" in inputs.shots.coords) == ("one line's records" in said) == (not channels)
    assert ('off the line: "shot4' in said) == (files < len(sources))


def test_the_band_begins_above_drift_that_no_quiet_time_measures():
    frequency = np.arange(100.0)
    signal = np.exp(-(((frequency - 30) / 12) ** 2)) + 0.1 * np.exp(-frequency / 20)
    assert 12 <= Spectra(frequency, signal, np.nan * signal).band[0] <= 14
    assert Spectra(frequency, signal, 0 * signal).band[0] < 7


def test_noisy_records_keep_an_octave():
    frequency = np.arange(100.0)
    signal = np.exp(-(((frequency - 30) / 20) ** 2))
    low, high = Spectra(frequency, signal, signal / np.clip(frequency / 12, 1, 4)).band
    assert low < 30 < 2 * low < high


@pytest.mark.parametrize(("speed", "water"), [(1500, True), (1800, False)])
def test_water_is_found_beyond_the_near_field(speed, water):
    offsets = np.arange(10, 3000, 25.0)
    breaks = np.maximum(offsets, 350) / speed
    assert crosses_water(Sample(None, None, None, offsets, breaks)) == water


@pytest.mark.parametrize("records", ["*.sg2", "*0100[1-4].sg2"])
def test_soda_lakes_is_understood_unaided(public, tmp_path, records):
    command("init", *public("field/soda_lakes").glob(records), tmp_path / "soda.toml")
    pipeline = load_pipeline(tmp_path / "soda.toml")
    assert pipeline.data.channels == "1-48"
    assert isinstance(pipeline.data.shots, str) == (records == "*.sg2")
    assert pipeline.model.unknowns == ["vs"] and 9 < pipeline.stage[0].band[0] < 14
    assert all(150 < vs < 400 for _, vs in pipeline.model.vs)


def test_a_streamer_gets_its_water(public, tmp_path):
    command("init", public("formats/viking_small.segy"), tmp_path / "sea.toml")
    inputs = inputs_of(tmp_path / "sea.toml")
    assert inputs.pipeline.model.free_surface and inputs.pipeline.data.spreading == "point"
    assert inputs.pipeline.model.density == "gardner"
    assert 280 < inputs.pipeline.model.water_depth < 375  # The seabed echoes after 0.5 s.
    assert 1500 <= inputs.initial.min() < inputs.initial.max() < 2500


@pytest.mark.parametrize("relief", [0, 6])
def test_unlabelled_land_records_get_geophones_and_a_datum(tmp_path, relief):
    write_records(path := tmp_path / "line.sgy", "pressure", 10)
    with segyio.open(path, "r+", ignore_geometry=True) as file:
        for index, header in enumerate(file.header):
            at = LINE.sources[index // 31, 1], LINE.receivers[index % 31, 1]
            source, receiver = (round(10 * (200 + relief * x / 60)) for x in at)
            header.update({29: 1, 41: receiver, 45: source, 49: 0, 69: -10})
    command("init", tmp_path)
    inputs = inputs_of(tmp_path / "pipeline.toml")
    data, model = inputs.pipeline.data, inputs.pipeline.model
    assert (data.component, data.datum) == ("velocity_z", 200 + relief)
    assert (model.surface, model.free_surface) == (("stations", False) if relief else (None, True))
    assert inputs.job().problem.physics.unknowns == ("vs",)


@pytest.mark.filterwarnings("error:z = 0 is put")
def test_a_tables_relief_gets_its_datum(tmp_path):
    write_records(tmp_path / "line.sgy", "velocity_z", 10)
    rows = [
        f"{source},{200 + source / 10},{receiver},{200 + receiver / 10}\n"
        for source in LINE.sources[:, 1]
        for receiver in LINE.receivers[:, 1]
    ]
    names = "source_x,source_elevation,receiver_x,receiver_elevation\n"
    (tmp_path / "geometry.csv").write_text(names + "".join(rows))
    command("init", tmp_path)
    inputs = inputs_of(tmp_path / "pipeline.toml")
    assert (inputs.pipeline.data.datum, inputs.pipeline.model.surface) == (206, "stations")
    np.testing.assert_allclose(inputs.shots.source_z, 6 - LINE.sources[:, 1] / 10, atol=1e-9)


def test_a_few_traces_are_refused(public, tmp_path):
    with pytest.raises(fwi.InputError, match="Too few traces"):
        command("init", public("formats/1_first_trace.sgy"), tmp_path / "one.toml")


def test_names_that_are_not_records_still_get_the_template(tmp_path):
    (tmp_path / "broken.sgy").write_bytes(b"not a record")
    assert "No pipeline could be proposed" in command("init", tmp_path)
    command("init", tmp_path / "new")
    command("init", tmp_path / "line2.toml")
    for name in ("pipeline.toml", "new/pipeline.toml", "line2.toml"):
        assert (tmp_path / name).read_text(encoding="utf-8") == TEMPLATE
    with pytest.raises(fwi.InputError, match="does not exist"):
        command("init", tmp_path / "missing.sgy", tmp_path / "line3.toml")
    with pytest.raises(fwi.InputError, match="needs spacing and depth"):
        load_pipeline(tmp_path / "line2.toml", ["model.initial=first-breaks"])


def test_the_picture_shades_what_is_muted():
    weights = fwi.Weights(min_offset=5, early_arrivals=0.15, mute_before=[(0, 0), (100, 0.2)])
    offsets, picks = np.array([0, 50, 60]), np.array([0, 0.2, np.nan])
    kept = kept_samples(weights, offsets, np.array([0.05, 0.15, 0.3, 0.4]), picks)
    assert np.argwhere(kept).tolist() == [[1, 1], [1, 2]]
