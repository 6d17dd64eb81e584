"""One time step of the wave equation on one *tile*: four depths by one whole row of x.

A step sets u⁺ = (2 − P) u − u⁻ + C ∇²u. Its `fields` are u, u⁻, the absorbing layer's state, and
the potential P, which is None where the density is constant.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from daskfwi.waves.layout import STATES, STATES_IN_Z, TILE_DEPTH
from daskfwi.waves.simd import (
    LANES,
    REACH,
    REGISTER,
    fetch,
    fill_from,
    inline,
    prefetch,
    store,
    window,
)

_PREFETCH = 4 * LANES


class Medium(NamedTuple):
    """What the stencil needs to know of the padded grid."""

    courant: NDArray  # (velocity × time step / unit length)² at each node
    weights: NDArray  # (z, y or x; 0 to 4 nodes away): second-derivative weights;
    # a fourth row holds the sum of the centre weights, the number two, and x's weights over z's
    layer_z: NDArray  # (6, nodes): decay and gain of the absorbing layer's three filters
    layer_y: NDArray  # it and `layer_z` are in Fortran order, with each node's six together
    layer_x: NDArray
    tiles: NDArray  # (tile, 6): first node, z, y, first filter state, absorbs in z, absorbs in y
    width: int  # nodes from one y to the next
    plane: int  # nodes from one z to the next
    free_surface: bool


@inline
def _add_neighbours(total: Any, weights: Any, sums: Any) -> Any:
    """Add the weighted sums of the neighbours one to four nodes away along one axis."""
    total = total + weights[4] * sums[3] + weights[3] * sums[2]
    return total + weights[2] * sums[1] + weights[1] * sums[0]


@inline
def _across(now: Any, i: Any, at: Any) -> Any:
    """Return the nearest neighbours along x, and the sums of those one to four nodes away."""
    left, right = fetch(now, i - REACH), fetch(now, i + REACH)
    behind, ahead = window(left, at, right, -1), window(left, at, right, 1)
    sums = (
        behind + ahead,
        window(left, at, right, -2) + window(left, at, right, 2),
        window(left, at, right, -3) + window(left, at, right, 3),
        fetch(now, i - 4) + fetch(now, i + 4),  # the load units have time to spare
    )
    return behind, ahead, sums


@inline
def _less(two: Any, potential: Any, i: Any) -> Any:
    return two if potential is None else two - fetch(potential, i)


@inline
def _leap(medium: Any, fields: Any, two: Any, i: Any, at: Any, laplacian: Any) -> None:
    coasting = _less(two, fields[3], i) * at - fetch(fields[1], i)
    store(fields[1], i, coasting + fetch(medium.courant, i) * laplacian)


@inline
def _filter(decay: Any, value: Any, state: Any, i: Any) -> Any:
    """Advance a one-pole filter in time. Its gain is left to the caller."""
    filtered = decay * fetch(state, i) + value
    store(state, i, filtered)
    return filtered


@inline
def _stretch(curvature: Any, backward: Any, forward: Any, layer: Any, state: Any, i: Any) -> Any:
    """Turn ∂²u into (1/s) ∂ (1/s) ∂u, given the filtered differences to both neighbours."""
    inner = curvature + layer[1] * forward - layer[3] * backward
    return inner + layer[5] * _filter(layer[4], inner, state, i)


@inline
def _absorb(
    curvature: Any, behind: Any, at: Any, ahead: Any, layer: Any, state: Any, i: Any
) -> Any:
    forward = _filter(layer[0], ahead - at, state, i)
    backward = _filter(layer[2], at - behind, state, i + REGISTER)
    return _stretch(curvature, backward, forward, layer, state, i + 2 * REGISTER)


@inline
def _column(table: Any, node: Any) -> Any:
    i = 6 * node
    return (
        fill_from(table, i),
        fill_from(table, i + 1),
        fill_from(table, i + 2),
        fill_from(table, i + 3),
        fill_from(table, i + 4),
        fill_from(table, i + 5),
    )


@inline
def _columns(table: Any, i: Any) -> Any:
    n = table.shape[1]
    return (
        fetch(table, i),
        fetch(table, i + n),
        fetch(table, i + 2 * n),
        fetch(table, i + 3 * n),
        fetch(table, i + 4 * n),
        fetch(table, i + 5 * n),
    )


@inline
def _row(table: Any, row: Any) -> Any:
    i = 5 * row
    return (
        fill_from(table, i),
        fill_from(table, i + 1),
        fill_from(table, i + 2),
        fill_from(table, i + 3),
        fill_from(table, i + 4),
    )


@inline
def _advance_vector(
    medium: Any, fields: Any, weights: Any, place: Any, absorbs: Any, carried: Any, is_3d: Any
) -> Any:
    """Step one vector, and return what the vector below it is `carried`.

    That is the eight vectors from four above to three below, the filtered difference to the one
    above, and the place of the next filter state.
    """
    now, state = fields[0], fields[2]
    i, z, y, x = place
    above, upward, slot = carried
    u = above + (fetch(now, i + 4 * medium.plane),)  # noqa: RUF005
    at, row = u[4], medium.width
    inside = not (absorbs[0] or absorbs[1] or absorbs[2])  # then all axes share one centre term
    sums = (u[3] + u[5], u[2] + u[6], u[1] + u[7], u[0] + u[8])
    total = _add_neighbours((weights[3] if inside else weights[0][0]) * at, weights[0], sums)
    if absorbs[0]:
        layer = _column(medium.layer_z, z)
        downward = _filter(layer[0], u[5] - at, state, slot)
        total = _stretch(total, upward, downward, layer, state, slot + REGISTER)
        upward, slot = downward, slot + 2 * REGISTER
    if is_3d is not None:
        behind, ahead = fetch(now, i - row), fetch(now, i + row)
        sums = (
            behind + ahead,
            fetch(now, i - 2 * row) + fetch(now, i + 2 * row),
            fetch(now, i - 3 * row) + fetch(now, i + 3 * row),
            fetch(now, i - 4 * row) + fetch(now, i + 4 * row),
        )
        if absorbs[1]:
            term = _add_neighbours(weights[1][0] * at, weights[1], sums)
            layer = _column(medium.layer_y, y)
            total = total + _absorb(term, behind, at, ahead, layer, state, slot)
            slot += 3 * REGISTER
        else:
            total = _add_neighbours(
                total if inside else total + weights[1][0] * at, weights[1], sums
            )
    behind, ahead, sums = _across(now, i, at)
    if absorbs[2]:
        term = _add_neighbours(weights[2][0] * at, weights[2], sums)
        total = total + _absorb(term, behind, at, ahead, _columns(medium.layer_x, x), state, slot)
        slot += 3 * REGISTER
    else:
        total = _add_neighbours(total if inside else total + weights[2][0] * at, weights[2], sums)
    _leap(medium, fields, weights[4], i, at, total)
    return u[1:], upward, slot


@inline
def _advance_stack(
    medium: Any, fields: Any, weights: Any, place: Any, absorbs: Any, slot: Any, is_3d: Any
) -> None:
    """Step four vectors, one above the other, from twelve that are loaded once."""
    i, z, y, x = place
    now, down = fields[0], medium.plane
    if is_3d is not None:  # there are more streams than the processor's own prefetcher follows
        for level in range(TILE_DEPTH):
            ahead = i + level * down + _PREFETCH
            prefetch(now, ahead - 4 * down)
            prefetch(now, ahead + 4 * medium.width)
            prefetch(now, ahead + 4 * down)
            prefetch(fields[1], ahead)
            prefetch(medium.courant, ahead)
    u = (
        fetch(now, i - 4 * down),
        fetch(now, i - 3 * down),
        fetch(now, i - 2 * down),
        fetch(now, i - down),
        fetch(now, i),
        fetch(now, i + down),
        fetch(now, i + 2 * down),
        fetch(now, i + 3 * down),
    )
    upward = u[4]
    if absorbs[0]:
        upward = _filter(_column(medium.layer_z, z)[2], u[4] - u[3], fields[2], slot)
        slot += REGISTER
    # The compiler would not unroll a loop here, and would move all nine vectors in each round.
    carried = _advance_vector(medium, fields, weights, place, absorbs, (u, upward, slot), is_3d)
    place = (i + down, z + 1, y, x)
    carried = _advance_vector(medium, fields, weights, place, absorbs, carried, is_3d)
    place = (i + 2 * down, z + 2, y, x)
    carried = _advance_vector(medium, fields, weights, place, absorbs, carried, is_3d)
    place = (i + 3 * down, z + 3, y, x)
    _advance_vector(medium, fields, weights, place, absorbs, carried, is_3d)


def _beside(ahead: int) -> Any:
    """Return a function that sums two rows' neighbours at a constant distance along x."""
    behind = -ahead

    @inline
    def sums(near: Any) -> Any:
        left, at, right = near
        return (
            window(left[0], at[0], right[0], behind) + window(left[0], at[0], right[0], ahead),
            window(left[1], at[1], right[1], behind) + window(left[1], at[1], right[1], ahead),
        )

    return sums


