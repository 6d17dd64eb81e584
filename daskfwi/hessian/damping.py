"""Chooses the damping that leaves the whitest residual (after arXiv 2512.16757).

What an extended source leaves unexplained is μ (Q + μ I)⁻¹ δd. With too large a μ that still holds
signal, and with too small a one it holds only the colours of noise that Q cannot reach. In
between it is closest to white noise.
"""

import numpy as np
from numpy.typing import NDArray

from daskfwi.hessian.solvers.direct import DirectSolver
from daskfwi.hessian.solvers.protocol import ShotSystem
from daskfwi.waves.spectra import Band, band_pass

#: Fractions of the largest eigenvalue to choose from.
CANDIDATES = np.logspace(-3, 0, 13)


def colour(
    residual: NDArray, system: ShotSystem, solver: DirectSolver, largest: float, band: Band
) -> NDArray:
    """Return for each candidate the energy of the leftover's normalised autocorrelation."""
    if not residual.any():
        return np.zeros(len(CANDIDATES))
    gain = band_pass(solver.frequency, band)
    inside = gain >= 0.7 * gain.max()
    spectrum = solver.spectrum(residual / np.abs(residual).max(), system.interval)[inside]
    values, vectors = np.linalg.eigh(solver.sub_matrices(system.rows)[inside])
    parts = vectors.conj().transpose(0, 2, 1) @ (spectrum / gain[inside, None])[..., None]
    power = np.abs(vectors @ (parts * CANDIDATES / (values[..., None] / largest + CANDIDATES))) ** 2
    return np.mean(power**2, axis=(0, 1)) / np.mean(power, axis=(0, 1)) ** 2
