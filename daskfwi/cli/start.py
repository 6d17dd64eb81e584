"""Commands for getting started: ``demo``, ``fetch``, ``init`` and ``info``."""

from pathlib import Path
from typing import Annotated

import typer

from daskfwi.cli.common import resumable, say
from daskfwi.errors import InputError

_NEXT = "run `daskfwi check` and `daskfwi run` on it."


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path(
        "daskfwi-demo"
    ),
) -> None:
    """Run a small inversion beside ordinary FWI. It needs no file or download."""
    from daskfwi.pipeline.demo import run_demo

    with resumable():
        print(run_demo(out))


def fetch(
    name: Annotated[str, typer.Argument(help="The survey: soda_lakes.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder. By default the survey's name.")
    ] = None,
) -> None:
    """Download the raw records of a public field survey, to try daskfwi on."""
    from daskfwi import datasets

    folder = out or Path(name)
    datasets.fetch(name, folder)
    say(f"The records and their licence are in {folder}. Run `daskfwi init` on that folder.")


def init(
    files: Annotated[
        list[str] | None,
        typer.Argument(help="Records and their tables, and a .toml to write if not pipeline.toml."),
    ] = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A key of [data], as in channels=1-24."),
    ] = None,
) -> None:
    """Look at records and write a pipeline for them. Without any, write one to fill in."""
    from daskfwi.pipeline.templates import new_pipeline, split_names, write_template

    records, place = split_names(files or [])
    path = new_pipeline(place)
    if records or overrides:
        from daskfwi.pipeline.proposal.writer import propose
        from daskfwi.pipeline.schema import overridden

        try:
            text, summary = propose(records, overridden({}, overrides or ()), path.parent)
        except InputError as error:
            if overrides or not place.is_dir():  # A folder gets a pipeline, whatever it holds.
                raise
            say(f"No pipeline could be proposed for the records in {place}. {error}")
        else:
            say(f"{summary}\nWrote {write_template(path, text)}. Read its comments, then {_NEXT}")
            return
    write_template(path)
    say(f"Wrote {path}. Name your files in it, then {_NEXT}")


def info(
    file: Annotated[str, typer.Argument(help="Shots, a model or a wavelet.")],
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="How to read it, as in spacing=25."),
    ] = None,
) -> None:
    """Say what is in a file, and how it is understood."""
    from daskfwi.formats import describe
    from daskfwi.pipeline.schema import overridden

    say(describe(file, **overridden({}, overrides or ())))
