"""The text of `daskfwi check` and `daskfwi status`."""

import math

import xarray as xr
from dask.utils import format_bytes

from daskfwi.cluster.connection import ClusterSettings, connect
from daskfwi.core import stores
from daskfwi.core.survey import Survey, describe_survey
from daskfwi.inversion.plan import Plan
from daskfwi.inversion.stage import Resources
from daskfwi.report.units import format_duration
from daskfwi.report.verdict import verdict_lines
from daskfwi.runs import estimate
from daskfwi.runs.invert import Job
from daskfwi.runs.preflight import check_data, check_room, describe_earth


def check_job(job: Job, out: str, workers: int | None, cluster: ClusterSettings) -> str:
    """Make the checks of a run without starting it or its cluster, and describe it."""
    problem = job.problem
    with connect(cluster=ClusterSettings(memory=cluster.memory, cores=cluster.cores)) as session:
        threads = workers or (cluster.jobs * cluster.cores if cluster.kind else session.threads)
        memory = cluster.memory_per_core or session.memory_per_thread * session.threads // threads
        cost = estimate.estimate(
            problem, job.plans, job.save_every, threads, Resources(session.compute, memory)
        )
        check_room(cost, memory, stores.to_url(out))
        check_data(problem, job.plans, session.compute)
        wall, cpu = estimate.seconds(
            problem, job.plans, threads if cluster.kind else min(threads, session.threads)
        )
    processes = workers or (cluster.jobs if cluster.kind else 0)
    wall += estimate.WORKER_SECONDS * (processes > 0)
    cpu += estimate.WORKER_SECONDS * processes
    times, grid, limits = problem.times, problem.grid, "fixed"
    if "velocity" in problem.physics.unknowns:
        limits = "bounds {:.0f} to {:.0f}".format(*problem.bounds)
    return "\n".join(
        [
            f"Survey   {describe_survey(Survey.of(problem.shots))}"
            + ", inverted by reciprocity" * problem.reversed,
            f"Data     {len(times)} samples from {times[0]:g} to {times[-1]:g} s",
            f"Model    {_by(grid.shape)} nodes of {_by(grid.spacing)} m, "
            f"{problem.initial.min():.0f} to {problem.initial.max():.0f} m/s, {limits}",
            *describe_earth(problem),
            *(_describe(plan) for plan in job.plans),
            f"Memory   {format_bytes(cost.memory + processes * estimate.WORKER_BYTES)} in all, "
            f"{format_bytes(cost.task_memory)} for one task",
            f"Disk     {format_bytes(cost.disk)} in {out}",
            f"Time     {format_duration(wall)} on {threads} core{'s' * (threads > 1)} "
            f"({format_duration(cpu)} of CPU time), for {cost.simulations:,} simulations",
        ]
    )


def run_status(run: xr.Dataset) -> str:
    """Say how far a run has come and, once it has finished, whether to trust it."""
    done, planned = run.sizes["iteration"], run.attrs["planned_iterations"]
    lines = [f"{run.attrs['name']}: {run.attrs['state']}, {done} of {planned} iterations"]
    for number, stage in run[["stage", "misfit", "model_error"]].groupby("stage") if done else ():
        misfit, error = stage["misfit"].to_numpy(), float(stage["model_error"][-1])
        line = f"Stage {number}: {_iterations(len(misfit))}, "
        line += f"misfit {misfit[0]:.3g} to {misfit[-1]:.3g}"
        lines.append(line + ("" if math.isnan(error) else f", model error {error:.2%}"))
    if done:
        spent = format_duration(float(run["seconds"].sum()))
        lines.append(f"{int(run['simulations'].sum()):,} simulations in {spent}")
    lines += verdict_lines(run)
    if run.attrs["state"] == "stopped":
        lines.append("Repeat the command that started it to resume.")
    return "\n".join(lines)


def _describe(plan: Plan) -> str:
    stage = plan.stage
    active = f", {plan.active} active receivers" if stage.builds_hessian else ""
    return (
        f"Stage {plan.number}  {stage.band[0]:g}-{stage.band[1]:g} Hz, "
        f"{_iterations(stage.iterations)} of {stage.method} on {_by(plan.grid.shape)} nodes of "
        f"{_by(plan.grid.spacing)} m{active}"
    )


def _iterations(count: int) -> str:
    return f"{count} iteration{'s' * (count > 1)}"


def _by(sizes: tuple[float, ...]) -> str:
    return " x ".join(f"{size:.4g}" for size in sizes)
