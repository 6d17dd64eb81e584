"""The command that makes an image: ``migrate``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daskfwi.cli.common import open_session, read_inputs, require_new, say
from daskfwi.cli.options import Force, Overrides, PipelineFile, Scheduler, Workers
from daskfwi.errors import InputError

if TYPE_CHECKING:
    from daskfwi.inversion.problem import Problem


def migrate(
    pipeline: PipelineFile,
    run: Annotated[
        str | None,
        typer.Argument(metavar="[RUN]", help="Use this run's model, and not the initial one."),
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The image: .sgy, .rsf, .nc or .npy.")
    ] = Path("image.sgy"),
    band: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="In Hz. By default the last stage's."),
    ] = None,
    smoothing: Annotated[
        float | None,
        typer.Option(metavar="METRES", help="Of the model. By default a quarter wavelength."),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overrides: Overrides = None,
    force: Force = False,
) -> None:
    """Make a reverse-time image of a pipeline's shots, in its initial model or in a run's."""
    from daskfwi.formats.export import model_target, write_model
    from daskfwi.runs.migrate import migrated

    require_new(out, force)
    folder = model_target(out).parent
    if not folder.is_dir():
        raise InputError(f"There is no folder {folder}. Make it, or choose another --out.")
    inputs = read_inputs(pipeline, overrides)
    job = inputs.job()
    problem = job.problem if run is None else _in_model_of(run, job.problem)
    low, high = band or job.plans[-1].stage.band
    with open_session(inputs, workers, scheduler) as session:
        write_model(migrated(problem, (low, high), smoothing, session, folder), out)
    model = "the initial model" if run is None else f"the model of {run}"
    say(f"Wrote {out}: the image at {low:g}-{high:g} Hz in {model}.")


def _in_model_of(run: str, problem: "Problem") -> "Problem":
    from dataclasses import replace

    import numpy as np

    from daskfwi.runs.results import models_at, open_run

    models, earth = models_at(open_run(run)), problem.physics.earth
    velocity, grid = models["velocity"], problem.grid
    if velocity.shape != grid.shape or not all(
        np.allclose(velocity[dim], nodes) for dim, nodes in grid.coords.items()
    ):
        raise InputError(f"{run} has another grid than the pipeline. Give the run's own pipeline.")
    found = {name: np.asarray(models.get(name, earth[name]), float) for name in earth}
    return replace(problem, physics=replace(problem.physics, earth=found))
