"""Write the manual's references of commands, pipeline keys and Python, from the code itself.

python scripts/make_reference.py
"""

import inspect
import json
import re
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import typer.main
from pydantic import BaseModel

import daskfwi
import daskfwi.report
from daskfwi.cli import app
from daskfwi.cluster.connection import ClusterSettings
from daskfwi.inversion.methods.table import METHODS
from daskfwi.pipeline import schema as pipeline
from daskfwi.runs.store.checkpoint import HISTORY

DOCS = Path(__file__).resolve().parents[1] / "docs"
NOTICE = "<!-- Written by scripts/make_reference.py. Edit that or the docstrings, and run it. -->"
WIDTH = 100

Schema = dict[str, Any]

TABLES: dict[str, type[BaseModel]] = {
    "Top level": pipeline.Pipeline,
    "`[data]`": pipeline.DataTable,
    "`[survey]`": pipeline.SurveyTable,
    "`[wavelet]`": pipeline.WaveletTable,
    "`[model]`": pipeline.ModelTable,
    "`[model.true]`": pipeline.TrueModel,
    "`[weights]`": daskfwi.Weights,
    "`[[stage]]`": daskfwi.Stage,
    "`[cluster]`": ClusterSettings,
}
PIPELINE_INTRODUCTION = """\
A pipeline is a TOML file. It needs `[data]` or `[survey]`, `[wavelet]`, `[model]` and, to be run,
at least one `[[stage]]`. Unknown keys are errors. `daskfwi init` writes a pipeline, and
`daskfwi check` validates it. A dash marks a key that is unset by default.

```toml
[data]
shots = "shots.sgy"

[wavelet]
ricker = 6.0

[model]
initial = "start.npy"
spacing = 25.0

[[stage]]
band = [2, 6]
iterations = 50
```

## Overriding keys

Commands that read a pipeline take `--set KEY=VALUE` any number of times, and apply them in order.
The value is read as TOML, or else as plain text. An override cannot remove a key.

| Example | Sets |
|---|---|
| `--set seed=3` | A key at the top level |
| `--set model.water_depth=450` | A key in a table |
| `--set stage.1.iterations=80` | A key of the first stage: stages count from 1 |
| `--set stage.method=reduced` | A key of every stage |
| `--set 'stage.2.band=[2, 8]'` | A list, whole. Quote it for the shell |"""

SECTIONS = {
    "Files": ("read_shots", "read_model", "read_wavelet", "write_shots", "write_model"),
    "Simulation": ("Survey", "ricker", "simulate"),
    "First breaks": ("first_breaks",),
    "The Hessian": ("green_functions", "data_hessian", "deblur", "inverse_hessian"),
    "Inversion": ("Stage", "Weights", "invert", "open_run", "migrate"),
}
PYTHON_INTRODUCTION = """\
All names are in `daskfwi`, which examples import as `fwi`. Lengths are in metres with z positive
down, times in seconds, frequencies in hertz and velocities in m/s. The [notebooks](../notebooks)
show them at work."""

ALONG_ITERATION = {
    "stage": "The stage's number, from 1, counting on through cycles",
    "misfit": "The residual's weighted energy over the data's, in the stage's band, before the "
    "update",
    "extension_energy": "Relative to the stage's first iteration. NaN for reduced FWI and L-BFGS",
    "model_error": "The mean relative error after the update. NaN without a true model",
    "damping": "μ as a fraction of the largest eigenvalue. NaN for methods that have none",
    "simulations": "Wave simulations in this iteration, Green functions included",
    "seconds": "The iteration's wall time",
    "hessian_seconds": "Of that, refreshing the Hessian",
    "shot_seconds": "Of that, the pass over the shots",
    "update_seconds": "Of that, updating the model",
}
RUN_VARIABLES = (
    (("velocity",), "z, [y,] x", "The latest model, on the initial model's grid"),
    (("initial_velocity", "true_velocity"), "z, [y,] x", "The second only if it was given"),
    (
        ("velocity_history",),
        "snapshot, z, [y,] x",
        "Saved models, read lazily. `snapshot` is the number of iterations done, from 0",
    ),
    *(((name,), "iteration", ALONG_ITERATION[name]) for name in HISTORY),
    (
        ("observed", "predicted"),
        "trace, time",
        "The middle shot in the latest iteration, filtered to its band, with a signed `offset`",
    ),
    (("wavelet",), "time", "As filtered and fitted to the data"),
    (
        ("eigenvalues",),
        "frequency, rank",
        "Of the latest Hessian that was built, relative to the largest in the band",
    ),
    (
        ("lag",),
        "when, gather, channel",
        'Of the data behind the prediction, in periods, "before" and "after" the inversion. A '
        "large survey is thinned out, and `gather` numbers the shots that are kept",
    ),
    (("channel_offset",), "gather, channel", "The signed offset of each of those traces"),
    (("illumination",), "z, [y,] x", "How well the data light each node, from 0 to 1"),
)
RUN_NOTES = """\
`iteration` counts from 1 through all stages. The survey's positions are coordinates, `source_x` and
so on. The rows from `observed` on are absent until an iteration has produced them. Some runs have
more:

| Variable | Present if |
|---|---|
| `vs`, `density`, `q`, and the same with `initial_`, `true_` and `_history` | The earth has them |
| `surface` | It has relief |
| `flawed_shot`, `flawed_receiver`, `flaw` | Some traces are [flawed](parameters.md#noise) |
| `last_velocity`, and the same for other unknowns | The run failed, and returns an earlier model |

The attributes are `name`, `state`, `planned_iterations`, `settings` as JSON, `findings` and, once
the run has finished, [`verdict`](troubleshooting.md#the-verdict)."""


