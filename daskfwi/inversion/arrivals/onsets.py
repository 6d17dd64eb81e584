"""Finds the first break on each trace of one gather, with the help of its neighbours.

Each trace gives a cost for every time at which its break could lie, and dynamic programming finds
the times of least total cost that also run on smoothly from trace to trace. This is done twice: on
a ratio of energies to find the first arrival, and on Akaike's criterion to find where it begins.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from daskfwi.inversion.data.records import live_traces

_SAMPLES_PER_PERIOD = 48  # of the windows in which onsets are timed
_SMOOTHING = 0.03  # periods: the deviation of a Gaussian against noise above the band
_FAINTEST = 1e-3  # of a trace's peak: nothing weaker is an arrival
_FLICKER = 10  # the factor by which the energy of noise varies within a few periods
_BEFORE_SHOT = 0.3  # how much an arrival counts that precedes the shot, as the crew's steps do
_PRECEDENCE = 0.8  # how much an earlier arrival counts against a later one
_LEAST_RISE = 0.3  # Noise alone rises by less, and does not count as an earlier arrival.
_ONSET_LEVEL = 0.08  # of the first swing: what lies below this counts as quiet
_BEFORE, _AFTER = 1.5, 0.35  # periods around an arrival, in which its onset is sought
_ARRIVAL_STIFFNESS, _ONSET_STIFFNESS = 2.0, 1.5  # the cost of a jump by one period
_LEAST_CONTRAST = 2.0  # of the amplitudes after and before a sure pick
_WIDEST_JUMP = 0.25  # periods between a sure pick and what its neighbours suggest


def arrival_period(traces: NDArray, zero: float) -> float:
    """Return the period of the first arrivals in a gather, in samples; NaN if it is dead.

    `zero` is the sample at which the shot was fired.
    """
    traces, first = _recorded(traces[live_traces(traces)])
    if not len(traces):
        return np.nan
    power = np.abs(np.fft.rfft(traces - traces.mean(axis=1, keepdims=True))) ** 2
    # The median over traces ignores noisy ones, and squaring it again ignores white noise.
    power = np.median(power / (power.sum(axis=1, keepdims=True) + 1e-300), axis=0) ** 2
    if not power.any():
        return np.nan
    period = power.sum() / (power @ np.fft.rfftfreq(traces.shape[1]))
    for _ in range(2):  # Surface waves rule the whole record, and have longer periods.
        smooth = _smoothed(traces, period)
        arrivals = _arrival_cost(smooth, period, zero - first).argmin(axis=1)
        early = _windows(smooth, arrivals, 0, period, period)
        size, slope = early.std(axis=1), np.diff(early).std(axis=1) + 1e-300
        found = 2 * np.pi * np.median(size / slope) * period / _SAMPLES_PER_PERIOD
        period = np.clip(found, period / 3, period)
    return max(float(period), 4.0)


def pick_gather(
    traces: NDArray, source: NDArray, receivers: NDArray, period: float, zero: float
) -> NDArray:
    """Return each trace's first break, or NaN. It is in samples, as `period` and `zero` are."""
    picks = np.full(len(traces), np.nan)
    offsets = np.linalg.norm(receivers - source, axis=1)
    live = np.flatnonzero(live_traces(traces) & np.isfinite(offsets))
    if not len(live):
        return picks
    live = live[np.argsort(offsets[live], kind="stable")]
    traces, first = _recorded(traces[live])
    traces, offsets, parents = _smoothed(traces, period), offsets[live], _parents(receivers[live])

    stride = max(int(period / 16), 1)
    cost = _arrival_cost(traces[:, ::stride], period / stride, (zero - first) / stride)
    moveout = _greatest_moveout(stride * cost.argmin(axis=1), offsets, parents)
    stiffness = _ARRIVAL_STIFFNESS * stride / period
    arrivals = stride * _cheapest(cost, parents, 0 * moveout, moveout / stride, stiffness)

    step = period / _SAMPLES_PER_PERIOD
    onsets = arrivals.astype(float)
    for _ in range(3):  # The windows close in on the first swing.
        windows = _windows(traces, onsets, _BEFORE * period, _AFTER * period, period)
        moveout, apart = _greatest_moveout(onsets, offsets, parents), onsets - onsets[parents]
        chosen = _cheapest(
            _onset_cost(windows),
            parents,
            -apart / step,
            (moveout - apart) / step,
            _ONSET_STIFFNESS / _SAMPLES_PER_PERIOD,
        )
        onsets = onsets + chosen * step - _BEFORE * period

    suggested = _suggested(onsets, receivers[live])
    sure = _contrast(traces, onsets, period) > _LEAST_CONTRAST
    sure &= np.abs(onsets - suggested) < _WIDEST_JUMP * period + moveout
    picks[live[sure]] = first + np.maximum(onsets[sure], 0)
    return picks


