"""A stage's observed data: filtered onto its time axis once, stored, and read back shot by shot."""

from dataclasses import dataclass, replace

import dask.array as da
import numpy as np
import xarray as xr
import zarr
from dask.delayed import Delayed
from numpy.typing import NDArray

from daskfwi.core import stores
from daskfwi.core.graphs import ordered_sum, shared_value, task
from daskfwi.hessian.greens import Compute
from daskfwi.inversion.data import flaws, spreading
from daskfwi.inversion.data.flaws import Flaw
from daskfwi.inversion.data.records import (
    Window,
    drift_basis,
    live_traces,
    recorded_window,
    without_drift,
)
from daskfwi.inversion.plan import Plan
from daskfwi.inversion.problem import Problem
from daskfwi.waves.spectra import filtered, ramp

_BLOCK_BYTES = 2**25
_NEAR_FIELD_CELLS = 1.5  # this close to a source, the pressure depends on the grid
_CUT_PERIODS = 2.0  # a gentler cut moves less energy from above the band into it
# The store's last axis holds a trace's samples, its weight, its `Window` and its `Flaw`.
_WEIGHT, _BEGIN, _END, _FLAW = -4, -3, -2, -1
_SCREENING_TASKS = 64
_ORIGIN_SHOTS = 7


@dataclass(frozen=True)
class Gather:
    """The live traces of one shot. `observed` and `weight` are (live channel, sample)."""

    source: NDArray
    receivers: NDArray
    components: NDArray
    channels: NDArray
    observed: NDArray
    weight: NDArray
    #: From zero where a trace was muted or never recorded, to one; None if all are whole.
    recorded: NDArray | None = None
    #: The factor at each sample on noise that was recorded at a steady level.
    noise_gain: NDArray | float = 1.0

    @property
    def offsets(self) -> NDArray:
        return np.linalg.norm(self.receivers - self.source, axis=1)

    @property
    def signed_offsets(self) -> NDArray:
        """Offsets that are negative before the source, along the spread's longest axis."""
        away = self.receivers - self.source
        return np.copysign(self.offsets, away[:, np.ptp(away, axis=0).argmax()])


@dataclass(frozen=True)
class GatherStore:
    """`spreads` holds a moving spread's positions; a fixed one is small enough to travel along."""

    traces: zarr.Array
    sources: NDArray
    spreads: zarr.Array | NDArray
    noise_gain: NDArray
    #: Channels that are left out of every shot.
    dropped: tuple[int, ...] = ()
    #: Seconds (shot, channel), if a mute follows them.
    first_breaks: zarr.Array | None = None

    def read(self, shot: int, plan: Plan) -> Gather:
        return self._gather(stores.read(self.traces, shot), shot, plan)

    def screen(self, shots: range, plan: Plan) -> list[tuple[int, int, int]]:
        """Leave out the traces that their neighbours show up. Return all (shot, channel, flaw)."""
        found, interval = [], plan.time_axis.interval
        for shot in shots:
            rows = stores.read(self.traces, shot)
            gather, known = self._gather(rows, shot, plan), rows[:, _FLAW].copy()
            for component in np.unique(gather.components):
                own = gather.components == component
                shown = flaws.among_neighbours(
                    (gather.observed * gather.weight)[own],
                    gather.receivers[own],
                    gather.source,
                    plan.period / interval,
                    plan.slowest * interval,
                )
                rows[gather.channels[own][shown > 0], _FLAW] = shown[shown > 0]
            if (rows[:, _FLAW] != known).any():
                stores.write(self.traces, shot, rows)
            found += [(shot, int(k), int(rows[k, _FLAW])) for k in np.flatnonzero(rows[:, _FLAW])]
        return found

    def _gather(self, rows: NDArray, shot: int, plan: Plan) -> Gather:
        spread = (
            self.spreads
            if isinstance(self.spreads, np.ndarray)
            else stores.read(self.spreads, shot)
        )
        components = np.arange(plan.channels) // len(spread)
        spread = np.tile(spread, (len(plan.physics.components), 1))
        offsets = np.linalg.norm(spread - self.sources[shot], axis=1)
        limits, times, period = plan.weights, plan.time_axis.times, plan.period
        nearest = max(limits.min_offset, _NEAR_FIELD_CELLS * max(plan.grid.spacing))
        usable = (offsets >= nearest) & (offsets <= (limits.max_offset or np.inf))
        usable[list(self.dropped)] = False
        if self.first_breaks is not None:
            breaks = stores.read(self.first_breaks, shot)
            usable &= np.isfinite(breaks)
        live = np.flatnonzero(usable & (rows[:, _WEIGHT] > 0) & (rows[:, _FLAW] <= Flaw.SPIKE))
        rows, offsets = rows[live].astype(float), offsets[live]
        trace = rows[:, _WEIGHT] * (offsets / nearest) ** limits.offset_power
        weight = np.outer(
            trace / trace.max(initial=1e-300), ramp(times, plan.end, plan.end - 2 * period)
        )
        window = Window(rows[:, _BEGIN], rows[:, _END])
        recorded = window.taper(times, _CUT_PERIODS * period) if window.cuts else None
        if recorded is not None:
            weight *= window.taper(times, period)
        if limits.mute_before:
            onset = np.interp(offsets, *np.transpose(limits.mute_before))[:, None]
            weight *= ramp(times, onset, onset + period)
        if limits.mute_after:
            last = np.interp(offsets, *np.transpose(limits.mute_after))[:, None]
            weight *= ramp(times, last, last - period)
        if limits.early_arrivals:
            last = breaks[live, None] + limits.early_arrivals
            weight *= ramp(times, last, last - min(period, limits.early_arrivals / 2))
        return Gather(
            self.sources[shot],
            spread[live],
            components[live],
            live,
            rows[:, :_WEIGHT],
            weight,
            recorded,
            self.noise_gain,
        )