COMMANDS_INTRODUCTION = """\
`daskfwi COMMAND --help` prints the same in a terminal, and `daskfwi --version` the version.
`python -m daskfwi` is the same program."""
COMMANDS_NOTES = """\
## Exit status

| Status | Meaning |
|---|---|
| 0 | The command finished. A run does so with any [verdict](troubleshooting.md#the-verdict) |
| 1 | An error, whose message names the cause |
| 2 | An unknown command or option, or a missing argument |
| 130, 143 | Stopped by Ctrl-C or SIGTERM. The same command resumes a run |

## Environment

| Variable | Meaning |
|---|---|
| `DASKFWI_DATA` | A folder that holds [public data](../data/README.md) |
| `DASKFWI_CACHE` | Where downloads and copies of remote inputs go. By default the user's cache |
| `NUMBA_CACHE_DIR` | Where [compiled kernels](clusters.md#compiled-kernels) go |
| `TMPDIR` | Where wavefields go that do not fit memory |"""


def commands_page() -> str:
    commands = typer.main.get_command(app).commands
    overview = [
        (f"[`{name}`](#{name})", command.help.split("\n\n")[0])
        for name, command in commands.items()
    ]
    parts = ["# Command line", NOTICE, COMMANDS_INTRODUCTION, table(("Command", "Does"), overview)]
    for name, command in commands.items():
        usage = [
            spelling_of(one) if one.required else f"[{spelling_of(one)}]" for one in command.params
        ]
        rows = [
            (f"`{spelling_of(one)}`", f"`{one.default}`" if one.default else "–", one.help or "")
            for one in command.params
        ]
        parts += [
            f"## `{name}`",
            f"```text\n{' '.join(['daskfwi', name, *usage])}\n```",
            command.help,
            table(("Argument", "Default", "Meaning"), rows),
        ]
    return page([*parts, COMMANDS_NOTES])


def spelling_of(parameter: Any) -> str:
    """Return an argument or an option as it is typed."""
    value = parameter.metavar or parameter.name.upper()
    if parameter.param_type_name == "argument":
        return value
    return parameter.opts[0] if parameter.is_flag else f"{parameter.opts[0]} {value}"


def pipeline_page() -> str:
    parts = ["# Pipeline keys", NOTICE, PIPELINE_INTRODUCTION]
    for title, model in TABLES.items():
        schema = model.model_json_schema()
        keys = {
            key: field
            for key, field in schema["properties"].items()
            if "description" in field  # The others are tables, with sections of their own.
        }
        required = schema.get("required", ())
        rows = [
            (
                f"`{key}`",
                type_of(keys[key]),
                "required" if key in required else default_of(keys[key]),
                keys[key]["description"],
            )
            for key in sorted(keys, key=lambda key: key not in required)
        ]
        parts += [
            f"## {title}",
            *sections_of(model)[""].split("\n\n"),
            table(("Key", "Type", "Default", "Meaning"), rows),
            *(methods_section() if model is daskfwi.Stage else ()),
        ]
    return page(parts)


def methods_section() -> list[str]:
    common = frozenset.intersection(*(method.keys for method in METHODS.values()))
    rows = [
        (
            f"`{name}`",
            f"{method.formulation}; {method.inverse.summary}",
            ", ".join(f"`{key}`" for key in sorted(method.keys - common)),
        )
        for name, method in METHODS.items()
    ]
    return [
        "### The keys of each method",
        "All methods read the keys that are not named here. A key that is set to no effect gives\n"
        "a warning. [Which to choose](methods.md) compares the methods.",
        table(("`method`", "Formulation", "Reads"), rows),
    ]


def type_of(schema: Schema) -> str:
    """Put a JSON schema in the words of TOML."""
    if {"$ref": "#/$defs/EvenPositions"} in schema.get("anyOf", ()):
        return "positions"
    if "anyOf" in schema:
        return " or ".join(type_of(one) for one in schema["anyOf"] if one.get("type") != "null")
    if "$ref" in schema:
        return "table"
    if "enum" in schema or "const" in schema:
        return ", ".join(f'`"{choice}"`' for choice in schema.get("enum") or [schema["const"]])
    if "prefixItems" in schema:
        return "pair"
    if schema["type"] == "array":
        return "list of " + re.sub(r"^(pair|number|integer)", r"\1s", type_of(schema["items"]))
    signs = {"exclusiveMinimum": ">", "minimum": "≥", "exclusiveMaximum": "<", "maximum": "≤"}
    limits = ", ".join(f"{sign} {schema[key]:g}" for key, sign in signs.items() if key in schema)
    names = {"string": "path" if schema.get("format") == "path" else "text", "object": "table"}
    return f"{names.get(schema['type'], schema['type'])} {limits}".strip()


