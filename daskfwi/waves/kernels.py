"""The time-stepping kernel, for two and three dimensions.

Fields are flat arrays, cut into tiles. The kernel visits (time level, tile) pairs in the order it
is given, which is how one loop serves plain stepping, cache blocking in space and time, and
threads. `daskfwi.waves.reference` is its plain twin.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from daskfwi.waves.simd import (
    LANES,
    flush_denormals,
    inline,
    kernel,
    load,
    restore_mode,
    splat,
    store,
)
from daskfwi.waves.stencil import TILE_DEPTH, Medium, advance_tile


class Port(NamedTuple):
    """A set of vectors of the field, tied to frames by an interpolation filter in time."""

    starts: NDArray  # for each tile, its first entry in `nodes`
    nodes: NDArray  # where each vector starts in the field
    gain: NDArray  # per node, for injection only
    taps: NDArray  # (steps per frame, frames around the step)
    frames: NDArray  # (frame, node)
    origin: int  # frame n is row origin + direction × n; rows out of range count as zero
    direction: int
    opening: tuple[int, int]  # the phase and tap that meet a frame first, and so overwrite it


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
            opens = phase == port.opening[0] and tap == port.opening[1]
            for entry in range(np.uint64(begin), np.uint64(end)):
                i, j = port.nodes[entry], first + np.int64(entry) * LANES
                if opens:
                    store(port.frames, j, weight * load(field, i))
                else:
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
            advance_tile(medium, (now, then, state), tile, solid)
            _inject(sources[0], then, tile, step)
            _inject(sources[1], then, tile, step)
            _record(probes[0], now, tile, step)
            _record(probes[1], now, tile, step)
            if medium.free_surface and medium.tiles[tile, 1] == 0:
                _mirror(medium, then, tile)
    restore_mode(mode)
