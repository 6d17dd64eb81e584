"""The fluid's kernel against its plain twin, its stability, and its exact derivatives."""

import numpy as np
import pytest

from daskfwi.errors import InputError
from daskfwi.physics.acoustic.physics import Acoustic
from daskfwi.physics.viscoacoustic.physics import Viscoacoustic
from daskfwi.physics.viscoacoustic.reference import propagate
from daskfwi.waves import taps
from daskfwi.waves.grid import Grid
from daskfwi.waves.ports import SnapshotRecorder, VolumeSource
from daskfwi.waves.simd import LANES
from daskfwi.waves.spectra import band_pass
from daskfwi.waves.time_axis import TimeAxis

BOUNDS = {"velocity": (1500, 3000), "density": (1000, 3000)}
GRIDS = {
    "2D": Grid((13, 21), (10.0, 12.0), (5.0, -30.0)),
    "2D surface": Grid((14, 35), (10.0, 10.0), (0.0, 0.0), free_surface=True),
    "3D": Grid((9, 6, 7), (10.0, 9.0, 12.0), (0.0, 0.0, 0.0), free_surface=True),
}


def rough(grid, q=True, relief=False, **fields):
    """Return an earth in which no node resembles its neighbours."""
    draw = np.random.default_rng(1).uniform
    earth = {name: draw(*limits, grid.shape) for name, limits in BOUNDS.items()}
    earth |= {"q": draw(10, 100, grid.shape)} if q else {}
    surface = grid.origin[0] + draw(0, 45, grid.shape[1:]) if relief else None
    return Viscoacoustic(grid, earth, BOUNDS, band=(5, 35), surface=surface, **fields)


def operator_of(physics, every, count, **options):
    time_axis = TimeAxis(physics.longest_step, every, count, 0.0)
    return physics.operator(physics.start, time_axis, **options)


@pytest.mark.parametrize(
    ("grid", "q", "relief", "dtype"),
    [
        ("2D", True, True, np.float64),
        ("2D", False, False, np.float32),
        ("2D surface", True, False, np.float32),
        ("3D", True, True, np.float64),
    ],
)
def test_kernel_equals_its_plain_twin(grid, q, relief, dtype):
    grid = GRIDS[grid]
    operator = operator_of(rough(grid, q, relief), 1, 50, dtype=dtype, threads=2)
    forcing = np.random.default_rng(2).standard_normal((50, *grid.shape))
    volume, pick = operator.volume, taps.pick(1)
    fields = operator.blank_field(), operator.blank_field()
    source = VolumeSource(volume, operator.field(forcing[:, None]), pick, operator.taper)
    plain, accelerated = (SnapshotRecorder(volume, field, pick) for field in fields)
    operator.propagator.run([source], [plain], acceleration=accelerated)
    tolerance = 1e-12 if dtype is np.float64 else 3e-5
    for field, expected in zip(fields, propagate(operator.propagator, forcing), strict=True):
        error = operator.values(field)[:, 0] - expected
        assert np.abs(error).max() < tolerance * np.abs(expected).max()


@pytest.mark.parametrize(
    ("q", "fields"),
    [(True, {}), (False, {"unknowns": ("velocity", "density"), "source": "force_z"})],
    ids=["Q", "unknown density"],
)
def test_leaving_the_unreached_nodes_at_rest_changes_nothing(q, fields):
    physics = rough(Grid((90, 260), (10.0, 10.0), (0.0, 0.0)), q, relief=True, **fields)

    def results(faint):
        generator, operator = np.random.default_rng(2), operator_of(physics, 3, 60, dtype=float)
        operator.propagator.faint *= faint
        receivers, wavelet = generator.uniform(50, (500, 2300), (30, 2)), generator.normal(size=60)
        shot = operator.shot(np.array([70.0, 700]), receivers, wavelet)
        traces, acceleration = shot.predict_and_accelerate()
        sums = shot.correlate(generator.standard_normal((30, 60)), acceleration)
        return np.diff(acceleration.lit).prod(axis=1).sum(), traces, *sums[0], *sums[1]

    (fewer, *found), (every, *expected) = results(1), results(-1)
    assert fewer < 0.8 * every
    for ours, theirs in zip(found, expected, strict=True):
        assert np.abs(ours - theirs).max() < 1e-13 * np.abs(theirs).max()


@pytest.mark.parametrize("free_surface", [False, True])
def test_any_constant_density_gives_the_acoustic_pressure(free_surface):
    grid = Grid((20, 25), (10.0, 10.0), (0.0, 0.0), free_surface)
    velocity = rough(grid).earth["velocity"]
    receivers, wavelet = np.array([[13.0, 200], [150, 37]]), np.sin(np.arange(60)) * np.hanning(60)
    plain, dense = (
        operator_of(physics, 3, 60).shot(np.array([22.0, 55]), receivers, wavelet).predict()
        for physics in (
            Acoustic(grid, {"velocity": velocity}, BOUNDS),
            Viscoacoustic(grid, {"velocity": velocity, "density": 0 * velocity + 2345}, BOUNDS),
        )
    )
    np.testing.assert_allclose(dense, plain, rtol=0, atol=1e-5 * np.abs(plain).max())


