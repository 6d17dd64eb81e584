"""Deblurs with the exact Hessian, a dense matrix over receivers and times, for small problems.

Notes
-----
Block (i, j) is Σₓ T(gⁱ) T(gʲ)ᵀ for Toeplitz matrices T, which is the running sum along the
diagonals of Gⁱʲ = Σₓ gⁱ gʲᵀ (the paper's equation for Qⁱʲ).
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import xarray as xr
from dask.delayed import Delayed
from numpy.typing import NDArray

from daskfwi.core.graphs import ordered_sum, task
from daskfwi.hessian.correlation import cell_size, time_step_and_lead
from daskfwi.hessian.solvers.protocol import ShotSystem
from daskfwi.hessian.space_blocks import map_space

#: Receivers times samples. The matrix has the square of this many entries.
LARGEST_SIZE = 8000


def exact_hessian(greens: xr.DataArray) -> Delayed:
    """Return S Sᵀ lazily, as an array (receiver, time, receiver, time) for times from zero."""
    interval, lead = time_step_and_lead(greens)
    products = map_space("outer-product", _outer_product, greens)
    total = ordered_sum("sum-products", products)
    return task("exact-hessian", _sum_diagonals, total, lead, cell_size(greens) * interval**2)


@dataclass(frozen=True)
class TimeDomainSolver:
    """Solves with the Cholesky `factor` of the damped matrix.

    Shots share the Green functions' time axis.
    """

    hessian: NDArray
    factor: NDArray
    shift: float

    @classmethod
    def damped(cls, hessian: NDArray, shift: float) -> "TimeDomainSolver":
        size = hessian.shape[0] * hessian.shape[1]
        matrix = hessian.reshape(size, size) + shift * np.eye(size)
        return cls(hessian, scipy.linalg.cholesky(matrix, lower=True, overwrite_a=True), shift)

    def solve(self, residual: NDArray, system: ShotSystem) -> NDArray:
        factor = self.factor
        if len(system.rows) < len(self.hessian):
            factor = self.damped(self.hessian[system.rows][:, :, system.rows], self.shift).factor
        solved = scipy.linalg.cho_solve((factor, True), residual.ravel(), check_finite=False)
        return solved.reshape(residual.shape)


def _outer_product(block: NDArray) -> NDArray:
    flat = block.reshape(block.shape[0] * block.shape[1], -1)
    return (flat @ flat.T).reshape(block.shape[:2] * 2)


def _sum_diagonals(products: NDArray, lead: int, scale: float) -> NDArray:
    sums = products.astype(float) * scale
    for time in range(1, sums.shape[1]):
        sums[:, time, :, 1:] += sums[:, time - 1, :, :-1]
    return np.ascontiguousarray(sums[:, lead:, :, lead:])
