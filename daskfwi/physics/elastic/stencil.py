"""Half a time step of the elastic wave equation on one *tile* of four rows.

The wavefield is an array (row, field, column) of σxx, σzz and σxz, each times its share of a cell,
and of vx and vz. What a half step adds to them passes through *increments*, which are scaled so
that their squares are energy. Sources are added to these, in a scratch array.

A half step takes two *pairs* of derivatives, each of one along x and one down. The first pair lands
between the columns, and drives vx or σxz. The second drives vz, or both normal stresses. Each pair
has a loop of its own, which leaves it few enough values for sixteen registers.
"""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from daskfwi.physics.elastic.differences import REACH
from daskfwi.physics.elastic.medium import MOST_TAPS
from daskfwi.physics.elastic.mesh import TILE_DEPTH
from daskfwi.waves import simd
from daskfwi.waves.simd import LANES, REGISTER, fetch, fill, fill_from, inline, store, window

XX, ZZ, XZ, VX, VZ = range(5)
#: For each of a tile's rows the scratch array has three increments and four derivatives. After
#: them comes a spare row, with a vector of zeros on either side.
SCRATCH_ROWS = 7
_BESIDE = simd.REACH
_CLEAR = (False, False, False, False)


class State(NamedTuple):
    """What a simulation changes, as flat arrays."""

    waves: NDArray  # (row, field, column), with `REACH` rows of zeros above and below
    layer_x: NDArray  # (row, half, 2, column outside the clear ones)
    layer_z: NDArray  # (row outside the clear ones, half, 2, column)
    memory: NDArray  # (row, solid, 3, column)
    scratch: NDArray  # (row of a tile, `SCRATCH_ROWS`, column)


@inline
def _four(table: Any, i: Any) -> Any:
    return (
        fill_from(table, i), fill_from(table, i + 1), fill_from(table, i + 2),
        fill_from(table, i + 3),
    )  # fmt: skip


@inline
def _eight(values: Any, i: Any, stride: Any) -> Any:
    """Return the vectors from three strides before `i` to four after it."""
    return (
        fetch(values, i - 3 * stride), fetch(values, i - 2 * stride), fetch(values, i - stride),
        fetch(values, i), fetch(values, i + stride), fetch(values, i + 2 * stride),
        fetch(values, i + 3 * stride), fetch(values, i + 4 * stride),
    )  # fmt: skip


@inline
def _along(values: Any, i: Any, behind: Any) -> Any:
    """Return the eight vectors around the place half a column ahead of `i`, or `behind` it."""
    left, at, right = fetch(values, i - _BESIDE), fetch(values, i), fetch(values, i + _BESIDE)
    seven = (
        window(left, at, right, -3), window(left, at, right, -2), window(left, at, right, -1), at,
        window(left, at, right, 1), window(left, at, right, 2), window(left, at, right, 3),
    )  # fmt: skip
    return (fetch(values, i - 4),) + seven if behind else seven + (fetch(values, i + 4),)  # noqa: RUF005


@inline
def _difference(u: Any, weights: Any) -> Any:
    """Return the derivative in the middle of eight values."""
    total = weights[3] * (u[7] - u[0]) + weights[2] * (u[6] - u[1])
    return total + weights[1] * (u[5] - u[2]) + weights[0] * (u[4] - u[3])


@inline
def _absorb(derivative: Any, decay: Any, gain: Any, states: Any, i: Any) -> Any:
    state = decay * fetch(states, i) + gain * derivative
    store(states, i, state)
    return derivative + state


@inline
def _inputs(half: Any, row: Any, width: Any) -> Any:
    """Return where a row of the fields of the two derivatives down, and the two along x, starts."""
    fields = (VX, VZ, VZ, VX) if half else (XZ, ZZ, XX, XZ)
    i = (row + REACH) * 5 * width
    return (
        i + fields[0] * width,
        i + fields[1] * width,
        i + fields[2] * width,
        i + fields[3] * width,
    )


