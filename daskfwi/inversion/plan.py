"""Turns a stage's band into a grid, a time axis and all else that stays fixed while it runs."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt

from daskfwi.errors import InputError
from daskfwi.hessian.green_solver import GreenSampling
from daskfwi.hessian.patches import MOST_RECEIVERS, Patch, cut_into_patches, recorded
from daskfwi.hessian.solvers.time_domain import LARGEST_SIZE
from daskfwi.inversion.control.recipes import TUNED, Recipe, for_physics, recipe_for
from daskfwi.inversion.methods.method import Method
from daskfwi.inversion.problem import Problem
from daskfwi.inversion.settings import Stage, Weights
from daskfwi.inversion.stage_grid import stage_grid
from daskfwi.physics.protocol import Physics
from daskfwi.waves.grid import Grid
from daskfwi.waves.spectra import (
    BAND_EDGES,
    Band,
    amplitude_spectrum,
    band_pass,
    filtered,
    ramp,
    ricker_gain,
)
from daskfwi.waves.time_axis import TimeAxis

_EDGE_CELLS = 5
_ACTIVE_PER_SHOT = 100
_LEAD_ENERGY = 1e-4  # of the filtered wavelet, lost before the time axis starts
_WEAKEST_BAND = 1e-3  # of the wavelet's peak amplitude
_SHAPING_FLOOR = 0.03  # of the wavelet's peak amplitude in the band: nothing weaker is boosted


@dataclass(frozen=True)
class StageFilter:
    """The zero-phase filter on data and wavelet: a band-pass, perhaps times a tabulated shape."""

    band: Band
    shape: tuple[NDArray, NDArray] | None

    def __call__(self, frequency: NDArray) -> NDArray:
        gain = band_pass(frequency, self.band)
        return gain if self.shape is None else gain * np.interp(frequency, *self.shape)


@dataclass(frozen=True)
class Plan:
    """What every task of a stage needs to know. It holds nothing of the size of the data."""

    number: int
    stage: Stage
    recipe: Recipe
    #: On the stage's grid.
    physics: Physics
    time_axis: TimeAxis
    filter: StageFilter
    end: float  # of the data that are used, in seconds
    slowest: float
    weights: Weights
    shots: int
    channels: int
    active: int
    #: The parts of a long survey that have a Hessian each. A short one has none, and one Hessian.
    patches: tuple[Patch, ...]
    free: NDArray  # how far each node may change, from 0 to 1
    threads: int
    estimates_wavelet: bool
    #: Whether each shot's wavelet and each receiver's gain are fitted.
    each_shot: bool = False
    #: The grid's rows above the model.
    margin: int = 0

    @property
    def grid(self) -> Grid:
        return self.physics.grid

    @property
    def method(self) -> Method:
        """The method that the stage starts with."""
        return self.stage.method_at(0)

    @property
    def hessian_rows(self) -> int:
        """The channels of the largest Hessian, each of which has a Green function."""
        share = max((patch.share for patch in self.patches), default=1)
        return math.ceil(self.active * share) * len(self.physics.components)

    @property
    def calibrations(self) -> int:
        """The passes over the shots that fit the wavelet, and then judge the start."""
        return 2 if self.recipe.adaptive or self.each_shot else 1

    @cached_property
    def taper(self) -> NDArray:
        """Where sources may be extended: not in the water, and less and less towards the edges.

        An even extension would change squared slowness evenly, and so fast rock by the most.
        """
        taper = np.ones(self.grid.shape)
        for axis, size in enumerate(self.grid.shape):
            nodes = np.arange(size).reshape([-1] + [1] * (taper.ndim - axis - 1))
            taper = taper * ramp(size - nodes, 0, _EDGE_CELLS + 1)
            taper = taper * ramp(nodes + 1, 0, _EDGE_CELLS + 1 if axis else 2)
        if not self.free.all():
            taper *= ramp(distance_transform_edt(self.free), 0, 2)
        if self.recipe.favours_slow:
            velocity = self.physics.earth["velocity"]
            taper *= np.minimum(velocity[self.free > 0].min(initial=velocity.max()) / velocity, 1)
        return taper.astype(np.float32)

    @property
    def period(self) -> float:
        """Of the band's centre: the length of tapers in time."""
        return 2 / sum(self.stage.band)

    def tied(self, model: NDArray) -> NDArray:
        """Return a model in which the top row and the margin above it all hold their mean."""
        if not self.margin:
            return model
        model = model.copy()
        model[:, : self.margin + 1] = model[:, : self.margin + 1].mean(axis=1, keepdims=True)
        return model

    def filtered(self, traces: NDArray) -> NDArray:
        """Apply the stage's filter to traces on its time axis."""
        step = self.time_axis.step
        return filtered(
            traces, self.time_axis.interval, lambda f: self.filter(f * np.sinc(f * step))
        )

    @property
    def greens(self) -> GreenSampling:
        time_axis = self.time_axis
        every = time_axis.every if self.method.inverse.dense else None
        duration = (time_axis.count - 1) * time_axis.interval
        return GreenSampling.nyquist(
            self.grid,
            self.stage.band,
            duration,
            time_axis.step,
            self.slowest,
            every,
            self.physics.fields,
        )