def prepare_gathers(
    problem: Problem, plan: Plan, url: str, compute: Compute
) -> tuple[GatherStore, NDArray]:
    """Fill a stage's store. Return it, and a row (shot, channel, flaw) for each flawed trace."""
    origin = _origin_time(problem, plan, compute) if problem.point_sources else None
    store, filling = _new_store(problem, plan, url, origin)
    compute(filling)
    found = []
    if plan.recipe.screens:
        size, shared = -(-plan.shots // _SCREENING_TASKS), shared_value("plan", plan)
        screening = [
            task("screen-shots", store.screen, range(plan.shots)[first : first + size], shared)
            for first in range(0, plan.shots, size)
        ]
        (found,) = compute(ordered_sum("screened", screening))
    flawed = np.array(found, int).reshape(-1, 3)
    # A receiver that is wired the wrong way round is so even in shots too faint to tell.
    counts = np.bincount(flawed[flawed[:, 2] == Flaw.REVERSED, 1], minlength=plan.channels)
    turned = np.flatnonzero(counts > min(2 + 4 * np.quantile(counts, 0.8), max(plan.shots / 2, 2)))
    every = [(shot, k, Flaw.REVERSED) for k in turned for shot in range(plan.shots)]
    flawed = np.vstack(
        [flawed[~np.isin(flawed[:, 1], turned)], np.array(every, int).reshape(-1, 3)]
    )
    return replace(store, dropped=tuple(turned)), flawed


def _origin_time(problem: Problem, plan: Plan, compute: Compute) -> float:
    """Return when the source's pulse peaks: the wavelet tells, or else the nearest traces."""
    if problem.wavelet is not None:
        return float(np.median(spreading.peak_times(*problem.wavelet)))
    survey = problem.survey.reversed() if problem.reversed else problem.survey
    shots = np.unique(np.linspace(0, len(survey.sources) - 1, _ORIGIN_SHOTS).astype(int))
    offsets = np.linalg.norm(survey.spread[shots] - survey.sources[shots, None], axis=2)
    nearest = np.argsort(offsets, axis=1)[:, :3]
    recorded = da.asarray(next(iter(problem.traces.values())).data)
    picked = [recorded[shot, k] for shot, own in zip(shots, nearest, strict=True) for k in own]
    traces = np.array(compute(*picked), float)
    live, times = live_traces(traces), problem.times
    if not live.any():
        return 0.0
    peaks = spreading.peak_times(filtered(traces[live], times[1] - times[0], plan.filter), times)
    return float(
        np.median(peaks - np.take_along_axis(offsets, nearest, 1).ravel()[live] / plan.slowest)
    )


def _new_store(
    problem: Problem, plan: Plan, url: str, origin: float | None
) -> tuple[GatherStore, Delayed]:
    """Create a stage's store, and return it with the lazy work that fills it."""
    recorded = list(problem.traces.values())
    given = problem.shots.get("weight", xr.DataArray(1.0)).variable
    weight = given.set_dims(
        dict(zip(recorded[0].dims[:2], recorded[0].shape[:2], strict=True))
    ).to_numpy()
    parts = [da.asarray(component.data) for component in recorded]
    if problem.reversed:
        parts, weight = [part.transpose(1, 0, 2) for part in parts], weight.T
    values, weight = da.concatenate(parts, axis=1), np.tile(weight, len(parts))
    # Whole input chunks make a block, so that reversing a survey needs no all-to-all exchange.
    shots, channels = (max(sizes) for sizes in values.chunks[:2])
    while channels < plan.channels and 8 * shots * channels * values.shape[2] <= _BLOCK_BYTES:
        channels *= 2
    blocks = values.rechunk((shots, channels, -1)).to_delayed()
    group = stores.create_group(url, "gathers")
    sizes = {"shot": plan.shots, "receiver": plan.channels, "frame": plan.time_axis.count - _WEIGHT}
    traces = stores.create_array(group, "traces", sizes, {"shot": 1, "receiver": channels})
    resampling = task("resampling", _resampling, plan, problem.times)
    work = []
    for (i, j, _), block in np.ndenumerate(blocks):
        region = np.s_[i * shots : (i + 1) * shots, j * channels : (j + 1) * channels]
        work.append(
            task(
                "filter-shots",
                _write,
                block,
                weight[region],
                resampling,
                traces,
                region,
                _Conditioning(plan.period, plan.recipe.screens, origin),
            )
        )
    spreads: zarr.Array | NDArray = problem.survey.receivers
    if problem.survey.moving:
        sizes = dict(zip(("shot", "receiver", "axis"), spreads.shape, strict=True))
        spreads = stores.create_array(group, "spreads", sizes, {"shot": 1}, float)
        # A channel without a position is put on its source, where no trace is used.
        receivers, sources = problem.survey.receivers, problem.survey.sources[:, None]
        stores.write(
            spreads,
            ...,
            np.where(np.isfinite(receivers).all(axis=2, keepdims=True), receivers, sources),
        )
    times = plan.time_axis.times
    gain = 1.0 if origin is None else spreading.time_gain(times, origin, plan.period)
    gain = gain * (times > problem.times[0])
    breaks = None
    if plan.weights.early_arrivals:
        sizes = {"shot": plan.shots, "receiver": plan.channels}
        breaks = stores.create_array(group, "first_breaks", sizes, {"shot": 1}, float)
        picks = problem.shots["first_break"].transpose("shot", "receiver").to_numpy()
        picks = np.where(np.isnan(picks), np.inf, picks)  # In a store, NaN marks a lost chunk.
        stores.write(breaks, ..., np.tile(picks.T if problem.reversed else picks, len(parts)))
    store = GatherStore(traces, problem.survey.sources, spreads, gain, first_breaks=breaks)
    return store, ordered_sum("filtered", work)


def _resampling(plan: Plan, times: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    times = times[times <= plan.end]
    return (
        times,
        drift_basis(times, plan.stage.band[0]),
        plan.time_axis.from_data(times, plan.filter),
    )


@dataclass(frozen=True)
class _Conditioning:
    period: float
    screens: bool
    #: Of a point source's pulse; None if the source is a line already.
    origin: float | None


def _write(
    block: NDArray,
    weight: NDArray,
    resampling: tuple[NDArray, NDArray, NDArray],
    traces: zarr.Array,
    region: tuple,
    conditioning: _Conditioning,
) -> int:
    times, basis, matrix = resampling
    rows = np.empty((*block.shape[:2], traces.shape[2]), np.float32)
    for shot, gather in enumerate(block[..., : len(times)]):
        live = live_traces(gather)
        gather = np.where(live[:, None], gather, 0).astype(float)
        flaw = np.zeros(len(gather))
        if conditioning.screens:
            gather, spiked = flaws.despiked(gather)
            flaw = np.where(flaws.clipped(gather), Flaw.CLIPPED, spiked * Flaw.SPIKE)
        window, period = recorded_window(gather, times), conditioning.period
        gather = without_drift(gather, times, window, basis)
        if window.cuts:
            gather *= window.taper(times, _CUT_PERIODS * period)
        if conditioning.origin is not None:
            gather = spreading.as_from_line(gather, times, conditioning.origin, period)
        rows[shot, :, :_WEIGHT] = gather @ matrix
        rows[shot, :, _WEIGHT:] = np.column_stack(
            [weight[shot] * live, window.begin, window.end, flaw]
        )
    stores.write(traces, region, rows)
    return len(rows)