@inline
def _tabulate(medium: Any, state: Any, half: Any, row: Any, span: Any) -> None:
    """Put into the scratch array the derivatives down near a surface, and a slope's part of ∂x."""
    width, scratch, means = medium.roots.shape[2], state.scratch, _four(medium.weights, 4)
    first_slot = row % TILE_DEPTH * SCRATCH_ROWS
    for index in range(0 if row < medium.surface_rows else 2, 4 if medium.sloping else 2):
        first = _inputs(half, medium.first_taps[row], width)[index]
        out, spare = (first_slot + 3 + index) * width, TILE_DEPTH * SCRATCH_ROWS * width + LANES
        taps = medium.taps[half, index, row]
        weights = _four(taps, 0) + _four(taps, 4) + (fill(taps[8]), fill(taps[9]))
        # The tilt belongs where the stress is, which makes one half the other's transpose.
        tilt = (index if half else 5 - index) * width
        for x in range(max(span[0] - REGISTER, 0), min(span[1] + REGISTER, width), REGISTER):
            total = weights[0] * fetch(state.waves, first + x)
            for tap in range(1, MOST_TAPS):
                total = total + weights[tap] * fetch(state.waves, first + tap * 5 * width + x)
            if index >= 2 and not half:
                total = total * fetch(medium.columns, tilt + x)
            store(scratch, (out if index < 2 else spare) + x, total)
        for x in range(span[0], span[1] if index >= 2 else 0, REGISTER):
            u = _eight(scratch, spare + x + 2 - index, 1)
            total = means[3] * (u[7] + u[0]) + means[2] * (u[6] + u[1])
            total = total + means[1] * (u[5] + u[2]) + means[0] * (u[4] + u[3])
            store(scratch, out + x, total * fetch(medium.columns, tilt + x) if half else total)


@inline
def add_one(waves: Any, j: Any, change: Any, friction: Any) -> None:
    """Add to a velocity or to the shear stress."""
    store(waves, j, (fetch(waves, j) + change) * friction)


@inline
def add_normal(waves: Any, j: Any, width: Any, changes: Any, friction: Any) -> None:
    """Add to the mean of the normal stresses, and to half their difference."""
    add_one(waves, j, changes[0] + changes[1], friction)
    add_one(waves, j + ZZ * width, changes[0] - changes[1], friction)


@inline
def _advance_vector(medium: Any, state: Any, kind: Any, special: Any, place: Any, u: Any) -> None:
    """Work out one pair's increments in one vector, given its weights and the values down."""
    (half, pair, direct), (in_x, in_z, tabulated, sloping) = kind, special
    (row, x, skipped), (weights, aspect, down) = place, u
    columns, roots, waves, scratch = medium.columns, medium.roots, state.waves, state.scratch
    width, friction = roots.shape[2], fill(waves.dtype.type(1))
    slot = row % TILE_DEPTH * SCRATCH_ROWS * width + x
    dz = fetch(scratch, slot + (3 + pair) * width) if tabulated else _difference(down, weights)
    dz = dz * aspect
    dx = _difference(_along(waves, _inputs(half, row, width)[2 + pair] + x, pair), weights)
    if in_x:
        sides = width - (medium.clear_columns[1] - medium.clear_columns[0])
        j = ((2 * row + half) * 2 + pair) * sides + x - skipped
        decay, gain = fetch(columns, (4 + pair) * width + x), fetch(columns, (6 + pair) * width + x)
        dx, friction = _absorb(dx, decay, gain, state.layer_x, j), fetch(columns, 8 * width + x)
    if in_z:
        (top, bottom), layer, k = medium.clear_rows, medium.layer_z, 5 * (2 * row + half)
        j = ((2 * (row if row < top else row - (bottom - top)) + half) * 2 + pair) * width + x
        decay, gain = fill_from(layer, k + 2 * pair), fill_from(layer, k + 2 * pair + 1)
        dz = _absorb(dz, decay, gain, state.layer_z, j)
        friction = friction * fill_from(layer, k + 4)
    if sloping:
        dx = dx + fetch(scratch, slot + (5 + pair) * width)
    i, halo = row * 5 * width + x, REACH * 5 * width
    if half and pair:
        bulk, deviator = fetch(roots, i), fetch(roots, i + width)
        increments = bulk * (dx + dz), deviator * (dx - dz)
        if direct:
            changes = bulk * increments[0], deviator * increments[1]
            add_normal(waves, i + halo, width, changes, friction)
        else:
            store(scratch, slot, increments[0])
            store(scratch, slot + width, increments[1])
        return
    i += (XZ if half else VX + pair) * width
    root = fetch(roots, i)
    if direct:
        add_one(waves, i + halo, root * (root * (dx + dz)), friction)
    else:
        store(scratch, slot + (XZ if half else pair) * width, root * (dx + dz))


