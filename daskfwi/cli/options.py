"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

PipelineFile = Annotated[Path, typer.Argument(metavar="PIPELINE", help="A TOML pipeline.")]
Run = Annotated[str, typer.Argument(metavar="RUN", help="A run's folder or URL.")]
Out = Annotated[str | None, typer.Option(metavar="DIR", help="The run's folder or URL.")]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Start N worker processes on this machine.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Join a Dask scheduler, by address or file.")
]
Force = Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in stage.1.iterations=80."),
]
