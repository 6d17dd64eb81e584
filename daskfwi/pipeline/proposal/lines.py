"""Finds the straight line along which most of a survey lies."""

import itertools

import numpy as np
from numpy.typing import NDArray

from daskfwi.core.survey import Survey
from daskfwi.inversion.arrivals.picking import evenly

_OFF_LINE = 0.03  # of the survey's length
_MOST_SOURCES, _MOST_ENDS, _MOST_STATIONS = 12, 24, 2000


def on_main_line(survey: Survey) -> tuple[NDArray, NDArray]:
    """Tell which sources of an areal survey lie on its main line, and which of its receivers.

    That line holds the most sources and, of several such lines, the most receivers. A receiver
    that is missing counts as on it.
    """
    sources, stations = survey.sources[:, 1:], survey.stations[:, 1:]
    points = np.vstack([sources, stations[evenly(len(stations), _MOST_STATIONS)]])
    width = _OFF_LINE * np.hypot(*np.ptp(points, axis=0))
    worth = np.where(np.arange(len(points)) < len(sources), len(points), 1)
    starts = sources[evenly(len(sources), _MOST_SOURCES)]
    ends = np.vstack([starts, stations[evenly(len(stations), _MOST_ENDS)]])
    near = max(
        (_distances(points, np.array(pair)) <= width for pair in itertools.product(starts, ends)),
        key=lambda found: worth @ found,
    )
    line = points[near]
    receivers_off = _distances(survey.receivers[..., 1:], line) > width
    return _distances(sources, line) <= width, ~receivers_off


def channel_runs(numbers: NDArray) -> list[list[int]]:
    """Group channel numbers into runs of consecutive ones."""
    ordered = enumerate(np.unique(numbers).astype(int).tolist())
    return [[n for _, n in run] for _, run in itertools.groupby(ordered, lambda p: p[1] - p[0])]


def _distances(points: NDArray, fitted: NDArray) -> NDArray:
    """Return the distances of `points` from the straight line that suits the `fitted` ones best."""
    centre = fitted.mean(axis=0)
    normal = np.linalg.eigh((fitted - centre).T @ (fitted - centre))[1][:, 0]
    return np.abs((points - centre) @ normal)
