"""Starts or resumes an inversion."""

import contextlib
import errno
import logging
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import xarray as xr

from daskfwi.cluster.connection import Session, connect
from daskfwi.core import stores
from daskfwi.core.topography import Surface
from daskfwi.errors import InputError, StoreError
from daskfwi.inversion.control.recipes import FIRST, TUNED, Recipe
from daskfwi.inversion.plan import Plan, plan_stage
from daskfwi.inversion.problem import Problem, pose
from daskfwi.inversion.settings import Stage, Weights
from daskfwi.inversion.stage import Resources
from daskfwi.report.progress import Progress
from daskfwi.runs.driver import Driver, saving_interval
from daskfwi.runs.estimate import estimate
from daskfwi.runs.preflight import check_data, check_room
from daskfwi.runs.results import open_run
from daskfwi.runs.store import identity
from daskfwi.runs.store.checkpoint import RUN_VERSION, Checkpoint
from daskfwi.runs.store.folder import RunStore
from daskfwi.runs.store.lock import run_lock

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """A checked problem and its stages. `samples` identifies the data, if their origin is known."""

    problem: Problem
    plans: Sequence[Plan]
    name: str
    save_every: int
    samples: str | None = None

    @classmethod
    def of(
        cls,
        problem: Problem,
        stages: Sequence[Stage],
        cycles: int,
        name: str,
        save_every: int | None,
        tuned: Recipe = TUNED,
    ) -> "Job":
        if isinstance(stages, Stage) or not stages or not all(isinstance(s, Stage) for s in stages):
            raise InputError("stages must be a list such as [Stage(band=(2, 6), iterations=50)].")
        if cycles < 1 or (save_every is not None and save_every < 1):
            raise InputError("cycles and save_every must be one or more.")
        if problem.physics.reference_frequency is None:  # All stages must agree on it.
            physics = replace(problem.physics, reference_frequency=sum(stages[0].band) / 2)
            problem = replace(problem, physics=physics)
        plans = [
            plan_stage(problem, stage, number, tuned)
            for number, stage in enumerate(list(stages) * cycles, 1)
        ]
        return cls(problem, plans, name, saving_interval(problem, save_every))


def invert(
    shots: xr.Dataset,
    model: xr.DataArray | xr.Dataset,
    wavelet: xr.DataArray | Literal["each"] | None,
    *,
    stages: Sequence[Stage],
    out: stores.Location | None = None,
    unknowns: Sequence[str] | None = None,
    bounds: tuple[float, float] | None = None,
    vs_bounds: tuple[float, float] | None = None,
    water_depth: float | xr.DataArray | None = None,
    mask: xr.DataArray | None = None,
    free_surface: bool = False,
    surface: Surface | None = None,
    source: str | None = None,
    spreading: Literal["line", "point"] = "line",
    weights: Weights | None = None,
    true_model: xr.DataArray | xr.Dataset | None = None,
    error_zone: Mapping[str, tuple[float, float]] | None = None,
    reciprocity: bool | None = None,
    cycles: int = 1,
    seed: int = 0,
    threads_per_shot: int = 1,
    save_every: int | None = None,
    name: str | None = None,
    callback: Callable[[xr.Dataset], object] | None = None,
    progress: bool = True,
    report: bool = True,
) -> xr.Dataset:
    """Invert shots for the earth, on the active Dask client or else on this machine's cores.

    Parameters
    ----------
    shots
        From `read_shots` or `simulate`, in any unit of amplitude. Traces that are zero or hold NaN
        are left out. A variable ``weight`` (shot, receiver) weighs traces. Every component is
        inverted, once `source`, `surface` or a parameter besides velocity is given. Until then
        only pressure is, or geophones in its place.
    model
        The initial velocity in m/s, or a Dataset of parameters as for `simulate`. The result has
        its grid. With ``q``, velocities hold at the wavelet's peak frequency; if the wavelet is
        estimated, at the centre of the first stage's band.
    wavelet
        The source's signature, whose amplitude is fitted to the data; None estimates all of it.
        An array (shot, time) gives each shot its own, and "each" estimates one for each shot
        and a gain for each receiver.
    stages
        Run in order, `cycles` times over.
    out
        A folder or fsspec URL for checkpoints. The same call resumes there, and one with more
        iterations or stages extends the run. Without it nothing is kept on disk.
    unknowns
        Those of "velocity", "vs" and "density" that change. By default velocity, and vs if given.
    bounds, vs_bounds
        Of velocity and vs, in m/s; by default 0.7 times the model's lowest to 1.6 times its
        highest.
    water_depth
        The model stays fixed down to this depth: a number, or a DataArray along x (and y).
    mask
        On the model's grid, from 0 where the model may not change to 1 where it is free.
    free_surface
        Whether the model's top reflects.
    surface
        The depth of a free surface with relief: pairs of x and z, a DataArray along x (and y), or
        "stations" for one through the sources and receivers. Nothing above it changes.
    source
        "pressure" (the default), or a force along an axis: "force_z", "force_x" or "force_y".
    spreading
        "point" corrects the data of real sources on a 2D line to those of a line source.
    weights
        Limits and mutes by offset and time.
    true_model, error_zone
        Turn on `model_error`: the mean of |v − v_true| / v_true below the water, and within ranges
        such as ``{"z": (0, 2500)}``. For a Dataset it is the mean over the unknowns that it holds.
    reciprocity
        Exchange sources and receivers. By default this is done when it saves simulations.
    seed
        Of the draws of active receivers.
    threads_per_shot
        For large 3D grids on workers with room for few shots at once.
    save_every
        Iterations between saved models. By default all are saved, unless they are large.
    name
        Shown in the report; by default the folder's.
    callback
        Called with the run so far after each checkpoint. Raise an exception in it to stop.
    progress, report
        Whether to show progress, and whether to leave report.html in `out`.

    Returns
    -------
    The Dataset of `open_run`.
    """
    problem = pose(
        shots,
        model,
        wavelet,
        unknowns=unknowns,
        bounds=bounds,
        vs_bounds=vs_bounds,
        water_depth=water_depth,
        mask=mask,
        free_surface=free_surface,
        surface=surface,
        source=source,
        spreading=spreading,
        weights=weights,
        true_model=true_model,
        error_zone=error_zone,
        reciprocity=reciprocity,
        seed=seed,
        threads_per_shot=threads_per_shot,
    )
    name = name or ("run" if out is None else stores.to_url(out).rpartition("/")[2])
    job = Job.of(problem, stages, cycles, name, save_every)
    with connect() as session:
        if out is not None:
            return execute(job, out, session, callback, progress, report)
        with tempfile.TemporaryDirectory(prefix="daskfwi-") as folder:
            return execute(job, folder, session, callback, progress, report=False).load()


