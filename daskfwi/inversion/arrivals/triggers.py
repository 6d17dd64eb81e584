"""Finds the records whose first breaks are all early or late, because their triggers were off.

Slow ground under a source delays a record too. But it also delays the receivers that stand there,
in every record, and it does not delay the traces next to the source as much as the far ones.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from daskfwi.core.survey import Survey

_FEWEST_SHOTS, _FEWEST_PICKS = 3, 4
_OFFSET_BINS = 40
_LEAST_ERROR = 0.25  # periods
_DEVIATIONS = 6  # robust standard deviations of the shots' delays
_NEAR_TRACES = 5


def trigger_errors(picks: NDArray, survey: Survey, period: float) -> NDArray:
    """Return the seconds by which each shot's picks are too late; zero unless that is clear."""
    errors = np.zeros(len(picks))
    offsets = np.linalg.norm(survey.spread - survey.sources[:, None], axis=2)
    known = np.isfinite(picks + offsets)
    counts = known.sum(axis=1, keepdims=True)
    known &= counts >= max(_FEWEST_PICKS, np.median(counts) / 4)
    if known.any(axis=1).sum() < _FEWEST_SHOTS:
        return errors
    judged, shot = np.unique(np.nonzero(known)[0], return_inverse=True)
    stations, station = np.unique(survey.spread[known], axis=0, return_inverse=True)
    times, offsets, station = picks[known], offsets[known], station.ravel()
    edges = np.quantile(offsets, np.linspace(0, 1, _OFFSET_BINS + 1)[1:-1] ** 1.5)
    bins = np.unique(np.searchsorted(edges, offsets), return_inverse=True)[1]

    # Median polish: time = a curve in offset + the shot's delay + the receiver's delay.
    of_shot, of_station = np.zeros(len(judged)), np.zeros(len(stations))
    for _ in range(4):
        curve = _medians(times - of_shot[shot] - of_station[station], bins)
        rest = times - np.interp(offsets, _medians(offsets, bins), curve)
        of_shot = _medians(rest - of_station[station], shot)
        of_shot -= np.median(of_shot)
        of_station = _medians(rest - of_shot[shot], station)
    _, beside = KDTree(stations).query(survey.sources[judged], [1, 2, 3][: len(stations)])
    delay = of_shot - np.median(of_station[beside], axis=1)
    delay -= np.median(delay)

    order = np.lexsort((offsets, shot))
    rank = np.arange(len(shot)) - np.searchsorted(shot[order], shot[order])
    nearest = order[rank < _NEAR_TRACES]
    near = _medians(rest[nearest], shot[nearest])
    near -= np.median(near)
    least = max(_LEAST_ERROR * period, _DEVIATIONS * 1.48 * np.median(np.abs(delay)))
    least = max(least, 0.01 * np.ptp(curve))
    off = (np.abs(delay) > least) & (near * delay > delay**2 / 2)
    # A late trigger moves all of a record's picks alike. Picks on noise are not moved alike.
    off &= _medians(np.abs(rest - of_station[station] - of_shot[shot]), shot) < np.abs(delay) / 4
    errors[judged[off]] = delay[off]
    return errors


def _medians(values: NDArray, group: NDArray) -> NDArray:
    """Return the median of each group. The groups are numbered from 0, and none is empty."""
    ordered, count = values[np.lexsort((values, group))], np.bincount(group)
    first = np.cumsum(count) - count
    return (ordered[first + (count - 1) // 2] + ordered[first + count // 2]) / 2
