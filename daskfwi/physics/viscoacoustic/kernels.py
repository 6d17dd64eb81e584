"""The time-stepping kernel: the relaxation of each tile's own nodes, and then the acoustic stencil.

The stencil sets u⁺ = (2 − P) u − u⁻ + C ∇²u. The creep that also belongs in u⁺ is first added to
u⁻, while the tile is in the cache. `daskfwi.physics.viscoacoustic.reference` is the plain twin.
"""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from daskfwi.physics.acoustic.kernels import mirror
from daskfwi.physics.acoustic.stencil import Medium, advance_span
from daskfwi.waves.injection import Port, inject, record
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


class LocalTerms(NamedTuple):
    """The terms of the equation that join no two nodes. Arrays are flat, as the fields are."""

    potential: NDArray  # times the medium's `courant`, and the square of its unit of length
    decay: NDArray  # of each solid's memory in one step
    gain: NDArray  # (solid, node): what the memory takes from the field's change in one step
    inertia: NDArray  # the compliance that acts within one step, over that at the given velocity


@inline
def _relax(medium: Any, terms: Any, fields: Any, tile: Any, along: Any) -> None:
    """Advance the solids' memories in a span of x, and add their changes to `then`."""
    (now, then, memory), size = fields, terms.gain.shape[1]
    for level in range(TILE_DEPTH):
        first = medium.tiles[tile, 0] + level * medium.plane
        for i in range(first + along[0], first + along[1], LANES):
            total = load(then, i)
            change = load(now, i) - total
            for solid in range(len(terms.decay)):
                j = solid * size + i
                old = load(memory, j)
                new = splat(terms.decay[solid]) * old + load(terms.gain, j) * change
                store(memory, j, new)
                total = total + (new - old)
            store(then, i, total)


@inline
def _begin_acceleration(medium: Any, now: Any, then: Any, out: Any, tile: Any) -> None:
    for level in range(TILE_DEPTH):
        first = medium.tiles[tile, 0] + level * medium.plane
        for i in range(first, first + medium.width, LANES):
            at = load(now, i)
            store(out, i, (load(then, i) - at) - at)


@inline
def _end_acceleration(medium: Any, terms: Any, then: Any, out: Any, tile: Any) -> None:
    for level in range(TILE_DEPTH):
        first = medium.tiles[tile, 0] + level * medium.plane
        for i in range(first, first + medium.width, LANES):
            store(out, i, (load(out, i) + load(then, i)) * load(terms.inertia, i))


@kernel
def advance(
    medium: Medium,
    terms: LocalTerms,
    fields: tuple[NDArray, NDArray, NDArray, NDArray, NDArray],
    sources: tuple[Port, Port],
    probes: tuple[Port, Port, Port],
    front: Wavefront,
    visits: NDArray,
    steps: tuple[int, int, int],
    is_3d: bool | None,
) -> None:
    """Take the time steps ``range(*steps)``, as `daskfwi.physics.acoustic.kernels.advance` does.

    After that kernel's three `fields` come the solids' memories, and room for the acceleration.
    The last probe records that acceleration, with its creep, at the times of its samples.
    """
    mode = flush_denormals()
    even, odd, state, memory, acceleration = fields
    start, stop, stride = steps
    wanted, every = probes[2].starts, len(probes[2].taps)
    for first in range(start, stop, stride):
        sweep = first // stride
        if first > start:
            follow(front, even, sweep)
        depths, rows, along = span(front, sweep, 0), span(front, sweep, 1), span(front, sweep, 2)
        for visit in range(len(visits)):
            step, tile = first + visits[visit, 0], visits[visit, 1]
            if step >= stop:
                continue
            now, then = (odd, even) if step & 1 else (even, odd)
            z, y = medium.tiles[tile, 1], medium.tiles[tile, 2]
            stepped = depths[0] <= z < depths[1] and rows[0] <= y < rows[1]
            if stepped and len(terms.decay):
                _relax(medium, terms, (now, then, memory), tile, along)
            sampled = wanted[tile] != wanted[tile + 1] and step % every == 0
            if sampled:
                _begin_acceleration(medium, now, then, acceleration, tile)
            if stepped:
                advance_span(medium, (now, then, state, terms.potential), tile, along, is_3d)
            inject(sources[0], then, tile, step)
            inject(sources[1], then, tile, step)
            record(probes[0], now, tile, step)
            record(probes[1], now, tile, step)
            if sampled:
                _end_acceleration(medium, terms, then, acceleration, tile)
                record(probes[2], acceleration, tile, step)
            if medium.free_surface and z == 0:
                mirror(medium, then, tile)
    restore_mode(mode)
