"""A quality factor Q that is constant over a band, made of standard linear solids in parallel.

For fields that go as exp(iωt), a modulus is its unrelaxed (infinite-frequency) value times

    m(ω) = 1 − Σ strength × rate / (rate + iω),

and Q = Re m / Im m. So stress = unrelaxed modulus × (strain − Σ strength × memory), where each
solid's memory follows ∂t memory = rate × (strain − memory). All nodes share the rates, and each has
its own strengths (Emmerich and Korn, 1987, Geophysics 52, 1252).

With `creep` the solids are in series, and it is the compliance that is a sum:
1 / m(ω) = 1 + Σ strength × rate / (rate + iω). That suits an equation in pressure alone.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import minimize

#: The largest relative error of Q anywhere in the band.
TOLERANCE = 0.05
_WIDEST_BAND = 100.0  # highest over lowest frequency, for a band that starts at or near zero
_MOST_SOLIDS = 6
_TABULATED = 9  # values of Q that are fitted; the others are interpolated
_REWEIGHTINGS = 20


@dataclass(frozen=True, eq=False)
class Solids:
    """Standard linear solids: their relaxation `rates` in rad/s, and `strengths` (solid, ...)."""

    rates: NDArray
    strengths: NDArray
    creep: bool = False

    def modulus(self, frequency: float) -> NDArray:
        """Return the complex modulus over the unrelaxed one at each node, at a frequency in Hz."""
        responses = self.rates / (self.rates + 2j * np.pi * frequency)
        relaxing = np.tensordot(responses, self.strengths, 1)
        return 1 / (1 + relaxing) if self.creep else 1 - relaxing

    def unrelaxed(self, reference_frequency: float) -> NDArray:
        """Return the unrelaxed modulus over ρv², for a phase velocity v at this frequency in Hz."""
        return np.real(1 / np.sqrt(self.modulus(reference_frequency))) ** 2


def constant_q(q: ArrayLike, band: tuple[float, float], creep: bool = False) -> Solids:
    """Return the fewest solids that hold every value of `q` to `TOLERANCE` over a band in Hz.

    Q may be infinite. No strength is negative, so the solids never give energy to a wave.
    """
    q = np.asarray(q, float)
    if not np.all(q > 0):
        raise ValueError("Q must be positive everywhere. Give a large Q where nothing attenuates.")
    loss, highest = 1 / q, float(band[1])
    width = highest / max(float(band[0]), highest / _WIDEST_BAND)
    least, most = float(loss.min()), float(loss.max())
    if creep:  # parts of one model then share a fit, which takes a tenth of a second
        least, most = 0.0, 2.0 ** np.ceil(np.log2(max(most, 0.01)))
    rates, losses, table = _fit(width, least, most, creep)
    strengths = np.array([loss * np.interp(loss, losses, column) for column in table.T])
    return Solids(2 * np.pi * highest / np.sqrt(width) * rates, strengths, creep)


@lru_cache(maxsize=32)
def _fit(width: float, least: float, most: float, creep: bool) -> tuple[NDArray, NDArray, NDArray]:
    """Return rates over the band's centre, values of 1/Q, and strengths × Q (value, solid)."""
    frequencies = width ** np.linspace(-0.5, 0.5, 41)
    losses = np.unique(np.linspace(least, most, _TABULATED))
    signed = -losses if creep else losses  # a compliance grows where a modulus would fall

    def rates_of(shape: NDArray, count: int) -> NDArray:
        """Space the rates evenly in their logarithm, given their centre and their spacing."""
        return np.exp(shape[0] + shape[1] * (np.arange(count) - (count - 1) / 2))

    def error(shape: NDArray, count: int) -> float:
        return _strengths(rates_of(shape, count), frequencies, signed)[1]

    for count in range(1, _MOST_SOLIDS + 1):
        guess = np.array([signed[0] + signed[-1], (np.log(width) + 1.5) / count]) / (2, 1)
        options = {"initial_simplex": guess + 0.2 * np.eye(3, 2), "xatol": 0.01, "fatol": 1e-4}
        best = minimize(error, guess, (count,), "Nelder-Mead", options=options)
        if best.fun <= 0.99 * TOLERANCE:  # the rest is for what lies between the fitted values
            rates = rates_of(best.x, count)
            return rates, losses, _strengths(rates, frequencies, signed)[0]
    raise ValueError(f"A Q of {1 / most:.3g} is too low to hold constant over the band. Raise it.")


def _strengths(rates: NDArray, frequencies: NDArray, losses: NDArray) -> tuple[NDArray, float]:
    """Return strengths × Q (value, solid) and the largest relative error of Q that they leave.

    Least squares are reweighted by their own errors, which makes the largest error least.
    """
    responses = rates / (rates + 1j * frequencies[:, None])
    matrix = losses[:, None, None] * responses.real - responses.imag
    weights = np.ones(matrix.shape[:2])
    for _ in range(_REWEIGHTINGS):
        weighted = (matrix * weights[..., None]).transpose(0, 2, 1)
        normal = weighted @ matrix + 1e-12 * np.eye(len(rates))
        table = np.linalg.solve(normal, weighted.sum(axis=2, keepdims=True))[..., 0].clip(1e-12)
        relaxing = table @ responses.T
        errors = np.abs((1 - losses[:, None] * relaxing.real) / -relaxing.imag - 1)
        weights *= errors + 1e-12
        weights /= weights.sum(axis=1, keepdims=True)
    relaxed = 1 - losses * table.sum(axis=1)
    return table, float(errors.max() + max(-relaxed.min(), 0) * 1e3)
