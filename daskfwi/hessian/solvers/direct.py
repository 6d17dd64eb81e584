"""The paper's solver: a small matrix inverse at each frequency.

Notes
-----
δd̂ᵉ(ω) = (Q̂(ω) + μ I)⁻¹ δd̂(ω). The transform is a matrix from the residual's own samples to the
Hessian's frequencies. That equals padding, FFT and cropping when both share a time axis, and lets
them differ otherwise.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from daskfwi.hessian.solvers.protocol import ShotSystem


@dataclass(frozen=True)
class DirectSolver:
    """`weight` is each frequency's share in the inverse transform, times any band filter."""

    frequency: NDArray
    weight: NDArray
    hessian: NDArray
    inverse: NDArray
    shift: float
    _waves: dict[tuple[int, float], NDArray] = field(default_factory=dict, repr=False)

    def solve(self, residual: NDArray, system: ShotSystem) -> NDArray:
        return self.apply(residual, system.interval, system.rows)

    def apply(self, traces: NDArray, interval: float, rows: NDArray | None = None) -> NDArray:
        """Deblur traces (receiver, time).

        A shot that has only some `rows` solves its sub-matrix.
        """
        size = np.abs(traces).max(initial=0)
        if size == 0:
            return np.zeros(traces.shape)
        spectrum = self.spectrum(traces / size, interval)[..., None]
        if rows is None or np.array_equal(rows, np.arange(self.hessian.shape[1])):
            solved = self.inverse @ spectrum
        else:
            matrices = (
                self.sub_matrices(rows) + np.eye(len(rows), dtype=spectrum.dtype) * self.shift
            )
            solved = np.linalg.solve(matrices, spectrum)
        waves = self._fourier(traces.shape[1], interval)
        parts = np.ascontiguousarray(solved[..., 0].T * self.weight, waves.dtype)
        real = parts.real.dtype
        return (parts.view(real) @ waves.view(real).T).astype(float) * (size * interval)

    def spectrum(self, traces: NDArray, interval: float) -> NDArray:
        """Return the traces' spectrum (frequency, receiver) at the Hessian's frequencies."""
        waves = self._fourier(traces.shape[1], interval)
        real = waves.real.dtype
        return np.ascontiguousarray((traces.astype(real) @ waves.view(real)).view(waves.dtype).T)

    def sub_matrices(self, rows: NDArray) -> NDArray:
        return self.hessian[:, rows[:, None], rows]

    def _fourier(self, count: int, interval: float) -> NDArray:
        if (count, interval) not in self._waves:
            phase = np.outer(np.arange(count) * interval, self.frequency)
            self._waves[count, interval] = np.exp(-2j * np.pi * phase).astype(self.inverse.dtype)
        return self._waves[count, interval]
