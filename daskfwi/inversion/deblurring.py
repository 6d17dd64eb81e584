"""Prepares the solver that a stage asks for, and keeps it in a store until the next refresh."""

import math
from dataclasses import dataclass, replace

import dask.array as da
import numpy as np
import xarray as xr
import zarr
from dask.delayed import Delayed
from numpy.typing import NDArray

from daskfwi import stores
from daskfwi.graphs import shared_value, task
from daskfwi.hessian.compression import Compression
from daskfwi.hessian.correlation import data_hessian
from daskfwi.hessian.green_solver import GreenSolver
from daskfwi.hessian.greens import PILOTS, Compute, build_greens
from daskfwi.hessian.inverse import damped_inverse, direct_solver, invert_damped
from daskfwi.hessian.sampling import match
from daskfwi.hessian.solvers.krylov import KrylovSolver
from daskfwi.hessian.solvers.protocol import ShotSystem, Solver
from daskfwi.hessian.solvers.sparse_fourier import SparseFourierSolver
from daskfwi.hessian.solvers.time_domain import TimeDomainSolver, exact_hessian
from daskfwi.inversion.plan import Plan
from daskfwi.waves.operator import Shot
from daskfwi.waves.spectra import Band

_KIND = "Hessian"
_MATCH_CELLS = 0.3  # a Green function serves receivers this close to its own


@dataclass(frozen=True)
class Deblurring:
    """A solver, and the positions of the active receivers (None for all)."""

    solver: Solver | None = None
    active: NDArray | None = None

    @property
    def shift(self) -> float:
        return self.solver.shift if self.solver else 0.0

    def system(self, shot: Shot, band: Band) -> ShotSystem:
        if self.active is None:
            every = np.arange(len(shot.receivers))
            return ShotSystem(shot, every, every, band)
        tolerance = _MATCH_CELLS * min(shot.operator.grid.spacing)
        return ShotSystem(shot, *match(shot.receivers, self.active, tolerance), band)


def green_bytes(plan: Plan) -> int:
    """Return the size of the active receivers' Green functions, uncompressed."""
    return 4 * plan.active * plan.greens.count * math.prod(plan.greens.coarse.shape)


def green_simulations(plan: Plan) -> int:
    return plan.active + (min(PILOTS, plan.active) if plan.stage.compression else 0)


def build_hessian(
    plan: Plan,
    squared_slowness: NDArray,
    active: NDArray,
    damping: float,
    url: str,
    in_memory: bool,
    compute: Compute,
) -> NDArray:
    """Simulate, correlate, invert and store.

    Return the eigenvalues, each row led by its frequency.
    """
    stage = plan.stage
    compression = Compression(stage.compression, stage.tolerance, stage.keep_bits)
    solver = GreenSolver(
        plan.greens, squared_slowness**-0.5, plan.bounds[1], plan.taper, compression, plan.threads
    )
    group = stores.create_group(url, _KIND)
    green_url = f"{url}-greens"
    greens = build_greens(solver, active, None if in_memory else green_url, compute)
    factors = damped_inverse(data_hessian(greens), damping, stage.band)
    if stage.method in ("exact", "sparse"):
        shape = (len(active), plan.clock.count) * 2
        dims = ("receiver_i", "time_i", "receiver_j", "time_j")
        factors["exact"] = dims, da.from_delayed(exact_hessian(greens), shape, float)
    saved = [
        task("store-hessian", _save, group, name, array.dims, array.data)
        for name, array in factors.variables.items()
    ]
    eigenvalues = compute(shared_value("eigenvalues", factors["eigenvalues"].data), *saved)[0]
    stores.remove(green_url)
    return np.column_stack([factors["frequency"], eigenvalues])


def stored_deblurring(
    plan: Plan, url: str, active: NDArray, damping: float | None = None
) -> Delayed:
    """Return a task that loads what `build_hessian` stored, if need be with another damping."""
    return task("load-hessian", _load, plan, url, active, damping)


def load_factors(url: str) -> xr.Dataset:
    group = stores.open_group(url, _KIND)
    names = ("frequency", "weight", "hessian", "inverse", "largest", "shift")
    return xr.Dataset({name: stores.get(group, name) for name in names})


def krylov(plan: Plan, shift: float, preconditioner: Solver | None = None) -> KrylovSolver:
    return KrylovSolver(
        "cg" if plan.stage.method.endswith("cg") else "gmres",
        plan.stage.inner_iterations,
        shift,
        preconditioner,
    )


def _save(group: zarr.Group, name: str, dims: tuple[str, ...], values: NDArray) -> None:
    stores.put(group, name, xr.Variable(dims, values))


def _load(plan: Plan, url: str, active: NDArray, damping: float | None) -> Deblurring:
    factors = load_factors(url)
    direct, method = direct_solver(factors), plan.stage.method
    if damping is not None:
        shift = damping * float(factors["largest"])
        direct = replace(direct, inverse=invert_damped(direct.hessian, shift), shift=shift)
    if method in ("direct-cg", "direct-gmres"):
        return Deblurring(krylov(plan, direct.shift, direct), active)
    if method not in ("exact", "sparse"):
        return Deblurring(direct, active)
    exact = stores.get(stores.open_group(url, _KIND), "exact").to_numpy()
    if method == "exact":
        return Deblurring(TimeDomainSolver.damped(exact, direct.shift), active)
    return Deblurring(
        SparseFourierSolver.thresholded(exact, direct.shift, plan.stage.threshold), active
    )
