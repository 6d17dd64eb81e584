"""The time-stepping kernel, for two and three dimensions.

Fields are flat arrays, cut into *tiles* of four depths by one whole row of x. The kernel visits
(time level, tile) pairs in the order it is given, which is how one loop serves plain stepping,
cache blocking in space and time, and threads. `daskfwi.waves.reference` is its plain twin.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from daskfwi.waves.simd import (
    LANES,
    flush_denormals,
    load,
    prefetch,
    restore_mode,
    splat,
    store,
    window,
)

TILE_DEPTH = 4
_PREFETCH = 4 * LANES

# Without Numba's runtime there is no reference counting in the inner loops.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
kernel: Any = njit(nogil=True, cache=True, **_OPTIONS)
inline: Any = njit(forceinline=True, **_OPTIONS)


class Medium(NamedTuple):
    """What the stencil needs to know of the padded grid."""

    courant: NDArray  # (velocity × time step / unit length)² at each node
    weights: NDArray  # (z, y or x; 0 to 4 nodes away): second-derivative weights;
    # a fourth row holds the sum of the centre weights, and the number two
    layer_z: NDArray  # (6, nodes): decay and gain of the absorbing layer's three filters
    layer_y: NDArray
    layer_x: NDArray
    tiles: NDArray  # (tile, 6): first node, z, y, first filter state, absorbs in z, absorbs in y
    width: int  # nodes from one y to the next
    plane: int  # nodes from one z to the next
    free_surface: bool


class Port(NamedTuple):
    """A set of vectors of the field, tied to frames by an interpolation filter in time."""

    starts: NDArray  # for each tile, its first entry in `nodes`
    nodes: NDArray  # where each vector starts in the field
    gain: NDArray  # per node, for injection only
    taps: NDArray  # (steps per frame, frames around the step)
    frames: NDArray  # (frame, node)
    origin: int  # frame n is row origin + direction × n; rows out of range count as zero
    direction: int


@inline
def _add_neighbours(total: Any, weights: Any, sums: Any) -> Any:
    """Add the weighted sums of the neighbours one to four nodes away along one axis."""
    total = total + weights[4] * sums[3] + weights[3] * sums[2]
    return total + weights[2] * sums[1] + weights[1] * sums[0]


@inline
def _stretch(
    curvature: Any, behind: Any, at: Any, ahead: Any, layer: Any, state: Any, i: Any
) -> Any:
    """Turn ∂²u into (1/s) ∂ (1/s) ∂u, where 1/s is a recursive filter in time."""
    forward = layer[0] * load(state, i) + layer[1] * (ahead - at)
    backward = layer[2] * load(state, i + LANES) + layer[3] * (at - behind)
    inner = curvature + forward - backward
    outer = layer[4] * load(state, i + 2 * LANES) + layer[5] * inner
    store(state, i, forward)
    store(state, i + LANES, backward)
    store(state, i + 2 * LANES, outer)
    return inner + outer


@inline
def _column(table: Any, i: Any) -> Any:
    return (
        splat(table[0, i]),
        splat(table[1, i]),
        splat(table[2, i]),
        splat(table[3, i]),
        splat(table[4, i]),
        splat(table[5, i]),
    )


@inline
def _columns(table: Any, i: Any) -> Any:
    n = table.shape[1]
    return (
        load(table, i),
        load(table, i + n),
        load(table, i + 2 * n),
        load(table, i + 3 * n),
        load(table, i + 4 * n),
        load(table, i + 5 * n),
    )


@inline
def _row(table: Any, i: Any) -> Any:
    return (
        splat(table[i, 0]),
        splat(table[i, 1]),
        splat(table[i, 2]),
        splat(table[i, 3]),
        splat(table[i, 4]),
    )


@inline
def _advance_vector(
    medium: Any, fields: Any, weights: Any, place: Any, absorbs: Any, u: Any, slot: Any, solid: Any
) -> Any:
    """Step one vector, given the nine vectors `u` centred on it in depth."""
    now, then, state = fields
    i, z, y, x = place
    at, row = u[4], medium.width
    inside = not (absorbs[0] or absorbs[1] or absorbs[2])  # then all axes share one centre term
    sums = (u[3] + u[5], u[2] + u[6], u[1] + u[7], u[0] + u[8])
    total = _add_neighbours((weights[3] if inside else weights[0][0]) * at, weights[0], sums)
    if absorbs[0]:
        total = _stretch(total, u[3], at, u[5], _column(medium.layer_z, z), state, slot)
        slot += 3 * LANES
    if solid is not None:
        behind, ahead = load(now, i - row), load(now, i + row)
        sums = (
            behind + ahead,
            load(now, i - 2 * row) + load(now, i + 2 * row),
            load(now, i - 3 * row) + load(now, i + 3 * row),
            load(now, i - 4 * row) + load(now, i + 4 * row),
        )
        if absorbs[1]:
            term = _add_neighbours(weights[1][0] * at, weights[1], sums)
            total = total + _stretch(
                term, behind, at, ahead, _column(medium.layer_y, y), state, slot
            )
            slot += 3 * LANES
        else:
            total = _add_neighbours(
                total if inside else total + weights[1][0] * at, weights[1], sums
            )
    left, right = load(now, i - LANES), load(now, i + LANES)
    behind, ahead = window(left, at, 15), window(at, right, 1)
    sums = (
        behind + ahead,
        window(left, at, 14) + window(at, right, 2),
        window(left, at, 13) + window(at, right, 3),
        load(now, i - 4) + load(now, i + 4),  # the load units have time to spare
    )
    if absorbs[2]:
        term = _add_neighbours(weights[2][0] * at, weights[2], sums)
        total = total + _stretch(term, behind, at, ahead, _columns(medium.layer_x, x), state, slot)
        slot += 3 * LANES
    else:
        total = _add_neighbours(total if inside else total + weights[2][0] * at, weights[2], sums)
    store(then, i, (weights[4] * at - load(then, i)) + load(medium.courant, i) * total)
    return slot


@inline
def _advance_stack(
    medium: Any, fields: Any, weights: Any, place: Any, absorbs: Any, slot: Any, solid: Any
) -> Any:
    """Step four vectors, one above the other, from twelve that are loaded once."""
    i, z, y, x = place
    now, down = fields[0], medium.plane
    if solid is not None:  # there are more streams than the processor's own prefetcher follows
        for level in range(TILE_DEPTH):
            ahead = i + level * down + _PREFETCH
            prefetch(now, ahead - 4 * down)
            prefetch(now, ahead + 4 * medium.width)
            prefetch(now, ahead + 4 * down)
            prefetch(fields[1], ahead)
            prefetch(medium.courant, ahead)
    u = (
        load(now, i - 4 * down),
        load(now, i - 3 * down),
        load(now, i - 2 * down),
        load(now, i - down),
        load(now, i),
        load(now, i + down),
        load(now, i + 2 * down),
        load(now, i + 3 * down),
        load(now, i + 4 * down),
    )
    slot = _advance_vector(medium, fields, weights, place, absorbs, u, slot, solid)
    for level in range(1, TILE_DEPTH):
        u = u[1:] + (load(now, i + (level + 4) * down),)  # noqa: RUF005
        place = (i + level * down, z + level, y, x)
        slot = _advance_vector(medium, fields, weights, place, absorbs, u, slot, solid)
    return slot


@inline
def _advance_tile(medium: Any, fields: Any, tile: Any, solid: Any) -> None:
    tiles = medium.tiles
    first, z, y, slot = tiles[tile, 0], tiles[tile, 1], tiles[tile, 2], tiles[tile, 3]
    in_z, in_y = tiles[tile, 4] != 0, tiles[tile, 5] != 0
    table = medium.weights
    weights = (
        _row(table, 0),
        _row(table, 1),
        _row(table, 2),
        splat(table[3, 0]),
        splat(table[3, 1]),
    )
    last = medium.width - LANES
    edge = (in_z, in_y, True)
    slot = _advance_stack(medium, fields, weights, (first, z, y, 0), edge, slot, solid)
    if in_z or in_y:
        for x in range(LANES, last, LANES):
            place, absorbs = (first + x, z, y, x), (in_z or solid is None, in_y, False)
            slot = _advance_stack(medium, fields, weights, place, absorbs, slot, solid)
    else:
        for x in range(LANES, last, LANES):
            place, absorbs = (first + x, z, y, x), (False, False, False)
            _advance_stack(medium, fields, weights, place, absorbs, slot, solid)
    _advance_stack(medium, fields, weights, (first + last, z, y, last), edge, slot, solid)


@inline
def _reach(port: Any, step: Any) -> Any:
    """Return the phase of a step, the row that its first tap meets, and the taps that meet any."""
    every, count = port.taps.shape
    rows = len(port.frames)
    frame = np.uint32(step) // np.uint32(every)
    row = port.origin + port.direction * (frame - (count - 1) // 2)
    low, high = (-row, rows - row) if port.direction > 0 else (row + 1 - rows, row + 1)
    return step - frame * every, row, max(low, 0), min(high, count)


@inline
def _inject(port: Any, field: Any, tile: Any, step: Any) -> None:
    """Add the port's frames, interpolated to this step, to one tile of the field."""
    begin, end = port.starts[tile], port.starts[tile + 1]
    if begin == end:
        return
    phase, row, low, high = _reach(port, step)
    length = port.frames.shape[1]
    onward = port.direction * length
    if high - low == 2:  # linear interpolation, which whole volumes use
        before, after = splat(port.taps[phase, low]), splat(port.taps[phase, low + 1])
        for entry in range(np.uint64(begin), np.uint64(end)):
            i, j = port.nodes[entry], row * length + low * onward + np.int64(entry) * LANES
            value = before * load(port.frames, j) + after * load(port.frames, j + onward)
            store(field, i, load(field, i) + load(port.gain, np.int64(entry) * LANES) * value)
        return
    for entry in range(begin, end):
        i, j = port.nodes[entry], row * length + entry * LANES
        value = splat(field.dtype.type(0))
        for tap in range(low, high):
            weight = splat(port.taps[np.uint64(phase), np.uint64(tap)])
            value = value + weight * load(port.frames, j + tap * onward)
        store(field, i, load(field, i) + load(port.gain, entry * LANES) * value)


