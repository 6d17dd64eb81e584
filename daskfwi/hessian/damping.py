"""Chooses the damping that makes the residual whitest (in the spirit of arXiv 2512.16757).

If the residual is the echo of a random source extension plus white noise, its covariance is a
multiple of Q̂ + μ I, where μ is the ratio of noise to extension. The right μ therefore turns
(Q̂ + μ I)^(−1/2) δd into white noise, and the flattest such spectrum is the likeliest. As the model
improves and only noise is left, μ grows and the updates die away.
"""

import numpy as np
from numpy.typing import NDArray

from daskfwi.hessian.solvers.direct import DirectSolver
from daskfwi.hessian.solvers.protocol import ShotSystem
from daskfwi.waves.spectra import Band

#: Fractions of the largest eigenvalue to choose from.
CANDIDATES = np.logspace(-3, 1, 25)


def colour(
    residual: NDArray, system: ShotSystem, solver: DirectSolver, largest: float, band: Band
) -> NDArray:
    """Return for each candidate the log of the whitened power's arithmetic over geometric mean."""
    if not residual.any():
        return np.zeros(len(CANDIDATES))
    distance = np.abs(solver.frequency - np.clip(solver.frequency, *band))
    inside = distance == distance.min()
    spectrum = solver.spectrum(residual / np.abs(residual).max(), system.interval)[inside]
    values, vectors = np.linalg.eigh(solver.sub_matrices(system.rows)[inside])
    power = np.abs(vectors.conj().transpose(0, 2, 1) @ spectrum[..., None]) ** 2
    variance = values[..., None] / largest + CANDIDATES
    return np.mean(
        np.log(np.mean(power / variance, axis=1)) + np.mean(np.log(variance), axis=1), axis=0
    )
