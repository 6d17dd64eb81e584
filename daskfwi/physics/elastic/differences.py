"""Differences and interpolation on a staggered grid, and how they end at a free surface.

Values lie on *nodes* (offset 0) or half a cell beyond them (offset 1). The solver takes strain as
D v and force as −Dᵀ W σ, where W holds each row's share of the depth. That conserves energy
whatever D is, and leaves the surface free of traction if both are accurate up to it:

    W D f = W f′        −Dᵀ W g = W g′ + e g(0)

Here e takes a field to the surface. These are the conditions of summation by parts. Evenly spaced
rows meet them poorly for short waves, so the top rows have depths of their own as well as weights.
`scripts/fit_free_surface.py` finds both, and writes them to `free_surface.json`.
"""

import json
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array

#: Eighth-order weights of the values ½, 1½, 2½ and 3½ cells ahead, in a derivative and in a mean.
DERIVATIVE = np.array([1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168])
MEAN = np.array([1225, -245, 49, -5]) / 2048
#: Those of the values one to four cells ahead, in a derivative.
CENTRED = np.array([4 / 5, -1 / 5, 4 / 105, -1 / 280])
REACH = 4
#: The rows below a free surface that have depths and weights of their own.
SURFACE_ROWS = 6
#: The offsets from and to which each vertical derivative goes. Only a slope needs the last two.
KINDS = ((1, 0), (0, 1), (0, 0), (1, 1))

_RIDGE = 3e-3  # keeps the weights of points near the surface small


class Rows(NamedTuple):
    """The vertical axis, in cells. Depths and weights are arrays (offset, row)."""

    derivatives: list[csr_array]  # in the order of `KINDS`
    depths: NDArray
    weights: NDArray


def rows_of(count: int, free_surface: bool) -> Rows:
    """Return a vertical axis that starts at depth zero."""
    matrices = [interior(count, *kind) for kind in KINDS]
    depths, weights = np.arange(count) + np.array([[0], [0.5]]), np.ones((2, count))
    if free_surface:
        top, table = SURFACE_ROWS, _free_surface()
        depths[:, :top], weights[:, :top] = table["depths"], table["weights"]
        for index, (_, to) in enumerate(KINDS):
            corner = csr_array(table["corners"][index])
            corner.resize(count, count)
            matrices[index] = diags_array(1 / weights[to]) @ (matrices[index] + corner)
    return Rows([csr_array(matrix) for matrix in matrices], depths, weights)


def interior(count: int, source: int, to: int, mean: bool = False) -> csr_array:
    """Return the derivative, or the `mean`, from one offset to another. Beyond it lie zeros."""
    weights = MEAN if mean else CENTRED if source == to else DERIVATIVE
    cells = np.arange(1, REACH + 1)
    diagonals = [*(cells - (source > to)), *((source < to) - cells)]
    values = [*weights, *(weights if mean else -weights)]
    return csr_array(diags_array(values, offsets=diagonals, shape=(count, count)))


def fitted_weights(places: NDArray, depths: NDArray) -> tuple[NDArray, NDArray]:
    """Return indices and weights (point, 8) that interpolate among rows at uneven `depths`."""
    first = np.maximum(np.searchsorted(depths, places) - REACH, 0)
    indices = first[:, None] + np.arange(2 * REACH)
    return indices, weights_at(depths[indices] - places[:, None])


def weights_at(distances: NDArray, used: NDArray | bool = True) -> NDArray:
    """Return the weights (..., 8) that interpolate from the `used` values so many cells away."""
    wavenumbers = np.linspace(-1.5, 1.5, 31)
    trust = (1 + (wavenumbers / 0.6) ** 2) ** -1.5
    waves = trust * np.exp(1j * wavenumbers * distances[..., None]) * np.expand_dims(used, -1)
    normal = (waves @ waves.conj().swapaxes(-1, -2)).real + _RIDGE**2 * np.eye(2 * REACH)
    return np.linalg.solve(normal, (waves @ trust).real[..., None])[..., 0]


@cache
def _free_surface() -> dict[str, NDArray]:
    text = files(__package__).joinpath("free_surface.json").read_text()
    return {name: np.array(values) for name, values in json.loads(text).items()}
