"""The time-stepping kernel of elastic waves. `reference` is its plain twin.

Step n takes the velocities to time n + ½, and then the stresses to n + 1. Sources and probes count
the tiles twice: first for the velocities, and then for the stresses.
"""

from typing import Any

from daskfwi.physics.elastic.differences import REACH
from daskfwi.physics.elastic.medium import Medium
from daskfwi.physics.elastic.mesh import TILE_DEPTH
from daskfwi.physics.elastic.stencil import (
    SCRATCH_ROWS,
    VX,
    VZ,
    XZ,
    State,
    add_normal,
    add_one,
    advance_tile,
    clear_increments,
)
from daskfwi.waves.injection import Port, inject, record
from daskfwi.waves.simd import (
    REGISTER,
    fetch,
    fill,
    flush_denormals,
    inline,
    kernel,
    restore_mode,
    store,
)
from daskfwi.waves.wavefront import Wavefront, follow, span


@inline
def _relax(medium: Any, state: Any, row: Any, columns: Any) -> None:
    """Take from a row's strain increments what the standard linear solids remember of them."""
    width, solids = medium.roots.shape[2], len(medium.relaxation)
    first, scratch = row % TILE_DEPTH * SCRATCH_ROWS * width, state.scratch
    for solid in range(solids):
        kept, added = fill(medium.relaxation[solid, 0]), fill(medium.relaxation[solid, 1])
        for index in range(3):
            slot, place = first + index * width, row * solids + solid
            i, j = (3 * place + index) * width, (2 * place + index // 2) * width
            for x in range(columns[0], columns[1], REGISTER):
                total = fetch(scratch, slot + x)
                # The derivatives' rows are free by now, and keep the strain for the later solids.
                strain = fetch(scratch, slot + 3 * width + x) if solid else total
                store(scratch, slot + 3 * width + x, strain)
                memory = fetch(state.memory, i + x) + added * strain
                store(state.memory, i + x, kept * memory + added * strain)
                store(scratch, slot + x, total - memory * fetch(medium.strengths, j + x))


@inline
def _finish(medium: Any, state: Any, half: Any, row: Any, columns: Any) -> None:
    """Add a row's increments in the scratch array to the wavefield."""
    roots, waves, scratch, width = medium.roots, state.waves, state.scratch, medium.roots.shape[2]
    friction_z, halo = fill(medium.layer_z[10 * row + 4]), REACH * 5 * width
    for x in range(columns[0], columns[1], REGISTER):
        slot = row % TILE_DEPTH * SCRATCH_ROWS * width + x
        i = (row * 5 + (0 if half else VX)) * width + x
        friction = friction_z * fetch(medium.columns, 8 * width + x)
        first = fetch(roots, i) * fetch(scratch, slot)
        second = fetch(roots, i + width) * fetch(scratch, slot + width)
        if half:
            add_normal(waves, i + halo, width, (first, second), friction)
            shear = fetch(roots, i + XZ * width) * fetch(scratch, slot + XZ * width)
            add_one(waves, i + halo + XZ * width, shear, friction)
        else:
            add_one(waves, i + halo, first, friction)
            add_one(waves, i + halo + width, second, friction)


@inline
def _expose(inverse: Any, state: Any, half: Any, row: Any) -> None:
    """Put a row's stresses, or minus its velocities, into the scratch array, scaled to energy."""
    width, scratch, waves = inverse.shape[2], state.scratch, state.waves
    one_half = fill(scratch.dtype.type(0.5))
    for x in range(0, width, REGISTER):
        i, slot = row * 5 * width + x, row % TILE_DEPTH * SCRATCH_ROWS * width + x
        j = i + REACH * 5 * width
        if half:
            xx, zz = one_half * fetch(waves, j), one_half * fetch(waves, j + width)
            xz = fetch(waves, j + XZ * width)
            store(scratch, slot, (xx + zz) * fetch(inverse, i))
            store(scratch, slot + width, (xx - zz) * fetch(inverse, i + width))
            store(scratch, slot + 2 * width, xz * fetch(inverse, i + XZ * width))
        else:
            vx, vz = fetch(waves, j + VX * width), fetch(waves, j + VZ * width)
            store(scratch, slot, vx * fetch(inverse, i + VX * width))
            store(scratch, slot + width, vz * fetch(inverse, i + VZ * width))


@inline
def _touches(port: Any, tile: Any) -> Any:
    return port.starts[tile] != port.starts[tile + 1]


@inline
def _takes(port: Any, tile: Any, step: Any) -> Any:
    """Tell whether a probe takes anything from this tile at this step."""
    due = False
    if _touches(port, tile):
        phase = step % len(port.taps)
        for tap in range(port.taps.shape[1]):
            due |= port.taps[phase, tap] != 0
    return due


@kernel
def advance(
    medium: Medium,
    state: State,
    ports: tuple[Port, Port, Port, Port],
    front: Wavefront,
    steps: tuple[int, int, int],
) -> None:
    """Take the time steps ``range(*steps)``, as many as its stride in each sweep down the tiles.

    `ports` holds two sources, a probe of the wavefield, and one of its increments. In a sweep each
    half step trails the one before by a tile, so it finds its rows in the cache.
    """
    mode = flush_denormals()
    (start, stop, stride), bands = steps, len(medium.roots) // TILE_DEPTH
    (points, volume, of_waves, of_increments), width = ports, medium.roots.shape[2]
    for sweep in range(start, stop, stride):
        halves = 2 * min(stride, stop - sweep)
        follow(front, state.waves, sweep // stride)
        rows, columns = span(front, sweep // stride, 0), span(front, sweep // stride, 2)
        for lead in range(bands + halves - 1):
            for trailing in range(max(lead - bands + 1, 0), min(lead + 1, halves)):
                half, step, band = trailing & 1, sweep + trailing // 2, lead - trailing
                tile, top = half * bands + band, band * TILE_DEPTH
                # Here this step's velocities are new, and its stresses are not yet.
                for probed in range(band, 2 * bands if half else 0, bands):
                    if _takes(of_waves, probed, step):
                        for row in range(top, top + TILE_DEPTH):
                            _expose(medium.inverse_roots, state, probed >= bands, row)
                        record(of_waves, state.scratch, probed, step)
                kept, relaxes = _takes(of_increments, tile, step), half * len(medium.relaxation) > 0
                direct = not (kept or relaxes or _touches(points, tile) or _touches(volume, tile))
                stepped = rows[0] <= top < rows[1] and columns[0] < columns[1]
                if kept and not (stepped and columns[1] - columns[0] == width):
                    clear_increments(state, width, 0)
                if stepped:
                    advance_tile(medium, state, half, top, columns, direct)
                if direct:
                    continue
                inject(points, state.scratch, tile, step)
                inject(volume, state.scratch, tile, step)
                if kept:
                    record(of_increments, state.scratch, tile, step)
                for row in range(top, top + TILE_DEPTH * stepped):
                    if relaxes:
                        _relax(medium, state, row, columns)
                    _finish(medium, state, half, row, columns)
    restore_mode(mode)
