"""Each physics from `simulate` to a finished run: stores, reciprocity, resume and workers."""

from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from distributed import Client

import daskfwi as fwi
from daskfwi.inversion.problem import pose
from daskfwi.runs import estimate
from daskfwi.runs.invert import Job

Z, X = 10.0 * np.arange(20), 10.0 * np.arange(36)
ONES = xr.DataArray(np.ones((len(Z), len(X))), {"z": Z, "x": X})
BODY = np.exp(-((ONES.z - 90) ** 2 + (ONES.x - 175) ** 2) / 45**2)
WAVELET = fwi.ricker(10.0, 0.6, 0.008)
CASES = {
    "density and q": {
        "earth": {"velocity": 1000 * ONES, "density": 1500 + 4 * ONES.z, "q": 40},
        "unknowns": ["velocity", "density"],
    },
    "elastic with relief": {
        "earth": {"velocity": 1800 * ONES, "vs": 1000, "density": 1900},
        "unknowns": ["vs"],
        "record": "velocity_z",
        "options": {"source": "force_z", "surface": [(0, 25), (350, 5)]},
    },
}


class Stop(Exception):
    pass


@pytest.fixture(scope="module", params=CASES)
def case(request):
    case = CASES[request.param]
    start, options, unknowns = xr.Dataset(case["earth"]), case.get("options", {}), case["unknowns"]
    true = start.assign({name: start[name] * (1 + 0.06 * BODY) for name in unknowns})
    survey = fwi.Survey(
        source_x=[60, 175, 290],
        source_z=30,
        receiver_x=[40, 130, 220, 310],
        receiver_z=160,
    )
    record = case.get("record", "pressure")
    shots = fwi.simulate(true, survey, WAVELET, record=record, spacing=10, **options).compute()

    def invert(stage=(), **keys):
        stage = fwi.Stage(band=(6, 18), **{"iterations": 3, "refresh": 2, **dict(stage)})
        keys = options | {"unknowns": unknowns, "true_model": true, "stages": [stage]} | keys
        return fwi.invert(
            shots, keys.pop("start", start), WAVELET, progress=False, report=False, **keys
        )

    problem = pose(shots, start, WAVELET, unknowns=unknowns, **options)
    return SimpleNamespace(
        invert=invert, run=invert(), start=start, unknowns=unknowns, problem=problem
    )


def change(run, name):
    return (run[name] - run[f"initial_{name}"]).values.ravel()


def test_the_unknowns_move_towards_the_truth_and_the_rest_stays(case):
    run = case.run
    assert run.misfit[-1] < 0.7 * run.misfit[0]
    assert np.corrcoef(change(run, case.unknowns[0]), BODY.values.ravel())[0, 1] > 0.3
    for name in case.start:
        assert change(run, name).any() == (name in case.unknowns)
        np.testing.assert_allclose(run[f"initial_{name}"], case.start[name] * ONES, rtol=1e-6)
    for name in case.unknowns:
        history = run[f"{name}_history"]
        np.testing.assert_array_equal(history[[0, -1]], [run[f"initial_{name}"], run[name]])
    if "surface" in run:
        assert not change(run.where(run.z < run.surface, 0), "vs").any()


def test_the_estimated_time_follows_the_trial_and_the_iterations(case, monkeypatch):
    def predicted(trial, iterations):
        monkeypatch.setattr(estimate, "_cpu_seconds", lambda work: (work(), trial)[1])
        stage = fwi.Stage(band=(6, 18), iterations=iterations, method="reduced")
        job = Job.of(case.problem, [stage], 1, "", None)
        return estimate.seconds(job.problem, job.plans, 1)[1]

    # The trial has three simulations of this whole model, and an iteration four for each shot.
    slow, quick = (predicted(trial, 20) - predicted(trial, 10) for trial in (3.0, 1.0))
    assert slow - quick == pytest.approx(10 * 4 * 3 * (3.0 - 1.0) / 3)


def test_findings_suggest_only_the_physics_that_a_run_lacks(case):
    finding = case.invert({"iterations": 1}).attrs["findings"][0]
    for key in ("vs", "density", "q"):
        assert (f"`{key}`" in finding) == (key not in case.start)
    assert ("`free_surface`" in finding) == ("surface" not in case.run)


