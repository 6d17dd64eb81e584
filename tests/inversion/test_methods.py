"""Every method and option through the same graph, each by its defining property."""

from dataclasses import replace

import dask
import numpy as np
import pytest

import daskfwi as fwi
from daskfwi.inversion.control import safeguard
from daskfwi.inversion.control.control import Control
from daskfwi.inversion.deblurring import Deblurring
from daskfwi.inversion.iteration import iteration_graph
from daskfwi.inversion.methods.lbfgs import evaluate
from daskfwi.inversion.methods.table import METHODS
from daskfwi.inversion.plan import plan_stage
from daskfwi.inversion.problem import pose
from daskfwi.inversion.stage import Resources, StageRunner
from daskfwi.inversion.state import State
from daskfwi.inversion.update import denoise


def change(run):
    return (run.velocity - run.initial_velocity).values


def likeness(one, other):
    return np.vdot(one, other) / np.linalg.norm(one) / np.linalg.norm(other)


def test_we_recover_a_model_on_which_reduced_fwi_skips_cycles(make_toy):
    toy = make_toy(size=49, contrast=520, sources=8, receivers=36, duration=2.4)
    ours = toy.invert({"iterations": 36})
    assert ours.misfit[-1] < ours.misfit[0] / 10
    assert ours.model_error[-1] < toy.start_error / 3
    assert ours.extension_energy.min() < 0.1 and ours.verdict == "good"
    for method in ("reduced", "lbfgs"):
        reduced = toy.invert({"iterations": 18, "method": method})
        assert reduced.misfit[-1] < reduced.misfit[0]
        assert reduced.model_error[-1] > 0.999 * toy.start_error and reduced.verdict != "good"


@pytest.mark.parametrize(
    ("method", "each_shot"),
    [("direct", 4), ("scalar", 6), ("reduced", 4), ("cg", 10), ("gmres", 12), ("direct-cg", 10),
     ("direct-gmres", 12), ("exact", 4), ("sparse", 4), ("dual", 4), ("lbfgs", 2)],
)  # fmt: skip
def test_each_method_improves_the_model_at_its_stated_cost(toy, method, each_shot):
    keys = {"inner_iterations": 3, "receivers": 10, "recipe": "paper", "warmup": 36}
    keys = {key: value if key in METHODS[method].keys else None for key, value in keys.items()}
    run = toy.invert({"method": method} | keys)
    assert run.simulations[-1] == 4 * each_shot
    assert run.misfit[-1] < 0.9 * run.misfit[0]
    assert likeness(change(run), toy.truth.values - 2000) > 0.4


def test_a_key_that_a_method_does_not_use_is_named(toy):
    with pytest.warns(UserWarning, match="'lbfgs' of stage 1 does not use receivers, warmup"):
        toy.invert({"method": "lbfgs", "receivers": 5, "iterations": 1})


def test_lbfgs_takes_smoothing_and_step_and_refits_an_estimated_wavelet(toy):
    def run(wavelet=toy.wavelet, **keys):
        keys = {"method": "lbfgs", "iterations": 1, "warmup": None} | keys
        return toy.invert(keys, wavelet=wavelet)

    plain = change(run())
    assert np.abs(change(run(step=0.5))).max() == pytest.approx(np.abs(plain).max() / 2, rel=0.03)
    assert np.diff(change(run(smoothing=300.0)), 2).std() < np.diff(plain, 2).std() / 2
    once, often = (run(None, iterations=6, refresh=every) for every in (7, 2))
    assert often.misfit[-1] < 0.9 * once.misfit[-1] and not often.wavelet.equals(once.wavelet)


def test_the_direct_inverse_gives_nearly_the_update_of_an_exact_solve(toy):
    direct, exact, converged = (
        change(
            toy.invert(
                {
                    "method": method,
                    "iterations": 1,
                    "inner_iterations": 40,
                    "receivers": 20,
                    "recipe": "paper",
                }
            )
        )
        for method in ("direct", "exact", "direct-cg")
    )
    assert likeness(direct, converged) > 0.97
    assert likeness(exact, converged) > 0.995


def test_multipliers_matter_from_the_second_iteration_on(toy, reference):
    without = toy.invert({"multipliers": False})
    np.testing.assert_array_equal(without.velocity_history[1], reference.velocity_history[1])
    assert np.abs(without.velocity_history[2] - reference.velocity_history[2]).max() > 0.01


def test_schedule_refresh_and_dual_form_build_hessians_when_they_should(toy):
    shared = {"receivers": 7, "refresh": 2, "iterations": 6, "damping": 1e-3}
    scheduled = toy.invert(shared | {"scalar_after": 4})
    assert scheduled.simulations.values.tolist() == [8 + 16 + 7, 16, 16 + 7, 16, 24, 24]
    dual = toy.invert(shared | {"method": "dual", "refresh": 6, "recipe": "paper"})
    assert dual.simulations.values.tolist() == [4 + 12 + 7] + [16] * 5
    assert dual.misfit[-1] < dual.misfit[0] / 3


