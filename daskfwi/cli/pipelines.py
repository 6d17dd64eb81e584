"""Commands that take a pipeline: ``check``, ``run`` and ``simulate``."""

from pathlib import Path
from typing import Annotated

import typer

from daskfwi.cli.common import open_session, read_inputs, require_new, resumable, say
from daskfwi.cli.options import Force, Out, Overrides, PipelineFile, Scheduler, Workers


def check(
    pipeline: PipelineFile, out: Out = None, workers: Workers = None, overrides: Overrides = None
) -> None:
    """Validate a pipeline and its inputs, draw them, and estimate memory, disk and time."""
    from daskfwi.pipeline.preview import write_preview
    from daskfwi.runs.summaries import check_job

    inputs = read_inputs(pipeline, overrides)
    out = out or inputs.out
    facts = check_job(inputs.job(), out, workers, inputs.pipeline.cluster)
    say("\n".join([facts, *write_preview(inputs, out), "The pipeline is valid."]))


def run(
    pipeline: PipelineFile,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overrides: Overrides = None,
) -> None:
    """Start an inversion, or resume the one in its folder."""
    with resumable():
        from daskfwi.runs.invert import execute
        from daskfwi.runs.summaries import run_status

        inputs = read_inputs(pipeline, overrides)
        job, out = inputs.job(), out or inputs.out
        with open_session(inputs, workers, scheduler) as session:
            say(run_status(execute(job, out, session)))
    say(f"Report: {out.rstrip('/')}/report.html")


def simulate(
    pipeline: PipelineFile,
    out: Annotated[Path, typer.Option(metavar="FILE", help="SEG-Y, or a .zarr store.")] = Path(
        "simulated.sgy"
    ),
    workers: Workers = None,
    scheduler: Scheduler = None,
    overrides: Overrides = None,
    force: Force = False,
) -> None:
    """Simulate a pipeline's shots in its true model, or else in its initial one."""
    from daskfwi.formats import write_shots

    require_new(out, force)
    inputs = read_inputs(pipeline, overrides)
    shots = inputs.simulated()
    with open_session(inputs, workers, scheduler):
        write_shots(shots, out)
    say(f"Wrote {shots.sizes['shot']} shots to {out}.")
