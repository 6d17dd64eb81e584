"""The elastic kernel against its plain twin, and its stability over long records."""

from dataclasses import replace

import numpy as np
import pytest

from daskfwi.physics.elastic.physics import Elastic
from daskfwi.physics.elastic.reference import propagate
from daskfwi.waves import taps
from daskfwi.waves.grid import Grid
from daskfwi.waves.ports import SnapshotRecorder, VolumeSource
from daskfwi.waves.time_axis import TimeAxis

ALL = ("velocity", "vs", "density")


def rough(shape, free_surface=False, surface=None, q=False):
    """Return an earth of random rock, with a pocket of water."""
    generator = np.random.default_rng(0)
    velocity, vs, density, quality = generator.uniform(1, 1.5, (4, *shape))
    earth = {"velocity": 2000 * velocity, "vs": 900 * vs, "density": 1800 * density}
    earth["vs"][:5, :9] = 0
    earth |= {"q": 20 * quality} if q else {}
    bounds = {"velocity": (1500, 3000), "vs": (500, 1500), "density": (1700, 2800)}
    grid = Grid(shape, (8.0, 10.0), (0.0, 0.0), free_surface)
    return Elastic(grid, earth, bounds, ALL, band=(3, 30), surface=surface)


@pytest.mark.parametrize(
    "options",
    [{}, {"free_surface": True, "q": True}, {"surface": 12 + 10 * np.sin(np.arange(37) / 4)}],
    ids=["plain", "free surface and Q", "topography"],
)
def test_the_kernel_equals_its_plain_twin(options):
    physics = rough((14, 37), **options)
    axis = TimeAxis(physics.longest_step, 1, 200, 0.0)
    operator = physics.operator(physics.start, axis, dtype=np.float64)
    forcing = np.random.default_rng(1).standard_normal((axis.count, 5, 14, 37))
    forcing[:, 1:3, :6, :10] = 0
    result, volume = operator.blank_field(), operator.volume
    source = VolumeSource(volume, operator.field(forcing), taps.pick(1), 1.0)
    operator.propagator.run([source], SnapshotRecorder(volume, result, taps.pick(1)))
    expected = propagate(physics.mesh, operator.propagator.medium, forcing * axis.step)
    assert np.abs(operator.values(result) - expected).max() < 1e-11 * np.abs(expected).max()


@pytest.mark.parametrize(
    ("top", "below", "surface"),
    [
        ((2000, 200, 2000), (2000, 200, 2000), None),
        ((700, 200, 1600), (3000, 1700, 2500), None),
        ((1500, 0, 1000), (3000, 1700, 2500), None),
        ((900, 300, 1700), (2500, 1400, 2300), 30 + 30 * np.sin(np.arange(28) / 4)),
        ((3000, 2500, 2500), (3000, 2500, 2500), 30 + 30 * np.sin(np.arange(28) / 2)),
    ],
    ids=["vp / vs of ten", "soil on rock", "sea on rock", "hills", "steep and fast"],
)
def test_nothing_grows_in_a_long_record_at_the_longest_step(top, below, surface):
    """Layers guide waves that a perfectly matched layer alone would amplify without end."""
    shallow = np.arange(20)[:, None] < np.full(28, 6)
    earth = {name: np.where(shallow, a, b) for name, a, b in zip(ALL, top, below, strict=True)}
    grid, bounds = Grid((20, 28), (10.0, 10.0), (0.0, 0.0), True), {"velocity": (500, below[0])}
    physics = Elastic(
        grid, earth, bounds, components=("velocity_z",), source="force_z", surface=surface
    )
    wavelet = np.zeros(20_000)
    wavelet[20:60] = np.diff(np.pad(np.random.default_rng(0).standard_normal(38), 2), 2)
    operator = physics.operator(physics.start, TimeAxis(physics.longest_step, 1, len(wavelet), 0))
    traces = operator.shot(np.array([75, 33]), np.array([[65, 10], [80, 250]]), wavelet).predict()
    first, second, _, last = (traces.reshape(2, 4, -1) ** 2).sum(axis=(0, 2))
    assert last < 1.01 * second < first  # A wave that is trapped in a hill rings on, unchanged.


@pytest.mark.parametrize(
    "options",
    [{"source": "force_z"}, {"q": True}, {"surface": 12 + 10 * np.sin(np.arange(240) / 4)}],
    ids=["force", "Q", "topography"],
)
def test_leaving_the_unreached_nodes_at_rest_changes_nothing(options):
    physics = rough((70, 240), surface=options.get("surface"), q="q" in options)
    physics = replace(
        physics, source=options.get("source", "pressure"), components=("pressure", "velocity_x")
    )

    def results(faint):
        generator, axis = np.random.default_rng(2), TimeAxis(physics.longest_step, 3, 60, 0.0)
        operator = physics.operator(physics.start, axis, dtype=np.float64)
        operator.propagator.faint *= faint
        receivers, wavelet = generator.uniform(40, (500, 2300), (30, 2)), generator.normal(size=60)
        shot = operator.shot(np.array([60.0, 700]), receivers, wavelet, np.arange(30) % 2)
        traces, rates = shot.predict_and_accelerate()
        sums = shot.correlate(generator.standard_normal((30, 60)), rates)
        return np.diff(rates.lit).prod(axis=1).sum(), traces, *sums[0], *sums[1]

    (fewer, *found), (every, *expected) = results(1), results(-1)
    assert fewer < 0.8 * every
    for ours, theirs in zip(found, expected, strict=True):
        assert np.abs(ours - theirs).max() < 1e-13 * np.abs(theirs).max()