def execute(
    job: Job,
    out: stores.Location,
    session: Session,
    callback: Callable[[xr.Dataset], object] | None = None,
    progress: bool = True,
    report: bool = True,
) -> xr.Dataset:
    """Check the job against the machine and against what `out` holds, then run what is left."""
    store, problem = RunStore(out), job.problem
    resources = Resources(session.compute, session.memory_per_thread)
    check_data(problem, job.plans, session.compute)
    cost = estimate(job.problem, job.plans, job.save_every, session.threads, resources)
    check_room(cost, session.memory_per_thread, None if store.header() else store.url)
    samples = job.samples or identity.samples_digest(problem, session.compute)
    settings = identity.identify(problem, [plan.stage for plan in job.plans], samples)
    with run_lock(store.url), _explaining_full_spill(), contextlib.ExitStack() as stack:
        session.verify_store(store.url)
        checkpoint = _prepared(job, store, settings, resources)
        if not checkpoint.finished:
            plans = job.plans
            if checkpoint.first_recipe:
                plans = [plan_stage(problem, plan.stage, plan.number, FIRST) for plan in plans]
            bar = stack.enter_context(Progress()) if progress else None
            Driver(
                problem, plans, store, resources, checkpoint, job.save_every, bar, callback
            ).run()
        result = open_run(store.url)
        if report and not (checkpoint.finished and stores.exists(store.report)):
            from daskfwi.report import render_report  # matplotlib is slow to import

            store.save_report(render_report(result))
    return result


@contextlib.contextmanager
def _explaining_full_spill() -> Iterator[None]:
    """Stores explain their own failures, so a full disk met here is the temporary folder's."""
    try:
        yield
    except OSError as error:
        if error.errno != errno.ENOSPC or error.filename is not None:
            raise
        raise StoreError(
            "No space is left in a worker's temporary folder, which holds the wavefields that do "
            "not fit its memory. Point TMPDIR at a larger disk, then repeat the command to resume."
        ) from error


def _accept_resimulated(
    problem: Problem, store: RunStore, old: dict, new: dict, resources: Resources
) -> None:
    """Let a script that simulates its shots resume a run that the first release began."""
    if old["data"]["shots"] != new["data"]["shots"] and identity.simulated_alike(
        problem, lambda: store.with_stored_shots(problem), resources.compute
    ):
        logger.warning("Going on with the run's own shots, which an earlier release simulated.")
        old["data"]["shots"] = new["data"]["shots"]


def _prepared(job: Job, store: RunStore, settings: dict, resources: Resources) -> Checkpoint:
    """Return the checkpoint to go on from, first setting up the run if it has none to lose."""
    header = store.header()
    if header is None:
        store.require_vacant()
    checkpoint = store.checkpoint()
    if header is not None and header["format_version"] == 1 and checkpoint is not None:
        _accept_resimulated(job.problem, store, header["settings"], settings, resources)
    same = header is not None and header["settings"] == settings
    if header is not None and checkpoint is not None and (same or checkpoint.stage):
        identity.require_extension(header["settings"], settings, checkpoint.stage, store.url)
        if header["format_version"] < RUN_VERSION and not (same and checkpoint.finished):
            store.write_header(header["name"], header["settings"])  # Earlier releases must stop.
        if not same:
            checkpoint = replace(checkpoint, finished=False)
            store.save(checkpoint)
            store.write_header(job.name, settings)
        snapshots = store.models.mend(job.problem, checkpoint.snapshots)
        if snapshots != checkpoint.snapshots:
            checkpoint = replace(checkpoint, snapshots=snapshots)
            store.save(checkpoint)
        action = "Nothing is left to do" if checkpoint.finished else "Resuming"
        logger.info("%s after iteration %d.", action, len(checkpoint.history))
        return checkpoint
    store.discard_checkpoint()
    store.write_header(job.name, settings)
    store.models.create(job.problem)
    store.import_shots(job.problem, resources.compute)
    start = job.problem.start
    checkpoint = Checkpoint({name: values.astype(np.float32) for name, values in start.items()})
    store.save(checkpoint)
    return checkpoint
