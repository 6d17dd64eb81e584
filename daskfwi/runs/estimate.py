"""What a job will cost, from the sizes of its arrays and a moment's timing of the kernels."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from daskfwi.hessian.batched_fft import fast_length
from daskfwi.hessian.correlation import cross_spectra
from daskfwi.hessian.greens import BLOCK_BYTES
from daskfwi.hessian.patches import recorded
from daskfwi.inversion.control.steering import WARMED
from daskfwi.inversion.control.warmup import warmup_length
from daskfwi.inversion.hessians import green_bytes, green_simulations, green_updates
from daskfwi.inversion.plan import Plan
from daskfwi.inversion.problem import Problem
from daskfwi.inversion.refresh import PROBE_SHOTS
from daskfwi.inversion.stage import Resources
from daskfwi.waves.aperture import aperture, grid_within
from daskfwi.waves.buffers import BLOCK_BYTES as FRAME_BLOCK_BYTES
from daskfwi.waves.grid import Grid
from daskfwi.waves.layout import layout_of
from daskfwi.waves.wavefield import stored_bytes

_PROCESS_BYTES = 350 * 2**20  # Python, the libraries and the compiled kernels
WORKER_BYTES = 250 * 2**20  # the same again, in each worker process
WORKER_SECONDS = 10.0  # for each to start and load the kernels, with its share of the scheduler
_MOST_RETAINED = 3 * BLOCK_BYTES  # of one Hessian
_LOSSLESS = 0.8  # of the raw size, for waveforms
#: Seconds in each iteration: for itself, for each shot, and for each sample of a shot's traces.
_ITERATION_OVERHEAD, _SHOT_OVERHEAD, _SAMPLE_OVERHEAD = 0.1, 0.005, 4.5e-7
_START_AND_REPORT = 8.0  # seconds
_LOADING = 3.0  # seconds, below which a first call may be mostly the loading of kernels
_SHORTEST = 1e-3  # seconds, for a call that no clock could time
#: The trial that times the kernels has at most so many nodes along an axis, in 2D and in 3D.
_TRIAL_SIZES = {2: 1000, 3: 100}
_TRIAL_UPDATES = 1.5e8  # in each of its simulations, over all fields


@dataclass(frozen=True)
class Cost:
    """Sizes are in bytes. `memory` is the peak of a single process that runs all threads."""

    task_memory: int
    memory: int
    disk: int
    simulations: int


def estimate(
    problem: Problem, plans: Sequence[Plan], save_every: int, threads: int, resources: Resources
) -> Cost:
    tasks = [max(_shot_bytes(problem, plan, resources), _hessian_bytes(plan)) for plan in plans]
    peak = max(_peak_bytes(problem, plan, threads, resources) for plan in plans)
    iterations = sum(plan.stage.iterations for plan in plans)
    unknowns, saved = len(problem.physics.unknowns), iterations // save_every + len(plans) + 4
    models = 4 * problem.grid.size * (len(problem.start) * saved + len(problem.given) - 1)
    scratch = max(_scratch_bytes(plan, resources) for plan in plans)
    checkpoint = max(
        36 * unknowns * plan.grid.size + 8 * plan.channels * plan.time_axis.count for plan in plans
    )
    parameters = len(problem.physics.earth)
    samples = sum(traces.size for traces in problem.traces.values())
    return Cost(
        task_memory=max(tasks),
        memory=_PROCESS_BYTES + peak + _retained_bytes(plans) + 40 * parameters * problem.grid.size,
        disk=int(_LOSSLESS * (4 * samples + models + scratch)) + 2 * checkpoint,
        simulations=sum(simulations(plan) for plan in plans),
    )


def simulations(plan: Plan) -> int:
    """Return the number of wave equations that a stage solves, if it runs to its end."""
    stage = plan.stage
    own = min(stage.scalar_after or stage.iterations, stage.iterations)
    per_shot = plan.calibrations + own * plan.method.simulations(stage)
    per_shot -= plan.method.spared_simulations(stage)
    per_shot += (stage.iterations - own) * stage.method_at(own).simulations(stage)
    probes = min(PROBE_SHOTS, plan.shots) * plan.recipe.automatic
    return plan.shots * per_shot + _refreshes(plan) * (green_simulations(plan) + probes)


def seconds(problem: Problem, plans: Sequence[Plan], threads: int) -> tuple[float, float]:
    """Return the wall time on so many idle cores that are as fast as this one, and the CPU time."""
    updates = [_shot_updates(problem, plan) for plan in plans]
    work = [each * simulations(plan) for each, plan in zip(updates, plans, strict=True)]
    rate, flops = _update_rate(problem, plans[work.index(max(work))]), _correlation_rate()
    parallel, serial = _import_seconds(problem), _START_AND_REPORT
    for each, plan in zip(updates, plans, strict=True):
        greens = _refreshes(plan) * green_simulations(plan)
        parallel += ((simulations(plan) - greens) * each + greens * green_updates(plan)) / rate
        parallel += 2 * greens * green_bytes(plan) / flops
        overhead = _SHOT_OVERHEAD + _SAMPLE_OVERHEAD * plan.channels * plan.time_axis.count
        parallel += plan.stage.iterations * plan.shots * overhead
        serial += plan.stage.iterations * _ITERATION_OVERHEAD
    return serial + parallel / min(threads, plans[0].shots), serial + parallel


def _import_seconds(problem: Problem) -> float:
    """Time the reading or simulating of one block of shots, and scale it to all."""
    values = next(iter(problem.traces.values())).data
    if isinstance(values, np.ndarray):
        return 0.0
    block = values.to_delayed().flat[0]
    taken = _cpu_seconds(block.compute)
    if taken < _LOADING:
        taken = min(taken, _cpu_seconds(block.compute))
    return values.npartitions * taken


def _cpu_seconds(work: Callable[[], object]) -> float:
    """Time a call. Windows counts CPU time in ticks of 16 ms, so short calls take the wall time."""
    cpu, wall = time.process_time(), time.perf_counter()
    work()
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    return cpu or wall or _SHORTEST


def _refreshes(plan: Plan) -> int:
    """Count the Hessians of a stage. If its start turns out to be good, it needs fewer."""
    stage = plan.stage
    extended = min(stage.scalar_after or math.inf, stage.iterations)
    if plan.recipe.adaptive and plan.method.successor(stage):
        extended = min(extended, max(WARMED * warmup_length(plan), 1))
    return math.ceil(extended / stage.refresh) * stage.builds_hessian


def _shot_grid(problem: Problem, plan: Plan) -> Grid:
    """Return the nodes that the middle shot is simulated on."""
    survey, shot = problem.survey, plan.shots // 2
    if plan.method.held_wavefields:
        return plan.grid
    receivers = recorded(survey, shot, plan.weights.max_offset)
    return grid_within(plan.grid, aperture(plan.grid, survey.sources[shot], receivers))


def _shot_updates(problem: Problem, plan: Plan) -> int:
    return math.prod(layout_of(_shot_grid(problem, plan)).shape) * plan.time_axis.steps


def _shot_bytes(problem: Problem, plan: Plan, resources: Resources) -> int:
    grid = _shot_grid(problem, plan)
    layout, count = layout_of(grid), plan.time_axis.count
    snapshot = plan.physics.fields * math.prod(layout.snapshot_shape)
    field = stored_bytes(count, snapshot)
    solver = 4 * (plan.physics.working_arrays * math.prod(layout.stored) + layout.tiles[1])
    frames = 2 * max(FRAME_BLOCK_BYTES, 32 * snapshot)
    kept = 2 * field * (field <= resources.field_memory)
    return (
        solver
        + frames
        + kept
        + 4 * count * snapshot * plan.method.held_wavefields
        + 60 * len(plan.physics.unknowns) * plan.grid.size
        + 80 * plan.channels * plan.time_axis.count
    )


def _matrices_bytes(plan: Plan) -> int:
    return 4 * fast_length(plan.greens.count) * plan.hessian_rows**2


def _hessian_bytes(plan: Plan) -> int:
    if not plan.stage.builds_hessian:
        return 0
    dense = 24 * (plan.hessian_rows * plan.greens.count) ** 2 * plan.method.inverse.dense
    return 5 * min(green_bytes(plan), BLOCK_BYTES) + 4 * _matrices_bytes(plan) + dense


def _peak_bytes(problem: Problem, plan: Plan, threads: int, resources: Resources) -> int:
    """The Hessian is built between passes over the shots, so only the larger of the two counts."""
    greens = plan.stage.builds_hessian and resources.keeps_greens(plan)
    hessian = threads * _hessian_bytes(plan) + 2 * green_bytes(plan) * greens
    return (
        max(hessian, threads * _shot_bytes(problem, plan, resources))
        + 120 * len(plan.physics.earth) * plan.grid.size
    )


def _retained_bytes(plans: Sequence[Plan]) -> int:
    """The allocator keeps the smaller arrays of the first Hessians, and then uses them again."""
    repeats = np.clip(sum(_refreshes(plan) for plan in plans) - 1, 0, 2)
    return int(repeats) * min(max(_hessian_bytes(plan) for plan in plans), _MOST_RETAINED)


def _scratch_bytes(plan: Plan, resources: Resources) -> float:
    stage, gathers = plan.stage, 4 * plan.shots * plan.channels * plan.time_axis.count
    total: float = gathers
    if sizes := plan.method.multiplier_sizes(plan):
        total += 2 * 4 * plan.shots * math.prod(sizes.values())
    if stage.builds_hessian:
        total += max(3, 1.5 * len(plan.patches)) * _matrices_bytes(plan)
        if not resources.keeps_greens(plan):
            total += green_bytes(plan) * (1 if stage.keep_bits is None else stage.keep_bits / 24)
    return total


def _update_rate(problem: Problem, plan: Plan) -> float:
    """Time a stage's simulations on a corner as large as a shot's, in node updates a second.

    A trial may be much shorter than the record, in which the wave reaches most nodes early. So its
    sources lie in opposite corners, which leaves no node at rest.
    """
    physics, sizes = plan.physics, _shot_grid(problem, plan).shape
    shape = [min(size, _TRIAL_SIZES[len(sizes)]) for size in sizes]
    if physics.surface is not None:  # The corner must reach below it.
        shape[0] = sizes[0]
    physics = physics.within(tuple(slice(0, size) for size in shape))
    nodes, every = math.prod(layout_of(physics.grid).shape), plan.time_axis.every
    count = max(int(_TRIAL_UPDATES / (nodes * physics.fields * every)), 4)
    time_axis = replace(plan.time_axis, count=min(count, plan.time_axis.count))
    corners = np.array([axis[[1, -2]] for axis in physics.grid.coords.values()]).T
    if physics.surface is not None:
        corners[:, 0] = np.maximum(corners[:, 0], physics.surface.max())
    operator = physics.operator(physics.start, time_axis)
    shot = operator.shot(corners[1], corners, np.ones(time_axis.count))
    traces = np.ones((len(corners), time_axis.count))

    def simulate() -> None:
        shot.correlate(traces, shot.accelerate(shot.extend(traces)))

    # The first call loads the kernels.
    return 3 * nodes * time_axis.steps / min(_cpu_seconds(simulate) for _ in range(2))


def _correlation_rate() -> float:
    block = np.ones((64, 128, 256), np.float32)
    cross_spectra(block)
    return 2 * len(block) * block.nbytes / _cpu_seconds(lambda: cross_spectra(block))
