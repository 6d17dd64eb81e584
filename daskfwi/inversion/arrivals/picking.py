"""Picks the first breaks of a whole survey, one task for each shot."""

import warnings

import dask
import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from daskfwi.core.graphs import task
from daskfwi.core.labels import regular_times
from daskfwi.core.parameters import GATHER_DIMS
from daskfwi.core.survey import Survey
from daskfwi.errors import InputError
from daskfwi.inversion.arrivals.onsets import arrival_period, pick_gather
from daskfwi.inversion.arrivals.triggers import trigger_errors
from daskfwi.inversion.checks.recordings import checked_shots

_PREFERRED = ("pressure", "velocity_z", "velocity_x", "velocity_y")
_PERIOD_SHOTS = 5
_FEWEST_SAMPLES = 16
_MOST_LISTED = 10


def first_breaks(shots: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """Pick the time at which the first arrival begins on each trace.

    Neighbouring traces are picked together, so that a weak or noisy one follows the others.
    The Akaike criterion that times each onset is that of Maeda (1985, Zisin 38, 365-379).

    Parameters
    ----------
    shots
        As `read_shots` and `simulate` return them. Pressure is picked, or else the vertical
        geophones.

    Returns
    -------
    xarray.DataArray
        Seconds (shot, receiver) on the records' own clock. It is NaN for a dead trace, and where
        the arrival does not stand out from the noise or disagrees with its neighbours. The
        coordinate ``trigger_error`` (shot) is zero, except for a record whose times are all off:
        then it says by how many seconds they are too large, and a warning names the shot.

    Examples
    --------
    A wave that crosses the spread at 1000 m/s reaches 40 m after 40 ms:

    >>> import daskfwi as fwi
    >>> x, time = np.arange(10, 60, 5.0), np.arange(0, 0.3, 0.001)
    >>> phase = 40 * np.maximum(time - x[:, None] / 1000, 0)
    >>> traces = np.sin(2 * np.pi * phase) * np.exp(-phase)
    >>> survey = fwi.Survey(source_x=0, source_z=0, receiver_x=x, receiver_z=0)
    >>> dims, coords = ("shot", "receiver", "time"), survey.coords | {"time": time}
    >>> picks = fwi.first_breaks(xr.Dataset({"pressure": (dims, traces[None])}, coords))
    >>> round(float(picks[0, 6]), 2)
    0.04
    """
    picks = pick_shots(shots)
    if late := late_shots(picks):
        warnings.warn(
            f"The triggers are off in {late}. Correct their times with `corrections`.", stacklevel=2
        )
    return picks


def pick_shots(shots: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """Pick as `first_breaks` does, without its warning."""
    shots = checked_shots(shots)
    survey, times = Survey.of(shots), regular_times(shots, "shots")
    if len(times) < _FEWEST_SAMPLES:
        raise InputError(f"Traces of {len(times)} samples are too short to pick. Give whole ones.")
    interval = times[1] - times[0]
    zero, values = -times[0] / interval, picked_traces(shots).data
    if isinstance(values, da.Array):
        values = values.rechunk((1, -1, -1)).to_delayed().ravel()
    period = np.nan
    for count in (_PERIOD_SHOTS, len(values)):  # All shots are tried if the first few are dead.
        some = evenly(len(values), count)
        periods = np.array(dask.compute(*(task("period", _period, values[i], zero) for i in some)))
        if np.isfinite(periods).any():
            period = float(np.nanmedian(periods))
            break
    else:
        raise InputError("The shots hold no live trace to pick. Check the file.")
    picks = dask.compute(
        *(
            task("first-breaks", _pick, gather, source, receivers, period, zero)
            for gather, source, receivers in zip(values, survey.sources, survey.spread, strict=True)
        )
    )
    return label_picks(times[0] + interval * np.array(picks), shots, period * interval)


def label_picks(times: NDArray, shots: xr.Dataset, period: float = 0.0) -> xr.DataArray:
    """Return times (shot, receiver) with the shots' coordinates and their triggers' errors."""
    coords = {name: values for name, values in shots.coords.items() if "time" not in values.dims}
    picks = xr.DataArray(times, coords, GATHER_DIMS[:2], "first_break", {"units": "s"})
    errors = trigger_errors(times, Survey.of(shots), period)
    picks = picks.assign_coords(trigger_error=("shot", errors, {"units": "s"}))
    return picks.assign_attrs(period=period) if period else picks


def with_first_breaks(shots: xr.Dataset) -> xr.Dataset:
    """Return shots with the variable ``first_break``, which is picked unless they have it."""
    if "first_break" not in shots:
        shots = shots.assign(first_break=first_breaks(shots).variable)
    if set(shots["first_break"].dims) != set(GATHER_DIMS[:2]):
        raise InputError("The shots' first_break must be in seconds, for each shot and receiver.")
    if not np.isfinite(shots["first_break"]).any():
        raise InputError(
            "No trace has a first break, so early_arrivals would mute them all. Give picks, or "
            "use mute_after in its place."
        )
    return shots


def late_shots(picks: xr.DataArray) -> str:
    """Name the shots whose triggers are off, as in "record 6 (+70 ms)"; "" if there are none."""
    errors, records = picks["trigger_error"].to_numpy(), record_numbers(picks)
    kind, order = ("record", "") if records else ("shot", ", counted from 1")
    numbers = records or range(1, len(errors) + 1)
    named = [f"{numbers[shot]} ({1e3 * errors[shot]:+.3g} ms)" for shot in np.flatnonzero(errors)]
    if not named:
        return ""
    more = f" and {len(named) - _MOST_LISTED} more" if len(named) > _MOST_LISTED else ""
    return f"{kind}{'s' * (len(named) > 1)} {', '.join(named[:_MOST_LISTED])}{more}{order}"


def record_numbers(shots: xr.Dataset | xr.DataArray) -> list[int]:
    """Return the numbers by which `corrections` knows the shots, if the files tell them apart."""
    if "record" not in shots.coords or shots["record"].dims != ("shot",):
        return []
    numbers = shots["record"].to_numpy()
    usable = numbers.dtype.kind in "fiu" and np.unique(numbers).size == numbers.size
    return [int(number) for number in numbers] if usable and np.isfinite(numbers).all() else []


def picked_traces(shots: xr.Dataset) -> xr.DataArray:
    """Return the samples (shot, receiver, time) of the component that shows P waves best."""
    return shots[next(name for name in _PREFERRED if name in shots)].transpose(*GATHER_DIMS)


def evenly(size: int, most: int) -> NDArray:
    """Return at most so many evenly spread indices."""
    count = min(size, most)
    return ((np.arange(count) + 0.5) * size / count).astype(int)


def _period(gather: NDArray, zero: float) -> float:
    return arrival_period(gather.reshape(gather.shape[-2:]), zero)


def _pick(gather: NDArray, source: NDArray, spread: NDArray, period: float, zero: float) -> NDArray:
    return pick_gather(gather.reshape(gather.shape[-2:]), source, spread, period, zero)
