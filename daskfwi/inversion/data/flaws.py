"""Finds spikes and clipped, noisy and reversed traces, from the records alone."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter, maximum_filter1d, median_filter, uniform_filter1d
from scipy.signal import hilbert
from scipy.spatial import KDTree

_SPIKE = 6.0  # times the largest step between the samples around it
_AROUND = 8  # samples on each side
_FLAT_SAMPLES = 3
_NEIGHBOURS = 6
_STRAY_SHARE = 0.25  # of a trace's energy, at times when its neighbours have little
_LOUD = 16.0  # times the energy of its second loudest neighbour
#: The quietest share of a trace, and the least part of its mean power that steady noise has there.
_QUIET, _STEADY = 0.3, 0.1
_LONGEST_REVERSED = 3  # adjacent traces


class Flaw(IntEnum):
    """What is wrong with a trace. A spike is cut out of it; with another flaw it is left out."""

    NONE = 0
    SPIKE = 1
    CLIPPED = 2
    NOISY = 3
    REVERSED = 4


def despiked(traces: NDArray) -> tuple[NDArray, NDArray]:
    """Return raw traces with spikes of one or two samples cut out, and which had any."""
    size = np.sqrt(np.mean(traces**2, axis=1))
    rough = np.flatnonzero(np.abs(np.diff(traces, 2)).max(axis=1, initial=0) > 2 * size)
    smooth = median_filter(traces[rough], (1, 5), mode="mirror")
    steps = np.abs(np.diff(smooth, prepend=smooth[:, :1]))
    excess = np.abs(traces[rough] - smooth)
    spikes = excess > _SPIKE * maximum_filter1d(steps, 2 * _AROUND + 1)
    spikes &= excess > 3 * np.sqrt(np.mean(smooth**2, axis=1, keepdims=True))
    # A pulse that is sampled coarsely also departs from its median, but it has side lobes.
    beside = np.abs(np.arange(-_AROUND, _AROUND + 1)) > 1
    lobes = maximum_filter(excess, footprint=beside[None], mode="constant")
    spikes &= (excess > 2 * _SPIKE * lobes) & smooth.any(axis=1, keepdims=True)
    spikes[:, [0, 1, -2, -1]] &= excess[:, [0, 1, -2, -1]] > np.abs(smooth).max(1, keepdims=True)
    mended, spiked = traces.copy(), np.zeros(len(traces), bool)
    mended[rough], spiked[rough] = np.where(spikes, smooth, traces[rough]), spikes.any(axis=1)
    return mended, spiked


def clipped(traces: NDArray) -> NDArray:
    """Tell which raw traces run into a flat top, which a smooth or a coarsely counted one lacks."""
    size = np.abs(traces)
    peak = size.max(axis=1, keepdims=True)
    flat = (size >= (1 - 1e-6) * peak) & (peak > 0)
    steps = np.abs(np.diff(traces))
    finest = np.where(steps > 0, steps, np.inf).min(axis=1)
    entry = np.where(flat[:, 1:] != flat[:, :-1], steps, 0).max(axis=1)
    return (flat.sum(axis=1) >= _FLAT_SAMPLES) & (entry > np.maximum(4 * finest, 1e-3 * peak[:, 0]))


def among_neighbours(
    traces: NDArray, receivers: NDArray, source: NDArray, period: float, speed: float
) -> NDArray:
    """Return the `Flaw` that each filtered trace of one component shows beside its neighbours.

    `period` is in samples, and `speed`, of the slowest wave, in metres a sample.
    """
    flaws = np.full(len(traces), Flaw.NONE)
    if len(traces) <= _NEIGHBOURS:
        return flaws
    analytic = hilbert(traces / np.abs(traces).max(), 2 * traces.shape[1])[:, : traces.shape[1]]
    noisy = _noisy(np.abs(analytic) ** 2, receivers, period, speed)
    flaws[noisy] = Flaw.NOISY
    rest = np.flatnonzero(~noisy)
    offsets = np.linalg.norm(receivers[rest] - source, axis=1)
    flaws[rest[_reversed(analytic[rest], offsets)]] = Flaw.REVERSED
    return flaws


def _noisy(power: NDArray, receivers: NDArray, period: float, speed: float) -> NDArray:
    """Find traces that are loud when their neighbours are quiet, or far louder throughout."""
    distances, nearest = (
        part[:, 1:] for part in KDTree(receivers).query(receivers, _NEIGHBOURS + 1)
    )
    energy = power.sum(axis=1) + 1e-300
    shares = uniform_filter1d(power / energy[:, None], max(round(period), 1))
    moveout = int(np.median(distances[:, _NEIGHBOURS // 2]) / speed)
    usual = np.median(maximum_filter1d(shares, 2 * moveout + 3)[nearest], axis=1)
    stray = np.maximum(shares - 4 * usual, 0).sum(axis=1)
    # Among traces of very unlike strength, as beside a source, loudness proves less.
    around = np.sort(energy[nearest], axis=1)
    loud = energy > _LOUD * around[:, -2] * np.maximum(around[:, -2] / around[:, 1], 1)
    # Steady noise shows in a trace's quiet moments, however loud the waves beside it are.
    quiet = np.quantile(power, _QUIET, axis=1)
    steady = (quiet > _STEADY * power.mean(axis=1)) & (quiet > _LOUD * np.median(quiet[nearest], 1))
    # Beyond the wave's reach a synthetic trace holds only its solver's rounding.
    audible = energy > 1e-10 * energy.max()
    return ((stray > _STRAY_SHARE) | loud | steady) & audible


def _reversed(analytic: NDArray, offsets: NDArray) -> NDArray:
    """Find traces that are turned over, from the phase between each trace and the next.

    That phase changes smoothly along a spread, but by half a cycle on both sides of a reversed
    trace. Receivers over a third of a wavelength apart are too unlike to tell.
    """
    turned = np.zeros(len(analytic), bool)
    if len(analytic) <= _NEIGHBOURS:
        return turned
    unit = analytic / (np.linalg.norm(analytic, axis=1, keepdims=True) + 1e-300)
    links = np.sum(unit[1:] * unit[:-1].conj(), axis=1)
    links = np.where(np.diff(offsets) < 0, links.conj(), links)
    usual = median_filter(links.real, 9, mode="mirror") + 1j * median_filter(
        links.imag, 9, mode="mirror"
    )
    flips = ((links * usual.conj()).real < -0.6 * np.abs(usual) ** 2) & (np.abs(usual) > 0.5)
    flips[[0, -1]] &= links[[0, -1]].real < 0  # An end has no second link to confirm it.
    flipped = np.flatnonzero(flips)
    edges = [-1] * (0 in flipped and not np.isin([1, 2, 3], flipped).any()) + list(flipped)
    edges += [len(links)] * (len(links) - 1 in flipped)
    while len(edges) > 1:
        if edges[1] - edges[0] <= _LONGEST_REVERSED:
            turned[edges[0] + 1 : edges.pop(1) + 1] = True
        edges.pop(0)
    return turned