_one, _two, _three = map(_beside, (1, 2, 3))


@inline
def _add_ring(carried: Any, weights: Any, now: Any, places: Any, across: Any) -> Any:
    """Add to two rows' totals their neighbours at one distance, given the sums of those along x.

    `places` are the upper row's neighbour above and the lower row's below. The other two were
    fetched for the ring before, and are `carried` with the totals.
    """
    (totals, inner), (weight, aspect) = carried, weights
    outer = fetch(now, places[0]), fetch(now, places[1])
    upper = totals[0] + weight * (outer[0] + inner[1] + aspect * across[0])
    lower = totals[1] + weight * (inner[0] + outer[1] + aspect * across[1])
    return (upper, lower), outer


@inline
def _advance_rows(medium: Any, fields: Any, begin: Any, end: Any) -> None:
    """Step two 2D rows between the layers, with few enough values for 16 registers of 8 lanes.

    The rows share the vectors above and below them. Four lanes to the right of one vector is four
    to the left of the next, which spares half of the loads that are not aligned.
    """
    now, down, table = fields[0], medium.plane, medium.weights
    w, centre, two = _row(table, 0), fill_from(table, 15), fill_from(table, 16)
    aspect = fill_from(table, 17)  # so that x can use z's weights
    right = fetch(now, begin - REACH), fetch(now, begin + down - REACH)
    for i in range(begin, end, REGISTER):
        j = i + down
        left, right = right, (fetch(now, i + REACH), fetch(now, j + REACH))
        at = fetch(now, i), fetch(now, j)
        rings, near = ((centre * at[0], centre * at[1]), at), (left, at, right)
        rings = _add_ring(rings, (w[1], aspect), now, (i - down, j + down), _one(near))
        rings = _add_ring(rings, (w[2], aspect), now, (i - 2 * down, j + 2 * down), _two(near))
        rings = _add_ring(rings, (w[3], aspect), now, (i - 3 * down, j + 3 * down), _three(near))
        across = left[0] + right[0], left[1] + right[1]
        totals = _add_ring(rings, (w[4], aspect), now, (i - 4 * down, j + 4 * down), across)[0]
        _leap(medium, fields, two, i, at[0], totals[0])
        _leap(medium, fields, two, j, at[1], totals[1])