@pytest.mark.parametrize("compression", ["dct", "sketch"])
def test_stored_and_compressed_green_functions_give_a_like_model(case, compression):
    run, name = case.invert({"greens": "store", "compression": compression}), case.unknowns[0]
    assert np.corrcoef(change(run, name), change(case.run, name))[0, 1] > 0.9


@pytest.mark.parametrize(
    "method", ["scalar", "cg", "lbfgs", "split-gauss-newton", "matched-source", "matching-filter"]
)
def test_other_methods_move_towards_the_truth(case, method):
    stage = {"method": method, "iterations": 2, "refresh": 5}
    run = case.invert(stage | ({"inner_iterations": 2} if method == "cg" else {}))
    assert run.misfit[-1] < run.misfit[0]
    assert np.corrcoef(change(run, case.unknowns[0]), BODY.values.ravel())[0, 1] > 0.2


@pytest.mark.parametrize("method", ["dual", "contrast-source"])
def test_methods_that_keep_wavefields_refuse_only_an_unknown_density(case, method):
    if "density" in case.unknowns:
        with pytest.raises(fwi.InputError, match="take density out of the unknowns"):
            case.invert({"method": method})
    else:
        run = case.invert({"method": method})
        assert run.misfit[-1] < run.misfit[0]


def test_reciprocity_leaves_the_residual_as_it_is(case):
    run = case.invert({"iterations": 1}, reciprocity=True)
    assert float(run.misfit[0]) == pytest.approx(float(case.run.misfit[0]), rel=0.05)


def test_a_stopped_run_resumes_on_workers_but_not_in_another_earth(case, tmp_path):
    def stop(run):
        raise Stop

    with pytest.raises(Stop):
        case.invert(out=tmp_path, callback=stop)
    with pytest.raises(fwi.InputError, match=r"model\.density: the contents differ"):
        case.invert(out=tmp_path, start=case.start.assign(density=case.start.density + 1))
    with Client(
        n_workers=2, threads_per_worker=1, processes=False, dashboard_address="127.0.0.1:0"
    ):
        run = case.invert(out=tmp_path)
    names = ["misfit", *case.start, *(f"{name}_history" for name in case.unknowns)]
    xr.testing.assert_equal(run[names].load(), case.run[names].load())


def test_a_constant_density_gives_the_pressure_of_a_velocity_alone():
    velocity = 1000 + 300 * BODY + 200 * (ONES.z > 120)
    survey = fwi.Survey(source_x=60, source_z=30, receiver_x=[130, 310], receiver_z=160)
    plain = fwi.simulate(velocity, survey, WAVELET).pressure.values
    dense = fwi.simulate(xr.Dataset({"velocity": velocity, "density": 2300}), survey, WAVELET)
    np.testing.assert_allclose(dense.pressure, plain, atol=1e-4 * np.abs(plain).max())


def test_a_cube_with_gardners_density_and_q_is_inverted():
    ones = xr.DataArray(np.ones((12, 10, 12)), {"z": Z[:12], "y": X[:10], "x": X[:12]})
    body = np.exp(-((ones.z - 55) ** 2 + (ones.y - 45) ** 2 + (ones.x - 55) ** 2) / 30**2)
    start = xr.Dataset({"velocity": 1000 * ones, "density": "gardner", "q": 30})
    true = start.assign(velocity=1000 + 60 * body)
    sources = {"source_x": [30, 80], "source_y": 45, "source_z": 10}
    survey = fwi.Survey(**sources, receiver_x=[20, 55, 90], receiver_y=45, receiver_z=100)
    shots = fwi.simulate(true, survey, WAVELET, spacing=10).compute()
    stages = [fwi.Stage(band=(6, 18), iterations=3, warmup=0)]
    run = fwi.invert(
        shots, start, WAVELET, stages=stages, bounds=(900, 1100), progress=False, report=False
    )
    assert run.misfit.min() < 0.5 * run.misfit[0]
    assert np.corrcoef(change(run, "velocity"), body.values.ravel())[0, 1] > 0.3
    np.testing.assert_allclose(run.density, 310 * run.velocity**0.25, rtol=1e-5)
