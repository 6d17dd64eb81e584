"""Writes the pipeline that is proposed for some records, with a comment on each key."""

import glob
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from daskfwi.core.settings import explain
from daskfwi.core.survey import describe_survey
from daskfwi.errors import InputError
from daskfwi.formats.files import existing, kind_of, shot_files
from daskfwi.pipeline.inputs import TABLES
from daskfwi.pipeline.proposal.reading import TABLE_SUFFIXES, Reading, work_out
from daskfwi.pipeline.proposal.setups import Setup, Table
from daskfwi.pipeline.schema import DataTable

_COMMENT_COLUMN, _WIDTH = 26, 100


def propose(names: Sequence[str], given: Mapping[str, Any], folder: Path) -> tuple[str, str]:
    """Return the text of a pipeline in `folder`, and a summary of it.

    `names` are those of records and of tables, and `given` holds keys of [data].
    """
    try:
        DataTable.model_validate({"shots": "", **given})
    except ValidationError as error:
        raise InputError(f"--set takes keys of [data]. {explain(error)}") from None
    tables = [existing(name) for name in names if _is_table(name)]
    records = [name for name in names if not _is_table(name)]
    if not records or "shots" in given:
        raise InputError("Name the records too, as in `daskfwi init line/*.sg2 geometry.csv`.")
    files = shot_files(records)
    given = {
        key: existing(value) if key in (*TABLES, "picks") and isinstance(value, str) else value
        for key, value in given.items()
    }
    reading = work_out(files, tables, given)
    setup = Setup(reading)
    sure = float(np.isfinite(reading.picks).mean())
    survey = f"{describe_survey(setup.survey)}; first breaks on {sure:.0%} of traces."
    setup.data.keys = {"shots": _pattern(records, reading), **setup.data.keys}
    summary = [survey, setup.summary, *setup.cautions]
    if reading.strays:
        strays = ", ".join(_toml(file.name, folder) for file in reading.strays)
        summary.append(f"These files are left out, as their shots lie off the line: {strays}.")
    lines = [
        "# Proposed by `daskfwi init`. Paths are relative to this file.",
        *(f"# {line}" for line in summary),
    ]
    for table in setup.tables:
        own = [table.heading, *_lines(table, folder)]
        if table.optional:
            own = [f"# {line}" for line in (table.optional, *own)]
        lines += ["", *own] if table.keys else []
    return "\n".join(lines) + "\n", "\n".join(summary)


def _is_table(name: str) -> bool:
    path = Path(name)
    return path.suffix.lower() in TABLE_SUFFIXES and path.is_file() and kind_of(path) == "text"


def _pattern(names: list[str], reading: Reading) -> Any:
    """Return a short value of `shots` that means the files which are read."""
    files = reading.files
    if any("://" in name for name in names) and not reading.strays:
        return names
    if len(files) == 1:
        return files[0]
    pattern = files[0].parent / f"*{glob.escape(files[0].suffix)}"
    return pattern if set(shot_files(pattern)) == set(files) else files


def _lines(table: Table, folder: Path) -> list[str]:
    lines = []
    for key, value in table.keys.items():
        line, reason = f"{key} = {_toml(value, folder)}", table.reasons.get(key)
        beside = f"{line + '  ':<{_COMMENT_COLUMN}}# {reason}"
        if not reason:
            lines.append(line)
        else:
            lines += [beside] if len(beside) <= _WIDTH else [f"# {key}: {reason}", line]
    return lines


def _toml(value: Any, folder: Path) -> str:
    if isinstance(value, Path):
        value, folder = value.parent.resolve() / value.name, folder.resolve()
        near = value.is_relative_to(folder.parent) and folder.parent != Path(folder.anchor)
        value = Path(os.path.relpath(value, folder) if near else value).as_posix()
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{k} = {_toml(v, folder)}" for k, v in value.items()) + " }"
    if isinstance(value, list):
        items = [_toml(item, folder) for item in value]
        if sum(map(len, items)) > 70:
            return "[\n" + "".join(f"    {item},\n" for item in items) + "]"
        return f"[{', '.join(items)}]"
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return json.dumps(value, ensure_ascii=False)