@inline
def _advance_rows(medium: Any, state: Any, kind: Any, special: Any, row: Any, span: Any) -> None:
    """Work out one pair's increments in a span of two rows, which share the values down.

    `special` tells whether the span lies in the layer along x, in that along z, near a free
    surface, and under a slope. Where these are constants, the compiler drops the rest.
    """
    half, pair, width = kind[0], kind[1], medium.roots.shape[2]
    weights, down, level = _four(medium.weights, 0), 5 * width, fill_from(medium.columns, 0)
    first = _inputs(half, row, width)[pair] - (half == pair) * down
    left, right = medium.clear_columns
    skipped = right - left if span[0] >= right else 0
    for x in range(span[0], span[1], REGISTER):
        aspect = fetch(medium.columns, pair * width + x) if special[3] else level
        u = _eight(state.waves, first + x, down)
        _advance_vector(medium, state, kind, special, (row, x, skipped), (weights, aspect, u))
        u = u[1:] + (fetch(state.waves, first + x + 5 * down),)  # noqa: RUF005
        _advance_vector(medium, state, kind, special, (row + 1, x, skipped), (weights, aspect, u))


@inline
def _advance_pair(medium: Any, state: Any, kind: Any, top: Any, span: Any) -> None:
    """Take a tile's span in parts, of which the common ones have loops without branches."""
    (half, pair, direct), (left, right) = kind, medium.clear_columns
    in_z = not medium.clear_rows[0] <= top < medium.clear_rows[1]
    tabulated, sloping = top < medium.surface_rows, medium.sloping
    edges = (span[0], min(max(left, span[0]), span[1]), max(min(right, span[1]), span[0]), span[1])
    for row in range(top, top + TILE_DEPTH, 2):
        for part in range(3):
            columns, in_x = (edges[part], edges[part + 1]), part != 1
            if tabulated or (in_x and in_z) or (sloping and (in_x or in_z)):
                _advance_rows(medium, state, kind, (in_x, in_z, tabulated, sloping), row, columns)
            elif sloping:
                _advance_rows(medium, state, kind, (False, False, False, True), row, columns)
            elif in_x:
                _advance_rows(medium, state, kind, (True, False, False, False), row, columns)
            elif in_z:
                _advance_rows(medium, state, kind, (False, True, False, False), row, columns)
            elif direct:
                _advance_rows(medium, state, (half, pair, True), _CLEAR, row, columns)
            else:
                _advance_rows(medium, state, (half, pair, False), _CLEAR, row, columns)


@inline
def clear_increments(state: Any, width: Any, first: Any) -> None:
    """Set a tile's increments in the scratch array to zero, from the `first` of the three on."""
    zero = fill(state.scratch.dtype.type(0))
    for slot in range(0, TILE_DEPTH * SCRATCH_ROWS * width, SCRATCH_ROWS * width):
        for i in range(slot + first * width, slot + 3 * width, REGISTER):
            store(state.scratch, i, zero)


@inline
def advance_tile(medium: Any, state: Any, half: Any, top: Any, span: Any, direct: Any) -> None:
    """Work out the increments in a span of columns. Add them if `direct`, or else keep them."""
    for level in range(TILE_DEPTH if top < medium.surface_rows or medium.sloping else 0):
        _tabulate(medium, state, half, top + level, span)
    if not half or medium.solid[top // TILE_DEPTH]:
        _advance_pair(medium, state, (half, 0, direct), top, span)
    elif not direct:
        clear_increments(state, medium.roots.shape[2], XZ)
    if half:
        _advance_pair(medium, state, (1, 1, direct), top, span)
    else:
        _advance_pair(medium, state, (0, 1, direct), top, span)