def plan_stage(problem: Problem, stage: Stage, number: int, tuned: Recipe = TUNED) -> Plan:
    """Return the plan of a stage (counted from one), or explain why it cannot work."""
    high, times = stage.band[1], problem.times
    nyquist = 0.5 / (times[1] - times[0])
    if high > nyquist:
        raise InputError(
            f"Stage {number} reaches {high:g} Hz, above the data's Nyquist frequency of "
            f"{nyquist:g} Hz. Lower the band, or check the sample interval."
        )
    end = min(times[-1], problem.weights.max_time or np.inf)
    if (end - max(times[0], 0)) * high < 3:
        raise InputError(
            f"The data end at {end:g} s and hold under three periods of stage {number}'s "
            f"{high:g} Hz. Raise the band (Hz), or check the sample interval and max_time."
        )
    stage.warn_of_unused_keys(number)
    slowest = problem.physics.slowest
    recipe = for_physics(recipe_for(stage, tuned), stage, problem.physics)
    grid = stage_grid(problem, stage, number, recipe.coarse_grid)
    open_top = not grid.free_surface and problem.physics.surface is None
    margin = recipe.margin if open_top and problem.freedom(grid)[0].any() else 0
    grid = replace(
        grid,
        shape=(grid.shape[0] + margin, *grid.shape[1:]),
        origin=(grid.origin[0] - margin * grid.spacing[0], *grid.origin[1:]),
    )
    physics = replace(problem.physics.on(grid), band=stage.band).balanced(problem.survey.stations)
    stage_filter = _filter(problem, stage, number)
    start = _start(problem, stage_filter)
    active, patches = _active(problem, stage, recipe, physics.grid, slowest / high)
    if start >= end:
        raise InputError(
            f"The wavelet starts after the data end at {end:g} s. Give its times in seconds."
        )
    plan = Plan(
        number=number,
        stage=stage,
        recipe=recipe,
        physics=physics,
        time_axis=TimeAxis.covering(start, end, high, physics.longest_step),
        filter=stage_filter,
        end=end,
        slowest=slowest,
        weights=problem.weights,
        shots=len(problem.survey.sources),
        channels=problem.survey.spread.shape[1] * len(physics.components),
        active=active,
        patches=patches,
        free=problem.freedom(physics.grid),
        threads=problem.threads_per_shot,
        estimates_wavelet=problem.wavelet is None,
        each_shot=problem.each_shot,
        margin=margin,
    )
    if plan.method.inverse.dense and plan.hessian_rows * plan.greens.count > LARGEST_SIZE:
        raise InputError(
            f"The method {stage.method!r} is for small problems: {plan.active} receivers × "
            f"{plan.greens.count} samples is above {LARGEST_SIZE}. Use 'direct', or fewer "
            "receivers."
        )
    return plan


def _filter(problem: Problem, stage: Stage, number: int) -> StageFilter:
    if problem.wavelet is None:
        if stage.peak:
            raise InputError(
                f"Stage {number}'s peak needs a known wavelet. Remove it, or give one."
            )
        return StageFilter(stage.band, None)
    samples, times = problem.wavelet
    frequency, amplitude = amplitude_spectrum(samples, times[1] - times[0])
    strongest = np.interp(np.linspace(*stage.band), frequency, amplitude, right=0).max()
    if strongest < _WEAKEST_BAND:
        raise InputError(
            f"The wavelet has no energy in stage {number}'s band {list(stage.band)} Hz; its peak "
            f"is at {frequency[amplitude.argmax()]:.3g} Hz. Move the band, or give its times in "
            "seconds."
        )
    if stage.peak is None:
        return StageFilter(stage.band, None)
    shape = (
        ricker_gain(frequency, stage.peak)
        * strongest
        / np.hypot(amplitude, _SHAPING_FLOOR * strongest)
    )
    inside = frequency <= 1.1 * BAND_EDGES[1] * stage.band[1]
    return StageFilter(stage.band, (frequency[inside], shape[inside]))


def _start(problem: Problem, stage_filter: StageFilter) -> float:
    """Return when the filtered wavelet begins, which may be before time zero."""
    low, high = stage_filter.band
    samples, times = problem.wavelet or (np.array([1.0, 0.0]), np.array([0.0, 0.1 / high]))
    interval = times[1] - times[0]
    lead = math.ceil(8 / (low or high) / interval)
    padded = np.pad(np.atleast_2d(samples) / np.abs(samples).max(), [(0, 0), (lead, lead)])
    gain = stage_filter(np.fft.rfftfreq(padded.shape[1], interval))
    power = np.fft.irfft(np.fft.rfft(padded) * gain, padded.shape[1]) ** 2
    energy = np.cumsum(power.sum(axis=0))
    return float(times[0] + (np.searchsorted(energy, _LEAD_ENERGY * energy[-1]) - lead) * interval)


def _active(
    problem: Problem, stage: Stage, recipe: Recipe, grid: Grid, wavelength: float
) -> tuple[int, tuple[Patch, ...]]:
    """Return the number of active receivers, and the patches that share them out, if any."""
    survey, stations = problem.survey, problem.survey.stations
    active = min(stage.receivers or len(stations), len(stations))
    if not stage.builds_hessian:
        return active, ()

    def distinct(positions: NDArray) -> int:
        """Count receivers that are far enough apart to tell something new."""
        cells = np.floor((positions - stations[0]) / (0.75 * wavelength) + 1e-3)
        return len(np.unique(cells, axis=0))

    reach = problem.weights.max_offset if recipe.cheap_hessian else None
    if not stage.receivers:
        shots = (0, len(survey.sources) // 2, -1)
        for_one_shot = max(distinct(recorded(survey, shot, reach)) for shot in shots)
        share = min(_ACTIVE_PER_SHOT / max(for_one_shot, 1), 1)
        active = math.ceil(distinct(stations) * share - 1e-6)
    patches = cut_into_patches(survey, grid, active, reach) if recipe.cheap_hessian else ()
    most = int(MOST_RECEIVERS / max((patch.share for patch in patches), default=1))
    return (active if stage.receivers else min(active, most)), patches