@inline
def advance_span(medium: Any, fields: Any, tile: Any, span: Any, is_3d: Any) -> None:
    """Step a tile from one x to another, both at the start of a vector."""
    tiles, row = medium.tiles, np.uint64(tile)
    first, z, y, states = tiles[row, 0], tiles[row, 1], tiles[row, 2], tiles[row, 3]
    in_z, in_y = tiles[row, 4] != 0, is_3d is not None and tiles[row, 5] != 0
    table = medium.weights
    weights = (
        _row(table, 0),
        _row(table, 1),
        _row(table, 2),
        fill_from(table, 15),
        fill_from(table, 16),
    )
    last, each = medium.width - LANES, STATES_IN_Z * in_z + STATES * in_y
    begin, end = max(span[0], LANES), min(span[1], last)
    for side in range(2):
        if span[1] > last if side else span[0] < LANES:
            for lane in range(0, LANES, REGISTER):
                x = side * last + lane
                slot = states + each * x + STATES * (side * LANES + lane)
                place, absorbs = (first + x, z, y, x), (in_z, in_y, True)
                _advance_stack(medium, fields, weights, place, absorbs, slot, is_3d)
        if side:
            break
        if in_z or in_y:
            for x in range(begin, end, REGISTER):
                place, absorbs = (first + x, z, y, x), (in_z or is_3d is None, in_y, False)
                slot = states + each * x + STATES * LANES
                _advance_stack(medium, fields, weights, place, absorbs, slot, is_3d)
        elif is_3d is None and REGISTER < LANES:
            for level in range(0, TILE_DEPTH, 2):
                start = first + level * medium.plane
                _advance_rows(medium, fields, start + begin, start + end)
        else:
            for x in range(begin, end, REGISTER):
                place, absorbs = (first + x, z, y, x), (False, False, False)
                _advance_stack(medium, fields, weights, place, absorbs, 0, is_3d)