def default_of(schema: Schema) -> str:
    default = schema.get("default")
    return "–" if default is None else f"`{json.dumps(default)}`"


def python_page() -> str:
    parts = ["# Python reference", NOTICE, PYTHON_INTRODUCTION]
    for title, names in SECTIONS.items():
        parts.append(f"## {title}")
        for name in names:
            parts += entry(getattr(daskfwi, name))
    variables = [
        (", ".join(f"`{name}`" for name in names), dims, meaning)
        for names, dims, meaning in RUN_VARIABLES
    ]
    errors = [
        (f"`{error.__name__}`", sections_of(error)[""])
        for error in (getattr(daskfwi, name) for name in daskfwi.__all__ if name.endswith("Error"))
    ]
    figures = [
        (f"`{call_of(function)}`", sections_of(function)[""].split("\n\n")[0])
        for function in (getattr(daskfwi.report, name) for name in daskfwi.report.__all__)
    ]
    return page(
        [
            *parts,
            "## Public records",
            "This is in `daskfwi.datasets`.",
            *entry(daskfwi.datasets.fetch),
            "## The variables of a run",
            table(("Variable", "Dimensions", "Meaning"), variables),
            RUN_NOTES,
            "## Errors",
            table(("Error", "Meaning"), errors),
            "## Figures and reports",
            "These are in `daskfwi.report`. [The report](report.md) says how to read them.",
            table(("Function", "Purpose"), figures),
        ]
    )


def entry(item: Any) -> list[str]:
    """Return the paragraphs about one function or class."""
    sections = sections_of(item)
    call = textwrap.fill(call_of(item), WIDTH, subsequent_indent="    ")
    parts = [f"### `{item.__name__}`", f"```text\n{call}\n```", sections[""]]
    if inspect.isclass(item) and issubclass(item, BaseModel):
        anchor = item.__name__.lower()
        parts.append(f"The arguments are [the pipeline's keys](pipeline.md#{anchor}).")
    if "Parameters" in sections:
        found = re.findall(r"^(\S.*)\n((?: .*\n?)+)", sections["Parameters"], re.MULTILINE)
        rows = [(re.sub(r"\w+", r"`\g<0>`", names), meaning) for names, meaning in found]
        parts.append(table(("Argument", "Meaning"), rows))
    if "Returns" in sections:
        text = re.sub(r"\A(\S+)\n +", r"`\1`: ", sections["Returns"])
        parts.append(textwrap.fill(f"**Returns** {one_line(text)}", WIDTH, break_on_hyphens=False))
    if "Examples" in sections:
        lead, prompt, code = sections["Examples"].partition(">>> ")
        parts += [lead.strip()] * bool(lead.strip()) + [f"```pycon\n{prompt}{code}\n```"]
    return parts


def call_of(item: Any) -> str:
    """Return a signature without its annotations, which say less than the docstring does."""
    if inspect.isclass(item) and issubclass(item, BaseModel):
        required = [key for key, field in item.model_fields.items() if field.is_required()]
        keywords = ["*", *required] if required else []
        return f"{item.__name__}({', '.join([*keywords, '**keys'])})"
    signature = inspect.signature(item)
    bare = [one.replace(annotation=one.empty) for one in signature.parameters.values()]
    return f"{item.__name__}{inspect.Signature(bare)}"


def sections_of(item: Any) -> dict[str, str]:
    """Split a NumPy-style docstring by heading. What comes before the first is under ""."""
    text = (inspect.getdoc(item) or "").replace("``", "`")
    text = re.sub(r"docs/(\w+\.md)", r"[\1](\1)", text)
    pieces = ["", *re.split(r"^(\w+)\n-{3,}\n", text, flags=re.MULTILINE)]
    return {name: body.strip() for name, body in zip(pieces[::2], pieces[1::2], strict=True)}


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    first, *others = (
        "| " + " | ".join(one_line(cell).replace("|", r"\|") for cell in row) + " |"
        for row in (header, *rows)
    )
    return "\n".join([first, "|---" * len(header) + "|", *others])


def one_line(text: str) -> str:
    return " ".join(text.split())


def page(parts: Iterable[str]) -> str:
    return "\n\n".join(parts) + "\n"


PAGES = {"commands.md": commands_page, "pipeline.md": pipeline_page, "python.md": python_page}

if __name__ == "__main__":
    for file, make in PAGES.items():
        (DOCS / file).write_text(make(), encoding="utf-8")
        print(f"Wrote docs/{file}")