def _recorded(traces: NDArray) -> tuple[NDArray, int]:
    """Scale traces to a peak of one, and drop the zeros that pad a record at either end."""
    first = _padding(traces)
    traces = traces[:, first:].astype(float)
    traces = traces[:, : traces.shape[1] - _padding(traces[:, ::-1])]
    return traces / (np.abs(traces).max(axis=1, keepdims=True) + 1e-300), first


def _padding(traces: NDArray) -> int:
    """Count the zeros with which all traces begin alike."""
    starts = (traces != 0).argmax(axis=1)
    count = int(starts[0]) if len(starts) > 2 and np.ptp(starts) < 3 else 0
    return min(count, max(traces.shape[1] - 8, 0))


def _smoothed(traces: NDArray, period: float) -> NDArray:
    """Take out a constant bias, and the noise far above the arrivals' band."""
    traces = traces - np.median(traces, axis=1, keepdims=True)
    return ndimage.gaussian_filter1d(traces, _SMOOTHING * period, mode="nearest")


def _arrival_cost(traces: NDArray, period: float, zero: float) -> NDArray:
    """Return a cost (trace, time) that is least where the energy first rises far above the past."""
    length, memory = _spans(period)
    coming = _energy(traces, length)
    # What preceded the record is taken to be like its opening, unless an arrival fills that.
    before = np.minimum(_background(coming, memory), _FLICKER * coming[:, :1])
    before = np.maximum(before, np.quantile(coming, 0.05, axis=1, keepdims=True))
    past = np.hstack([np.repeat(before, length, axis=1), coming])[:, : traces.shape[1]]
    past[:, :length] = np.maximum(before, _running_variance(traces[:, :length]))
    past = ndimage.maximum_filter1d(past, memory, origin=memory // 2, mode="nearest")
    rise = np.tanh(np.maximum(np.log10(coming / past), 0) / 2)
    rise[:, : max(round(zero - period), 0)] *= _BEFORE_SHOT
    # Noise with which a record opens before the shot has no past to be compared with.
    rise[:, : np.clip(round(zero), 0, length)] = 0
    earlier = np.maximum.accumulate(rise * (rise > _LEAST_RISE), axis=1)
    earlier = np.pad(earlier, [(0, 0), (length, 0)])
    return _PRECEDENCE * earlier[:, : traces.shape[1]] - rise


def _spans(period: float) -> tuple[int, int]:
    """Return the samples over which energy is measured, and those for which it is remembered."""
    return max(round(period / 2), 2), 2 * round(2 * period) + 1


def _energy(traces: NDArray, length: int) -> NDArray:
    """Return the variance of the `length` samples that begin at each one."""
    ahead = -(length // 2)
    mean = ndimage.uniform_filter1d(traces, length, origin=ahead)
    variance = ndimage.uniform_filter1d(traces**2, length, origin=ahead) - mean**2
    return np.maximum(variance, 0) + _FAINTEST**2


def _background(energy: NDArray, memory: int) -> NDArray:
    """Return the energy (trace, 1) that noise reaches in each trace's quieter stretches."""
    return np.quantile(ndimage.maximum_filter1d(energy, memory), 0.1, axis=1, keepdims=True)


def _running_variance(windows: NDArray) -> NDArray:
    """Return the variance of the samples up to and including each one."""
    count = np.arange(1, windows.shape[1] + 1)
    mean = np.cumsum(windows, axis=1) / count
    return np.maximum(np.cumsum(windows**2, axis=1) / count - mean**2, 0)


def _onset_cost(windows: NDArray) -> NDArray:
    """Return Akaike's criterion for parting each window into noise and signal, per sample."""
    size = windows.shape[1]
    windows = windows - np.median(windows[:, : size // 2], axis=1, keepdims=True)
    windows = windows / (np.abs(windows).max(axis=1, keepdims=True) + 1e-300)
    count, floor = np.arange(1, size + 1), _ONSET_LEVEL**2
    before = _running_variance(windows) + floor
    after = (np.cumsum(windows[:, ::-1] ** 2, axis=1) / count)[:, ::-1] + floor
    return (count * np.log(before) + (size - count) * np.log(after)) / size


def _windows(traces: NDArray, at: NDArray, before: float, after: float, period: float) -> NDArray:
    """Resample each trace around a time. All times are in samples."""
    lags = np.arange(-before, after, period / _SAMPLES_PER_PERIOD)
    samples = np.arange(traces.shape[1])
    return np.array([np.interp(t + lags, samples, x) for t, x in zip(at, traces, strict=True)])


def _parents(receivers: NDArray) -> NDArray:
    """Link each receiver to the closest of those before it, which are nearer to the source."""
    parents = np.zeros(len(receivers), int)
    for index in range(1, len(receivers)):
        parents[index] = ((receivers[:index] - receivers[index]) ** 2).sum(axis=1).argmin()
    return parents


def _greatest_moveout(times: NDArray, offsets: NDArray, parents: NDArray) -> NDArray:
    """Return how much later than its parent a break may be: as at the mean speed on its way."""
    further = offsets - offsets[0]
    apart = further > 0.1 * (offsets - offsets[parents]).mean()
    if not apart.any():
        return np.zeros(len(times))
    slowness = (times - times[:3].min())[apart] / further[apart]
    slowness = np.interp(further, further[apart], ndimage.median_filter(slowness, 5, mode="mirror"))
    return np.maximum(slowness, 0) * (offsets - offsets[parents])


def _cheapest(
    cost: NDArray, parents: NDArray, least: NDArray, most: NDArray, stiffness: float
) -> NDArray:
    """Choose a column of each row, for the least sum of costs (Viterbi's algorithm on a tree).

    A row's column may exceed its parent's by `least` to `most` for free. Each column beyond that
    costs `stiffness`.
    """
    total, columns = cost.copy(), np.arange(cost.shape[1])
    slope = stiffness * columns
    low = np.round(least).astype(int)
    width = np.clip(np.round(most).astype(int) - low, 0, len(columns)) + 1
    for row in range(len(cost) - 1, 0, -1):
        best = np.minimum(
            np.minimum.accumulate(total[row] - slope) + slope,
            np.minimum.accumulate((total[row] + slope)[::-1])[::-1] - slope,
        )
        best = ndimage.minimum_filter1d(best, width[row], origin=-(width[row] // 2), mode="nearest")
        total[parents[row]] += best[np.clip(columns + low[row], 0, columns[-1])]
    chosen = np.full(len(cost), total[0].argmin())
    for row in range(1, len(cost)):
        jump = columns - chosen[parents[row]] - low[row]
        excess = np.maximum(np.maximum(-jump, jump - width[row] + 1), 0)
        chosen[row] = (total[row] + stiffness * excess).argmin()
    return chosen


def _suggested(onsets: NDArray, receivers: NDArray) -> NDArray:
    """Return the median of the picks at each receiver and its four nearest neighbours."""
    if len(onsets) < 5:
        return onsets
    _, near = KDTree(receivers).query(receivers, 5)
    return np.median(onsets[near], axis=1)


def _contrast(traces: NDArray, onsets: NDArray, period: float) -> NDArray:
    """Return the amplitude in the period after each onset over that in the period before."""
    before = _windows(traces, onsets, period, 0, period).std(axis=1)
    if (opening := onsets < period / 2).any():  # Too little was recorded before these.
        length, memory = _spans(period)
        before[opening] = np.sqrt(_background(_energy(traces[opening], length), memory)[:, 0])
    return _windows(traces, onsets, 0, period, period).std(axis=1) / (before + _FAINTEST / 10)
