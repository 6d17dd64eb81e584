"""The tables that the elastic kernel reads: moduli, vertical weights and absorbing layers.

The edges are a convolutional perfectly matched layer. In a solid such a layer amplifies guided
waves whose energy runs against their phase, so its outer part also damps all fields alike. Both
keep the solver exactly reciprocal.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy.sparse import csr_array, diags_array

from daskfwi.physics.elastic.differences import DERIVATIVE, MEAN, REACH, SURFACE_ROWS
from daskfwi.physics.elastic.mesh import ALONG, BULK, SHEAR, TILE_DEPTH, Mesh
from daskfwi.waves.rock.attenuation import Solids
from daskfwi.waves.simd import LANES, aligned_zeros

#: The most rows that a vertical derivative reads.
MOST_TAPS = SURFACE_ROWS + REACH

_ATTENUATION = 7.0  # nepers, there and back at normal incidence and the fastest velocity
_SHIFT = 0.02  # of the peak damping; keeps static fields from drifting
_FRICTION = 0.1  # of the peak damping, at the outer edge
_FRICTION_GRADING = 3


class Medium(NamedTuple):
    """What the stencil needs to know. A *half* step is 0 for velocities and 1 for stresses.

    Each half takes two derivatives along x and two down. The first of each pair lands between
    the columns, and the second on them.
    """

    roots: NDArray  # (row, field, column): of the modulus or the buoyancy, in cells and steps
    inverse_roots: NDArray  # the same shape; those of the velocities are negative
    weights: NDArray  # `DERIVATIVE`, and then `MEAN`
    columns: NDArray  # (9, column): pairs of aspect, tilt, the layer's decay and gain; friction
    layer_z: NDArray  # (row, half, 5), flat: two pairs of decay and gain; friction
    taps: NDArray  # (half, derivative, row, tap): two down, then two for the slope's part of ∂x
    first_taps: NDArray  # the rows that the first taps read
    strengths: NDArray  # (row, solid, normal or shear, column)
    relaxation: NDArray  # (solid, 2): how much of its memory a solid keeps, and how much it adds
    clear_rows: tuple[int, int]  # the range that no layer touches
    clear_columns: tuple[int, int]
    surface_rows: int  # those whose derivatives down are not the usual ones
    sloping: bool
    solid: NDArray  # for each tile, whether it bears any shear stress


def medium_of(
    mesh: Mesh,
    coefficients: NDArray,
    solids: Solids | None,
    step: float,
    fastest: float,
    dtype: DTypeLike,
) -> Medium:
    """Return the tables for each field's compliance or density, an array (field, row, column)."""
    dz, dx = mesh.grid.spacing
    roots = aligned_zeros((mesh.height, len(coefficients), mesh.width), dtype)
    inverse_roots = aligned_zeros(roots.shape, dtype)
    # Any common unit of density cancels. This one keeps stresses and velocities alike in size.
    unit = coefficients[ALONG].mean()
    for field, values in enumerate(coefficients):
        if field < ALONG:
            root = np.sqrt(mesh.volumes(field) / (values * unit)) * step / dx
        else:
            root = np.sqrt(unit / (mesh.volumes(field) * values))
        root[:, -REACH:] = 0
        roots[:, field] = root
        np.divide(1 if field < ALONG else -1, root, inverse_roots[:, field], where=root > 0)
    along = _layer(mesh.width - REACH, mesh.layer, mesh.layer, fastest * step / dx)
    along = np.pad(along, [(0, 0), (0, 0), (0, REACH)], mode="edge")
    down = _layer(mesh.height, min(mesh.top, mesh.layer), mesh.layer, fastest * step / dz)
    columns = aligned_zeros((9, mesh.width), dtype)
    columns[:] = [
        *mesh.aspect[::-1], *mesh.tilt[::-1], *along[0, ::-1], *along[1, ::-1], along[2, 0]
    ]  # fmt: skip
    layer_z = np.array([[*down[:2, half], *down[:2, 1 - half], down[2, 0]] for half in (0, 1)])
    taps, first_taps = _vertical_taps(mesh)
    return Medium(
        roots,
        inverse_roots,
        np.array([*DERIVATIVE, *MEAN], dtype),
        columns,
        layer_z.transpose(2, 0, 1).ravel().astype(dtype),
        taps.astype(dtype),
        first_taps,
        *_memory(mesh, solids, step, dtype),
        _clear(down, TILE_DEPTH),
        _clear(along, LANES),
        math.ceil(MOST_TAPS / TILE_DEPTH) * TILE_DEPTH * mesh.free_surface,
        mesh.sloping,
        roots[:, SHEAR].reshape(-1, TILE_DEPTH * mesh.width).max(axis=1) > 0,
    )


def _layer(size: int, before: int, after: int, courant: float) -> NDArray:
    """Return decay and gain of the layer's filter, and friction, as (3, offset, node)."""
    places = np.arange(size) + np.array([[0], [0.5]])
    depth = np.maximum(before - places, places - (size - 1 - after))
    depth = np.clip(depth / after, 0, None)
    peak = 1.5 * _ATTENUATION * courant / after
    damping = peak * depth**2
    decay = np.exp(-damping - _SHIFT * peak)
    gain = (decay - 1) * damping / (damping + _SHIFT * peak)
    return np.array([decay, gain, np.exp(-_FRICTION * peak * depth**_FRICTION_GRADING)])


def _clear(layer: NDArray, multiple: int) -> tuple[int, int]:
    """Return the range of whole tiles or vectors that a layer leaves alone."""
    clear = np.flatnonzero(~layer[1].any(axis=0)).tolist()
    return math.ceil(clear[0] / multiple) * multiple, (clear[-1] + 1) // multiple * multiple


def _vertical_taps(mesh: Mesh) -> tuple[NDArray, NDArray]:
    to_nodes, from_nodes, *centred = mesh.rows.derivatives
    on_nodes, between = (diags_array(f) @ d for f, d in zip(mesh.fall, centred, strict=True))
    halves = (
        (-from_nodes.T, -to_nodes.T, -on_nodes.T, -between.T),
        (from_nodes, to_nodes, between, on_nodes),
    )
    taps = np.zeros((2, 4, mesh.height, MOST_TAPS))
    first = np.clip(np.arange(mesh.height) - REACH, 0, mesh.height - MOST_TAPS)
    first[: SURFACE_ROWS * mesh.free_surface] = 0
    for half, matrices in enumerate(halves):
        for index, matrix in enumerate(matrices):
            entries = csr_array(matrix).tocoo()
            taps[half, index, entries.row, entries.col - first[entries.row]] = entries.data
    return taps, first


def _memory(
    mesh: Mesh, solids: Solids | None, step: float, dtype: DTypeLike
) -> tuple[NDArray, NDArray]:
    """Return the solids' strengths, and their relaxation by the trapezoidal rule."""
    rates = np.zeros(0) if solids is None else solids.rates
    strengths = aligned_zeros((mesh.height, len(rates), 2, mesh.width), dtype)
    for solid, values in enumerate(() if solids is None else solids.strengths):
        for place, field in enumerate((BULK, SHEAR)):
            strengths[:, solid, place] = mesh.spread(field, values)
    share = rates * step / (2 + rates * step)
    return strengths, np.stack([1 - 2 * share, share], axis=1).astype(dtype)
