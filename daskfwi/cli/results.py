"""Commands that take a run: ``status``, ``report`` and ``export``."""

from pathlib import Path
from typing import Annotated

import typer

from daskfwi.cli.common import require_new, say
from daskfwi.cli.options import Force, Run


def status(run: Run) -> None:
    """Say how far a run has come, also while it runs, and give its verdict."""
    from daskfwi.runs.results import open_run
    from daskfwi.runs.summaries import run_status

    say(run_status(open_run(run)))


def report(
    runs: Annotated[
        list[str], typer.Argument(metavar="RUN...", help="One run, or several to compare.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="By default report.html: in the run, or here for several."
        ),
    ] = None,
) -> None:
    """Write a self-contained HTML page about one or more runs."""
    from daskfwi.core.locations import is_local, to_url
    from daskfwi.report import write_report
    from daskfwi.report.page import require_no_other_file
    from daskfwi.runs.results import open_run

    opened, first = [open_run(run) for run in runs], to_url(runs[0])
    in_run = out is None and len(runs) == 1 and is_local(first)
    path = out or Path(first if in_run else "", "report.html")
    if not in_run and (out is None or out.suffix.lower() not in (".html", ".htm")):
        require_no_other_file(path)
    say(f"Wrote {write_report(opened, path)}.")


def export(
    run: Run,
    file: Annotated[
        Path, typer.Argument(help="Its suffix sets the format: .sgy, .rsf, .nc or .npy.")
    ],
    iteration: Annotated[
        int | None, typer.Option(help="A saved model, in place of the last.")
    ] = None,
    force: Force = False,
) -> None:
    """Write a run's velocity for other tools, and any vs, density and q beside it (NAME.vs.sgy)."""
    from daskfwi.formats import write_model
    from daskfwi.runs.results import models_at, open_run

    require_new(file, force)
    models = models_at(open_run(run), iteration)
    paths = {name: file.with_suffix(f".{name}{file.suffix}") for name in models} | {
        "velocity": file
    }
    for path in paths.values():
        require_new(path, force)
    for name, path in paths.items():
        write_model(models[name], path)
        say(f"Wrote {path}.")
