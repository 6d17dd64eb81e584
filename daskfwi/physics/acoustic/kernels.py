"""The time-stepping kernel, for two and three dimensions.

Fields are flat arrays, cut into tiles. The kernel visits (time level, tile) pairs in the order it
is given, which is how one loop serves plain stepping, cache blocking in space and time, and
threads. `daskfwi.physics.acoustic.reference` is its plain twin.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from daskfwi.physics.acoustic.stencil import Medium, advance_span
from daskfwi.waves.injection import Port, correlate, inject, record
from daskfwi.waves.layout import TILE_DEPTH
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
from daskfwi.waves.wavefront import Wavefront, follow, span


@inline
def mirror(medium: Any, field: Any, tile: Any) -> None:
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
    probes: tuple[Port, Port, Port],
    front: Wavefront,
    visits: NDArray,
    steps: tuple[int, int, int],
    is_3d: bool | None,
) -> None:
    """Take the time steps ``range(*steps)``, a sweep of `visits` at a time.

    `fields` holds the field at even steps, at odd steps, and the absorbing layer's state. The last
    probe correlates. `visits` lists (step within the sweep, tile), and the first sweep's box must
    be set in `front`. `is_3d` is None in 2D, which compiles y away.
    """
    mode = flush_denormals()
    even, odd, state = fields
    start, stop, stride = steps
    for first in range(start, stop, stride):
        sweep = first // stride
        if first > start:
            follow(front, even, sweep)
        depths, rows, along = span(front, sweep, 0), span(front, sweep, 1), span(front, sweep, 2)
        for visit in range(np.uint64(len(visits))):
            step, tile = first + visits[visit, 0], np.uint32(visits[visit, 1])
            if step >= stop:
                continue
            now, then = (odd, even) if step & 1 else (even, odd)
            z, y = medium.tiles[tile, 1], medium.tiles[tile, 2]
            if depths[0] <= z < depths[1] and rows[0] <= y < rows[1]:
                advance_span(medium, (now, then, state, None), tile, along, is_3d)
            inject(sources[0], then, tile, step)
            inject(sources[1], then, tile, step)
            record(probes[0], now, tile, step)
            record(probes[1], now, tile, step)
            correlate(probes[2], now, tile, step)
            if medium.free_surface and z == 0:
                mirror(medium, then, tile)
    restore_mode(mode)