@inline
def _record(port: Any, field: Any, tile: Any, step: Any) -> None:
    """Add one tile of the field to the frames around this step: the transpose of `_inject`."""
    begin, end = port.starts[tile], port.starts[tile + 1]
    if begin == end:
        return
    phase, row, low, high = _reach(port, step)
    for tap in range(low, high):
        if port.taps[phase, tap] != 0:
            weight = splat(port.taps[phase, tap])
            first = (row + port.direction * tap) * port.frames.shape[1]
            for entry in range(np.uint64(begin), np.uint64(end)):
                i, j = port.nodes[entry], first + np.int64(entry) * LANES
                store(port.frames, j, load(port.frames, j) + weight * load(field, i))


@inline
def _mirror(medium: Any, field: Any, tile: Any) -> None:
    """Make the field odd about a free surface, which is the tile's top row."""
    first, zero = medium.tiles[tile, 0], splat(field.dtype.type(0))
    for level in range(1, TILE_DEPTH):
        for i in range(first, first + medium.width, LANES):
            store(field, i - level * medium.plane, zero - load(field, i + level * medium.plane))


@kernel
def advance(
    medium: Medium,
    fields: tuple[NDArray, NDArray, NDArray],
    sources: tuple[Port, Port],
    probes: tuple[Port, Port],
    visits: NDArray,
    steps: tuple[int, int, int],
    solid: bool | None,
) -> None:
    """Take the time steps ``range(*steps)``, a sweep of `visits` at a time.

    `fields` holds the field at even steps, at odd steps, and the absorbing layer's state.
    `visits` lists (step within the sweep, tile). `solid` is None in 2D, which compiles y away.
    """
    mode = flush_denormals()
    even, odd, state = fields
    start, stop, stride = steps
    for sweep in range(start, stop, stride):
        for visit in range(len(visits)):
            step, tile = sweep + visits[visit, 0], visits[visit, 1]
            if step >= stop:
                continue
            now, then = (odd, even) if step & 1 else (even, odd)
            _advance_tile(medium, (now, then, state), tile, solid)
            _inject(sources[0], then, tile, step)
            _inject(sources[1], then, tile, step)
            _record(probes[0], now, tile, step)
            _record(probes[1], now, tile, step)
            if medium.free_surface and medium.tiles[tile, 1] == 0:
                _mirror(medium, then, tile)
    restore_mode(mode)
