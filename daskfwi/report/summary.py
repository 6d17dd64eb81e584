"""The report's text: each run's name, headline numbers and settings, escaped for HTML."""

import json
from collections.abc import Iterator
from html import escape
from typing import Any

import numpy as np
import xarray as xr

from daskfwi.report.curves import recorded
from daskfwi.report.inputs import run_name
from daskfwi.report.style import series_colour
from daskfwi.report.units import format_duration


def name_html(run: xr.Dataset, index: int) -> str:
    """A run's name, after a swatch in the colour of its curves."""
    swatch = f'<i style="background:{series_colour(index)}"></i>'
    return f'<span class="name">{swatch}{escape(run_name(run, index))}</span>'


def summary_html(run: xr.Dataset) -> str:
    """A run's state and headline numbers."""
    done = run.sizes.get("iteration", 0)
    planned = run.attrs.get("planned_iterations")
    facts = {
        "State": str(run.attrs.get("state", "unknown")),
        "Iterations": f"{done} of {planned}" if planned else str(done),
        "Misfit": _change(recorded(run, "misfit"), ".3g"),
        "Model error": _change(recorded(run, "model_error"), ".1%"),
    }
    if done:
        facts["Simulations"] = f"{np.nansum(recorded(run, 'simulations')):,.0f}"
        facts["Wall time"] = format_duration(float(np.nansum(recorded(run, "seconds"))))
    items = (
        f"<div><dt>{term}</dt><dd>{escape(text)}</dd></div>" for term, text in facts.items() if text
    )
    return f"<dl>{''.join(items)}</dl>"


def settings_html(runs: list[xr.Dataset]) -> str:
    """A table of the settings with a column per run. Rows in which runs differ are marked."""
    settings = [_settings(run) for run in runs]
    keys = dict.fromkeys(key for each in settings for key in each)
    if not keys:
        return ""
    names = "".join(f"<th>{name_html(run, index)}</th>" for index, run in enumerate(runs))
    rows = [f"<tr><th>Key</th>{names}</tr>"] if len(runs) > 1 else []
    for key in keys:
        values = [each.get(key, "") for each in settings]
        cells = "".join(f"<td>{escape(value)}</td>" for value in values)
        mark = ' class="differs"' if len(set(values)) > 1 else ""
        rows.append(f"<tr{mark}><td>{escape(key)}</td>{cells}</tr>")
    return f"<table>{''.join(rows)}</table>"


def _change(values: np.ndarray, spec: str) -> str:
    """The first and the last known value, such as "0.35 → 0.002"."""
    known = values[np.isfinite(values)]
    return " → ".join(
        format(value, spec) for value in (known[[0, -1]] if known.size > 1 else known)
    )


def _settings(run: xr.Dataset) -> dict[str, str]:
    text = str(run.attrs.get("settings") or "{}")
    try:
        return dict(_flatten(json.loads(text), ""))
    except json.JSONDecodeError:
        return {"settings": text}


def _flatten(value: Any, key: str) -> Iterator[tuple[str, str]]:
    """Dotted keys and their values as text. Lists of tables are numbered from 1, like stages."""
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flatten(item, f"{key}.{name}" if key else name)
    elif isinstance(value, list) and any(isinstance(item, dict) for item in value):
        for number, item in enumerate(value, start=1):
            yield from _flatten(item, f"{key} {number}")
    elif value is not None:
        yield key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
