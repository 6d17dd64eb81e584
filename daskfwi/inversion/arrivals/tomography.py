"""Fits a smooth velocity model to first breaks, as the start of a waveform inversion.

The unknowns are ln(velocity) at coarse nodes that hang from the ground or the seabed. From the
best constant gradient, Gauss-Newton steps lower a robust misfit plus a penalty on roughness, which
is relaxed step by step.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import optimize, sparse
from scipy.sparse.linalg import lsmr

from daskfwi.core.survey import Survey
from daskfwi.core.topography import depth_at_points
from daskfwi.errors import InputError
from daskfwi.inversion.arrivals.picking import evenly
from daskfwi.inversion.arrivals.rays import Traveltimes, interpolation
from daskfwi.waves.grid import Grid

WATER_VELOCITY = 1500.0
_FEWEST_PICKS, _MOST_PICKS, _MOST_SHOTS = 8, 2000, 32
_SOLVER_NODES = {2: 12_000, 3: 60_000}
_ROWS, _COLUMNS = 24, {2: 32, 3: 10}  # of the unknowns
_ROUGHNESS = (30, 10, 3, 1, 1, 1)  # its weight in each step
_LATERAL, _VERTICAL = 3e-3, 2e-4  # weights of the slope along the ground, and of the bend in depth
_LONGEST_STEP = 0.7  # in ln(velocity)
_SLOWEST = 0.75  # of the lowest ratio of offset to traveltime
_FASTEST = 12_000  # m/s: a pick that needs more is wrong
_LATEST = 1.03  # of the direct wave's traveltime, if the stations are in water
_MARGINS = (0.8, 1.3)  # of the proposed bounds, on the lowest and highest velocity


@dataclass(frozen=True)
class Start:
    """A fitted velocity in m/s, bounds that suit it, and its RMS misfit in seconds."""

    velocity: NDArray
    bounds: tuple[float, float]
    misfit: float


def fit_start(
    picks: NDArray,
    survey: Survey,
    grid: Grid,
    ground: xr.DataArray | None = None,
    water: bool = False,
    bounds: tuple[float, float] | None = None,
) -> Start:
    """Fit traveltimes (shot, receiver) in seconds, which may be NaN.

    `ground` is the depth of the ground, if that is not the grid's top. Above it lies `water`, or
    else the ground's own velocity goes on.
    """
    sources, shot, receivers, times = _chosen(picks, survey, water)
    offsets = np.linalg.norm(receivers - sources[shot], axis=1)
    fine = _solver_grid(grid)
    low, high = bounds or (0.0, np.inf)
    # A thin and very slow skin would fit a little better, and cost the inversion a far finer grid.
    slowest = WATER_VELOCITY if water else _SLOWEST * np.quantile(offsets / times, 0.01)
    mesh = _Mesh(grid, ground, water, (min(max(low, slowest), high), high))
    onto, wet = mesh.onto(fine)
    prior = np.repeat(_gradient(offsets, times, mesh.axes[0]), mesh.size // mesh.shape[0])
    roughness, scale = mesh.roughness(), np.sqrt(np.mean(times**2) * len(times))

    def trial(model: NDArray) -> tuple[Traveltimes, NDArray]:
        arrivals = Traveltimes(mesh.velocity(model, onto, wet).reshape(fine.shape), fine, sources)
        return arrivals, (times - arrivals.at(shot, receivers)) / scale

    model = mesh.limited(prior)
    arrivals, residual = trial(model)
    for weight in _ROUGHNESS:
        typical = 2 * np.median(np.abs(residual)) + 1e-9
        trust = 1 / np.sqrt(np.hypot(1, residual / typical))  # Wrong picks count for little.
        rays = arrivals.sensitivity(shot, receivers) @ onto
        system = sparse.vstack([sparse.diags_array(-trust / scale) @ rays, weight * roughness])
        wanted = np.concatenate([trust * residual, weight * roughness @ (prior - model)])
        step = lsmr(system.tocsr(), wanted, damp=1e-3, maxiter=200)[0]
        step = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        for length in (1, 0.4, 0.1):
            moved = mesh.limited(model + length * step)
            found, left = trial(moved)
            penalty = np.linalg.norm(weight * roughness @ (prior - moved))
            if np.hypot(np.linalg.norm(trust * left), penalty) < np.linalg.norm(wanted):
                model, arrivals, residual = moved, found, left
                break
    # Rounded, so that another machine's last digits are unlikely to count as another start.
    velocity = np.clip(mesh.velocity(model, *mesh.onto(grid)).round(), low, high)
    velocity = velocity.reshape(grid.shape)
    lowest = velocity.min() * (0.95 if water else _MARGINS[0])
    proposed = rounded(lowest), rounded(velocity.max() * _MARGINS[1])
    return Start(velocity, bounds or proposed, float(scale * np.sqrt(np.mean(residual**2))))


def rounded(value: float, digits: int = 2) -> float:
    """Round to so many significant digits."""
    return float(f"{value:.{digits}g}")


class _Mesh:
    """The nodes of the unknowns: rows at depths below the ground, closer near the top."""

    def __init__(
        self, grid: Grid, ground: xr.DataArray | None, water: bool, bounds: tuple[float, float]
    ) -> None:
        self.ground = xr.DataArray(grid.origin[0]) if ground is None else ground
        self.water, self.bounds = water, bounds
        z, *across = grid.coords.values()
        thickness = max(z[-1] - float(self.ground.min()), grid.spacing[0])
        rows = np.unique(np.rint(np.linspace(0, 1, _ROWS) ** 1.5 * thickness / grid.spacing[0]))
        columns = _COLUMNS[len(grid.shape)]
        self.axes = [rows * grid.spacing[0]]
        self.axes += [np.linspace(x[0], x[-1], min(len(x), columns)) for x in across]
        self.shape = tuple(len(axis) for axis in self.axes)
        self.size = int(np.prod(self.shape))

    def onto(self, grid: Grid) -> tuple[sparse.csr_array, NDArray]:
        """Return the matrix from the unknowns to a grid's nodes, and which of those are water."""
        points = np.stack(np.meshgrid(*grid.coords.values(), indexing="ij"), -1)
        points = points.reshape(grid.size, -1).astype(float)
        points[:, 0] -= depth_at_points(self.ground, points, grid)
        wet = (points[:, 0] < 1e-6 * grid.spacing[0]) & self.water
        return sparse.diags_array(1.0 - wet) @ interpolation(points, self.axes), wet

    def velocity(self, model: NDArray, onto: sparse.csr_array, wet: NDArray) -> NDArray:
        return np.where(wet, WATER_VELOCITY, onto @ np.exp(model))

    def limited(self, model: NDArray) -> NDArray:
        return np.clip(model, *np.log(self.bounds))

    def roughness(self) -> sparse.csr_array:
        """Return the bend in depth and the slopes along the ground, as root mean squares."""
        parts = []
        for axis, size in enumerate(self.shape):
            order, weight = (1, _LATERAL) if axis else (2, _VERTICAL)
            factors = [sparse.eye_array(count) for count in self.shape]
            factors[axis] = sparse.csr_array(np.diff(np.eye(size), order, axis=0))
            parts.append(weight * size**order * reduce(sparse.kron, factors))
        return sparse.vstack(parts).tocsr() / np.sqrt(self.size)