def test_stages_change_grid_and_cycles_repeat_them(toy):
    stages = [fwi.Stage(band=(2, 4), iterations=3), fwi.Stage(band=(3, 7), iterations=2)]
    run = toy.invert(stages=stages, cycles=2)
    assert run.stage.values.tolist() == [1, 1, 1, 2, 2, 3, 3, 3, 4, 4]
    assert run.velocity.shape == toy.truth.shape
    assert run.misfit[8] < run.misfit[3] and run.misfit[5] < run.misfit[0] / 3
    assert run.model_error[-1] < toy.start_error


def test_green_functions_in_memory_stored_or_compressed_give_the_same_model(toy, reference):
    np.testing.assert_array_equal(toy.invert({"greens": "store"}).velocity, reference.velocity)
    small = toy.invert({"greens": "store", "compression": "dct", "keep_bits": 3})
    assert 0.999 < likeness(change(small), change(reference)) < 1


def test_the_seed_draws_the_receivers(toy):
    one, again, other = (
        change(toy.invert({"receivers": 6, "iterations": 1}, seed=seed)) for seed in (1, 1, 2)
    )
    assert np.array_equal(one, again) and not np.array_equal(one, other)


def test_bounds_and_a_sloping_seabed_hold(toy):
    depth = toy.truth.x / 4 + 100
    run = toy.invert(bounds=(1995, 2020), water_depth=depth)
    assert run.velocity.min() >= 1995 and run.velocity.max() == 2020
    assert (run.velocity.where(run.z <= depth, 2000) == 2000).all()


def test_a_step_that_diverges_is_caught_and_the_best_model_kept(toy):
    run = toy.invert({"step": 40.0, "iterations": 8})
    assert run.misfit.max() > 2 * run.misfit[0]
    again = toy.invert({"iterations": 1}, model=run.velocity)
    assert again.misfit[0] <= 1.3 * run.misfit[0]


def test_the_safeguard_halves_multipliers_on_a_rise_and_restarts_on_a_runaway():
    best, latest = np.zeros(1), np.ones(1)
    state = State(latest, latest, best, Control(best, best_misfit=0.1, recent_misfit=0.1))
    calm, risen, wild = (
        safeguard.back_off(state.steered(misfit=misfit)) for misfit in (0.12, 0.2, 0.9)
    )
    assert [each.control.multiplier_scale for each in (calm, risen, wild)] == [1, 0.5, 0]
    assert risen.model is latest and wild.model is best and wild.control.step < 1


def test_stopping_rules(toy, reference):
    assert toy.invert({"target_misfit": float(reference.misfit[2])}).sizes["iteration"] == 3
    stalled = toy.invert({"patience": 2, "iterations": 20, "step": 1e-6})
    assert stalled.sizes["iteration"] <= 4 and stalled.state == "finished"


def test_total_variation_removes_noise_and_keeps_an_edge(toy, reference):
    edge = np.repeat([[0.0] * 15 + [1.0] * 15], 20, axis=0)
    cleaned = denoise(edge + np.random.default_rng(0).normal(0, 0.1, edge.shape), 0.15)
    assert np.std(cleaned - edge) < 0.04 and np.mean(cleaned[:, 15] - cleaned[:, 14]) > 0.85
    for stage in ({"total_variation": 0.02}, {"smoothing": 1500.0}):
        assert (
            np.abs(np.diff(change(toy.invert(stage)), axis=0)).sum()
            < np.abs(np.diff(change(reference), axis=0)).sum()
        )


@pytest.fixture
def runner(toy, tmp_path):
    problem = pose(toy.shots, toy.start, toy.wavelet, bounds=(1700, 3000))
    plan = plan_stage(
        problem, fwi.Stage(band=(3, 7), iterations=1, method="lbfgs", spacing=60.0), 1
    )
    return StageRunner(problem, plan, str(tmp_path), Resources(dask.compute, 2**30))


@pytest.mark.parametrize("more", [{}, {"fits_decay": 1}], ids=["plain", "with the decay fitted"])
def test_gradient_passes_a_taylor_test(runner, toy, more):
    state = runner.start(runner.plan.physics.start)
    gain = np.linspace(1, 5, runner.plan.time_axis.count + 1)
    state, (z, x) = (
        replace(state, memory={"whitening": gain, "prior": 0} | more),
        runner.plan.grid.coords.values(),
    )
    blob = np.exp(-(((x - 700) / 200) ** 2) - ((z[:, None] - 1000) / 200) ** 2)
    direction = state.model * blob
    base, _ = evaluate(state, runner)
    slope = np.vdot(base["gradient"], direction)
    remainders = [
        evaluate(replace(state, model=state.model + size * direction), runner)[0]["objective"]
        - base["objective"]
        - size * slope
        for size in (0.032, 0.016, 0.008, 0.004)
    ]
    assert np.log2(np.divide(remainders[:-1], remainders[1:])) == pytest.approx(2, abs=0.15)


def test_an_iteration_is_a_lazy_labelled_graph(runner, toy):
    work = runner.shared(runner.start(runner.plan.physics.start), runner.plan.method)
    graph = iteration_graph(work, Deblurring(), 0)
    assert (
        graph.numerator.chunks and graph.numerator.dims[1:] == ("z", "x") and graph.x.units == "m"
    )
    assert graph.compute().totals.sel(total="simulations") == 8