@pytest.mark.parametrize("q", [False, True])
@pytest.mark.parametrize("relief", [False, True])
def test_the_roughest_earth_at_the_longest_step_stays_stable(q, relief):
    grid = GRIDS["2D surface"]
    physics = rough(grid, q, relief)
    physics.earth["velocity"][:] = 3000
    physics.earth["density"][:] = np.random.default_rng(3).choice([800, 4800], grid.shape)
    wavelet = np.zeros(8000)
    wavelet[10:13] = 1, -2, 1
    shot = operator_of(physics, 5, 8000).shot(
        np.array([63.0, 50]), np.array([[71.0, 200]]), wavelet
    )
    trace = np.abs(shot.predict()[0])
    assert trace[-1000:].max() <= trace[3000:4000].max() < 0.2 * trace.max()


@pytest.mark.parametrize(
    "fields",
    [
        {"unknowns": ("velocity", "density"), "components": ("pressure", "velocity_z")},
        {"unknowns": ("density",), "source": "force_x", "components": ("velocity_z",)},
        {"gardner": True, "exchanged": True},
    ],
    ids=["both", "force", "Gardner"],
)
def test_the_gradient_is_right_at_stations_and_under_topography(fields):
    grid = Grid((24, 30), (10.0, 10.0), (0.0, 0.0))
    physics = rough(grid, relief=True, **fields)
    time_axis = TimeAxis.covering(-0.25, 0.6, 40, physics.longest_step)
    wavelet = time_axis.from_data(np.arange(2) * 0.005, lambda f: band_pass(f, (12, 28)))[0]
    components = np.arange(3) % len(physics.components)
    receivers = np.array([[52.0, 183], [127, 171], [140, 100]])

    def shot(model):
        operator = physics.operator(model, time_axis, dtype=np.float64)
        return operator.shot(np.array([64.0, 92]), receivers, wavelet, components)

    predicted, acceleration = shot(physics.start).predict_and_accelerate()
    traces = np.roll(predicted, 1, axis=1) / np.sum(predicted**2, axis=1, keepdims=True)
    numerator, _ = shot(physics.start).correlate(traces, acceleration)
    for unknown in range(len(physics.unknowns)):
        direction = np.zeros_like(physics.start)
        direction[unknown, 1:-5, 5:-5] = np.random.default_rng(4).standard_normal((18, 20))
        direction *= 1e-4 * physics.start
        above, below = (shot(physics.start + sign * direction).predict() for sign in (1, -1))
        slope = np.vdot(above - below, traces) / 2 * time_axis.interval
        assert slope == pytest.approx(-np.vdot(numerator, direction) * grid.cell, rel=2e-3, abs=0)


def test_a_source_just_above_the_seabed_stays_in_water_on_a_coarse_grid():
    fine = Grid((41, 9), (5.0, 5.0), (0.0, 0.0))
    density = np.where(fine.coords["z"][:, None] < 100, 1000.0, 2000) + np.zeros(9)
    physics = Viscoacoustic(fine, {"velocity": 0 * density + 2000, "density": density}, BOUNDS)
    operator = operator_of(physics.on(fine.with_spacing((20.0, 20.0))), 1, 2)
    points = operator.source(np.array([92.0, 20])).points
    uniform = operator.propagator._stored(operator.propagator.root).reshape(-1, LANES)
    assert points.sample(uniform[points.nodes // LANES].reshape(1, -1)) == pytest.approx(1e-3, 0.01)


def test_water_stays_water_under_gardners_rule():
    grid = Grid((3, 1), (10.0, 10.0), (0.0, 0.0))
    earth = {"velocity": np.array([[1500.0], [1800], [1500]])}
    physics = Viscoacoustic(grid, earth, BOUNDS, gardner=True)
    model = np.full((1, 3, 1), 2401.0**-2)
    density = physics.operator(model, TimeAxis(1e-3, 1, 2, 0)).density
    np.testing.assert_allclose(density[:, 0], [1000, 310 * 7, 310 * 7])


@pytest.mark.parametrize(
    ("earth", "fields", "message"),
    [
        ({"density": [[1.2], [2000]]}, {}, "Air is modelled by"),
        ({"density": [[0], [2000]]}, {}, "density must be positive"),
        ({"q": [[np.nan], [20]]}, {}, "q must be positive"),
        ({}, {"surface": np.array([50.0])}, "below the whole model"),
        ({}, {"gardner": True, "unknowns": ("density",)}, "Choose one"),
    ],
)
def test_an_impossible_earth_is_refused(earth, fields, message):
    earth = {name: np.array(v, float) for name, v in ({"velocity": [[2e3]] * 2} | earth).items()}
    with pytest.raises(InputError, match=message):
        Viscoacoustic(Grid((2, 1), (10.0, 10.0), (0.0, 0.0)), earth, BOUNDS, **fields)