def _chosen(
    picks: NDArray, survey: Survey, water: bool
) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """Return some sources, and the shot, receiver position and time of some of their picks."""
    offsets = np.linalg.norm(survey.spread - survey.sources[:, None], axis=2)
    known = (picks > 0) & (offsets > 0)
    possible = known & (offsets < _FASTEST * picks)
    if possible.sum() < known.sum() / 2:
        raise InputError(
            f"Most first breaks would need over {_FASTEST:.0f} m/s, which no rock has. Check the "
            "records' delay, interval and units, give a table of picks, or give an initial model."
        )
    known = possible
    if water and known.any():
        # Ghosts can hide the direct wave. A pick well after it is then on a reflection.
        direct = offsets / WATER_VELOCITY
        late = known & (picks > _LATEST * direct + 0.01 * picks[known].max())
        picks = np.where(late, direct, picks) if late.sum() < known.sum() / 2 else picks
    if known.sum() < _FEWEST_PICKS:
        raise InputError(
            f"Only {known.sum()} traces have a first break after the shot, too few to fit a start "
            "to. Check the records' delay, give a table of picks, or give an initial model."
        )
    shots = np.flatnonzero(known.any(axis=1))
    shots = shots[evenly(len(shots), _MOST_SHOTS)]
    shot, receiver = np.nonzero(known[shots])
    kept = evenly(len(shot), _MOST_PICKS)
    pairs = shots[shot[kept]], receiver[kept]
    return survey.sources[shots], shot[kept], survey.spread[pairs], picks[pairs]


def _solver_grid(grid: Grid) -> Grid:
    """Return a grid of the same extent for the traveltimes, twice as fine in depth as across."""
    extents = np.array(grid.spacing) * (np.array(grid.shape) - 1)
    extents[0] *= 2
    cell = (extents.prod() / _SOLVER_NODES[len(extents)]) ** (1 / len(extents))
    cells = np.maximum(np.rint(extents / cell), 4).astype(int)
    extents[0] /= 2
    return Grid(tuple((cells + 1).tolist()), tuple((extents / cells).tolist()), grid.origin)


def _gradient(offsets: NDArray, times: NDArray, depths: NDArray) -> NDArray:
    """Return ln(velocity) at some depths, for the constant gradient that fits the picks best.

    It stops rising where the longest rays turn, since the picks say nothing of what lies deeper.
    """
    reach, speed = offsets.max(), np.median(offsets / times)

    def misfit(guess: NDArray) -> NDArray:
        top, doubling = np.exp(guess)  # The velocity is top (1 + z / doubling).
        return (2 * doubling / top * np.arcsinh(offsets / doubling / 2) - times) / times.mean()

    limits = np.log([[speed / 30, reach / 500], [speed * 3, reach * 100]])
    fit = optimize.least_squares(
        misfit, np.log([speed, reach / 4]), bounds=limits, loss="soft_l1", f_scale=0.03
    )
    top, doubling = np.exp(fit.x)
    deepest = np.hypot(0.75 * reach / 2, doubling) - doubling
    return np.log(top * (1 + np.minimum(depths, deepest) / doubling))
