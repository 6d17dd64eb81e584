"""A lazy (shot, receiver, time) array whose tasks read their own traces from the files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import dask.array as da
import numpy as np
from dask.base import tokenize

from daskfwi.errors import InputError
from daskfwi.formats.gathers import Gathers
from daskfwi.formats.segy import read_samples
from daskfwi.formats.segy_layout import Layout

_WHOLE_SAMPLE = 1e-3  # shifts this close to a whole number of samples need no interpolation
_MOST_PADDING = 20  # record lengths between the earliest and the latest delay


@dataclass(frozen=True)
class Piece:
    """The traces of one shot that share a file and a delay. Regular indices are kept as ranges."""

    layout: Layout
    traces: range | np.ndarray
    receivers: range | np.ndarray
    shift: float  # samples from the start of the time axis


def lazy_pressure(
    layouts: Sequence[Layout],
    headers: Mapping[str, np.ndarray],
    gathers: Gathers,
    live: np.ndarray,
    shifts: np.ndarray,
) -> da.Array:
    """One chunk for each shot. `shifts` delays each trace, in samples."""
    file, trace = headers["file"][live], headers["trace"][live]
    shot, receiver, shifts = gathers.shot[live], gathers.receiver[live], shifts[live]
    lengths = np.array([layout.samples for layout in layouts])[file]
    if shifts.max() > _MOST_PADDING * lengths.max():
        raise InputError(
            f"The recording delays differ by {shifts.max():.0f} samples, in traces of "
            f"{lengths.max()}. Point `headers` at the right bytes for delay (or at unused ones)."
        )
    shape = gathers.shape[1], int(np.ceil((shifts + lengths).max() - _WHOLE_SAMPLE))

    bare = [replace(layout, text="") for layout in layouts]
    order = np.lexsort((trace, shifts, file, shot))
    starts = np.any([np.diff(key[order]) for key in (shot, file, shifts)], axis=0)
    pieces: list[list[Piece]] = [[] for _ in range(gathers.shape[0])]
    for group in np.split(order, np.flatnonzero(starts) + 1):
        first = group[0]
        indices = _compact(trace[group]), _compact(receiver[group])
        pieces[shot[first]].append(Piece(bare[file[first]], *indices, float(shifts[first])))

    versions = [(repr(layout), layout.path.stat().st_mtime_ns) for layout in bare]
    name = "read-shot-" + tokenize(versions, file, trace, shot, receiver, shifts, gathers.shape)
    graph = {(name, i, 0, 0): (partial(read_shot, own, shape),) for i, own in enumerate(pieces)}
    chunks = ((1,) * len(pieces), shape[:1], shape[1:])
    return da.Array(graph, name, chunks, meta=np.empty((0, 0, 0), np.float32))


def _compact(indices: np.ndarray) -> range | np.ndarray:
    steps = np.unique(np.diff(indices))
    if steps.size != 1:
        return indices.astype(np.min_scalar_type(indices.max()))
    return range(indices[0], indices[-1] + steps[0], steps[0])


def read_shot(pieces: Sequence[Piece], shape: tuple[int, int]) -> np.ndarray:
    """Read one chunk. Absent traces are NaN; times outside a trace's recording are zero."""
    shot = np.full(shape, np.nan, np.float32)
    for piece in pieces:
        traces, receivers = np.asarray(piece.traces, np.int64), np.asarray(piece.receivers)
        runs = np.split(traces, np.flatnonzero(np.diff(traces) != 1) + 1)
        samples = np.concatenate([read_samples(piece.layout, int(r[0]), r.size) for r in runs])
        start = round(piece.shift)
        if abs(piece.shift - start) > _WHOLE_SAMPLE:
            samples = _delay(samples, piece.shift - start)
        shot[receivers] = 0
        shot[receivers, start : start + samples.shape[1]] = samples
    return shot[np.newaxis]


def _delay(samples: np.ndarray, fraction: float) -> np.ndarray:
    """Delay traces by part of a sample, with band-limited interpolation."""
    count = samples.shape[1]
    phase = np.exp(-2j * np.pi * np.fft.rfftfreq(2 * count) * fraction)
    return np.fft.irfft(np.fft.rfft(samples, 2 * count) * phase)[:, :count]
