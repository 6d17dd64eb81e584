"""The default's course for surface waves."""

from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import daskfwi as fwi
from daskfwi.inversion.update import smoothed_with_depth


def plan_of(free):
    recipe, stage = SimpleNamespace(depth_smoothing=0.1), SimpleNamespace(smoothing=None)
    return SimpleNamespace(recipe=recipe, stage=stage, free=free)


@pytest.mark.parametrize("air", [0, 15])
@pytest.mark.parametrize("depth", [20, 40])
def test_smoothing_is_as_wide_as_a_share_of_the_depth_below_the_ground(air, depth):
    rows = np.arange(90)
    spike = (rows == air + depth).astype(float)[None, :, None]
    spread = smoothed_with_depth(spike, plan_of((rows >= air)[:, None])).ravel()
    assert spread.sum() == pytest.approx(1) and not spread[:air].any()
    assert np.sqrt(np.cov(rows, aweights=spread, ddof=0)) == pytest.approx(0.1 * depth, rel=0.1)


def test_that_smoothing_is_its_own_transpose():
    rng = np.random.default_rng(0)
    one, other = rng.normal(size=(2, 2, 50, 7))
    plan = plan_of(np.arange(50)[:, None] >= rng.integers(0, 9, 7))
    there, back = (smoothed_with_depth(part, plan) for part in (one, other))
    assert np.vdot(there, other) == pytest.approx(np.vdot(one, back))


def test_soil_that_thickens_along_the_line_is_found():
    z, x = (xr.DataArray(np.arange(n + 1.0), dims=dim) for dim, n in (("z", 16), ("x", 56)))
    z, x = z.assign_coords(z=z), x.assign_coords(x=x)
    start = xr.Dataset({"velocity": 700 + 0 * z * x, "vs": 210 + 7 * z + 0 * x, "density": 1900.0})
    truth = start.assign(vs=240 + 60 * np.tanh((z - 2.5 - x / 22) / 1.5))
    survey = fwi.Survey(
        source_x=[5, 20, 36, 51], source_z=0, receiver_x=np.arange(4, 53, 3), receiver_z=0
    )
    wavelet = fwi.ricker(16.0, 0.42, 0.004)
    options = {"free_surface": True, "source": "force_z"}
    shots = fwi.simulate(truth, survey, wavelet, record="velocity_z", **options).compute()
    run = fwi.invert(
        shots, start, wavelet, stages=[fwi.Stage(band=(11, 22), iterations=20)], unknowns=["vs"],
        vs_bounds=(160, 400), progress=False, **options,
    )  # fmt: skip
    lit = {"z": slice(0, 9), "x": slice(8, 48)}
    before, after = (abs(vs / truth.vs - 1).sel(lit).mean() for vs in (start.vs, run.vs))
    assert after < 0.4 * before
