"""Resuming and extending a run give the undisturbed result, and other changes are refused."""

import shutil
import tomllib

import numpy as np
import pytest

import daskfwi as fwi
from daskfwi.inversion import plan
from daskfwi.pipeline.inputs import Inputs
from daskfwi.pipeline.schema import load_pipeline


@pytest.fixture
def finished(undisturbed, tmp_path):
    return shutil.copytree(undisturbed, tmp_path / "run")


@pytest.fixture(scope="module")
def inputs(tiny):
    return Inputs(load_pipeline(tiny), tiny)


def stages(*changes):
    """Return the override that replaces the stages with short ones, each changed by some keys."""
    tables = (f"{{ band = [1, 2.5], receivers = 4, refresh = 2, {keys} }}" for keys in changes)
    return f"stage=[{', '.join(tables)}]"


@pytest.mark.parametrize(
    "keys",
    [
        'method = "direct"',
        'method = "lbfgs"',
        'method = "dual"',
        'method = "cg", inner_iterations = 2',
        'damping = "auto"',
    ],
)
def test_resume_in_the_middle_of_an_epoch(keys, run_tiny, tmp_path, assert_same, caplog):
    stage = stages(f"iterations = 4, {keys}")
    run_tiny(tmp_path / "whole", stage)
    # By the third iteration the model has left both the start and the Hessian's background.
    stopped = run_tiny(tmp_path / "parts", stage, stop_after=3)
    assert (stopped.attrs["state"], stopped.sizes["iteration"]) == ("stopped", 3)
    run_tiny(tmp_path / "parts", stage)
    assert_same(tmp_path / "parts", tmp_path / "whole")
    assert not caplog.messages


def test_extension_equals_a_longer_run(run_tiny, tiny, tmp_path, assert_same):
    one_stage = tmp_path / "one.toml"
    one_stage.write_text(tiny.read_text().rpartition("[[stage]]")[0])
    assert len(tomllib.loads(one_stage.read_text())["stage"]) == 1
    out = tmp_path / "run"
    assert run_tiny(out, "stage.iterations=1", pipeline=one_stage).attrs["state"] == "finished"
    assert run_tiny(out, pipeline=one_stage).sizes["iteration"] == 3
    run_tiny(out)
    assert_same(out)


def test_finished_run_is_left_alone(finished, run_tiny):
    checkpoint = (finished / "checkpoint.npz").read_bytes()
    run_tiny(finished)
    assert (finished / "checkpoint.npz").read_bytes() == checkpoint


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("seed=1", "seed: was 0, now 1"),
        ("stage.2.iterations=1", "stage.2.iterations: was 2, now 1"),
        ("stage.1.iterations=4", "stage.1.iterations: was 3, now 4"),
        ("stage.2.damping=0.1", "stage.2.damping: was unset, now 0.1"),
        ("wavelet.ricker=2.1", "wavelet: the contents differ"),
        ("model.initial=[[0, 2010]]", "model.initial: the contents differ"),
        ("survey.source_x=60", "data.geometry: the contents differ"),
        (stages("iterations = 3"), "there were 2 stages, now 1"),
    ],
)
def test_other_changes_are_refused_by_name(change, named, finished, run_tiny, assert_same):
    with pytest.raises(fwi.InputError, match=named):
        run_tiny(finished, change)
    assert_same(finished)


def test_changed_input_file_is_refused(inputs, run_tiny, tmp_path):
    pipeline, shots = tmp_path / "field.toml", inputs.shots.compute()
    pipeline.write_text(
        """
        data.shots = "shots.sgy"
        wavelet.ricker = 2.0
        model = { initial = "start.npy", spacing = 60 }
        stage = [{ band = [1, 2.5], iterations = 1, method = "reduced" }]
        """
    )
    np.save(tmp_path / "start.npy", inputs.initial)
    fwi.write_shots(shots, tmp_path / "shots.sgy")
    run_tiny(tmp_path / "run", pipeline=pipeline)

    shots["pressure"][1, 2, 40] += 1e-3
    fwi.write_shots(shots, tmp_path / "shots.sgy")
    with pytest.raises(fwi.InputError, match=r"data\.shots: the contents differ"):
        run_tiny(tmp_path / "run", pipeline=pipeline)


def test_python_knows_its_shots_however_they_are_chunked(inputs, tmp_path):
    def invert(shots):
        stage = fwi.Stage(band=(1, 2.5), iterations=1, method="reduced")
        options = {"stages": [stage], "out": tmp_path, "progress": False, "report": False}
        return fwi.invert(shots, inputs.initial, inputs.wavelet, **options)

    shots = inputs.shots.compute()
    invert(shots)
    assert invert(shots.chunk(shot=1, receiver=2, time=30)).attrs["state"] == "finished"
    shots["pressure"][0, 3, 40] += 1e-3
    with pytest.raises(fwi.InputError, match=r"data\.shots: the contents differ"):
        invert(shots.chunk(shot=1, receiver=1))


def test_a_run_that_was_begun_on_another_grid_is_refused_and_kept(run_tiny, tmp_path, monkeypatch):
    run_tiny(tmp_path, stop_after=1)
    usual = plan.stage_grid
    monkeypatch.setattr(plan, "stage_grid", lambda *given: usual(*given).with_spacing((41.0, 41.0)))
    with pytest.raises(fwi.StoreError, match="another grid"):
        run_tiny(tmp_path)
    assert fwi.open_run(tmp_path).sizes["iteration"] == 1
