"""The report's models, with a slider over iterations and a shade on what is unlit.

Matplotlib draws each run's models once. Snapshots are small bare images, which the page's
script lays over the panels of the current model, so a frame costs milliseconds.
"""

from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from daskfwi.core.parameters import PARAMETERS
from daskfwi.report.curves import recorded
from daskfwi.report.images import figure_uri, section_uri, shade_uri
from daskfwi.report.models import plot_models
from daskfwi.report.sections import Limits, colour_limits, cut, in_rock, is_fixed

MAX_FRAMES = 50
FRAME_BYTES = 2_500_000  # For the frames of all runs together.
UNLIT = 0.01  # The best-lit parts of a model have an illumination of 1.

_SLIDER = (
    '<label class="slider">Iteration <input id="iteration" type="range" min="0" step="1">'
    '<output for="iteration"></output></label>'
)
_SHADE = (
    '<label class="note"><input id="shade" type="checkbox" checked> Hatch what the data do not '
    f"light: under {UNLIT:.0%} of the illumination of the best-lit parts.</label>"
)


def controls(runs: list[xr.Dataset]) -> str:
    """Return the slider and, if any run has unlit parts, the switch for their shade."""
    return _SLIDER + _SHADE * any(map(_unlit, runs))


def shared_limits(runs: list[xr.Dataset]) -> dict[str, Limits]:
    """Return one colour scale for each parameter, from all the models of all runs."""
    return {
        name: colour_limits(section for model in models for section in cut(model))
        for name in PARAMETERS
        if (models := [model for run in runs for model in _panels(run, name).values()])
    }


def models_html(run: xr.Dataset, limits: Mapping[str, Limits], run_count: int) -> str:
    """Return the models of each parameter, with frames in the run's share of the page's bytes."""
    names = sorted((name for name in PARAMETERS if name in run), key=partial(is_fixed, run))
    room = FRAME_BYTES // run_count // max(sum(f"{name}_history" in run for name in names), 1)
    width = 10.0 if run_count == 1 else 6.5
    return "".join(_parameter_html(run, name, limits[name], width, room) for name in names)


def _panels(run: xr.Dataset, name: str) -> dict[str, xr.DataArray]:
    """Return the titles and the models that the run has of one parameter."""
    titles = {f"initial_{name}": "Initial", name: "Current"}
    if name in run and is_fixed(run, name):
        titles = {name: "Fixed"}
    elif f"last_{name}" in run:
        titles |= {name: "Returned", f"last_{name}": "Iterate"}
    titles[f"true_{name}"] = "True"
    return {title: in_rock(run, key) for key, title in titles.items() if key in run}


def _parameter_html(run: xr.Dataset, name: str, limits: Limits, width: float, room: int) -> str:
    models = _panels(run, name)
    if list(models) == ["Fixed"] and (value := models["Fixed"].min()) == models["Fixed"].max():
        return f'<p class="note">{PARAMETERS[name].label}: fixed at {float(value):.4g}.</p>'
    figure = plot_models(models, figure=Figure(), limits=limits, width=width)
    count = 1 if run[name].ndim == 2 else 3
    boxes = {
        title: [ax.get_position() for ax in figure.axes[index * count : (index + 1) * count]]
        for index, title in enumerate(models)
    }
    inverted = [title for title in ("Current", "Returned", "Iterate") if title in models]
    layers = []
    if inverted and (name == "velocity" or f"{name}_history" in run):
        layers += _frames(run, name, models[inverted[-1]], boxes[inverted[-1]], limits, room)
    for title in inverted if (unlit := _unlit(run)) else ():
        shapes = (box.size * figure.get_size_inches() for box in boxes[title])
        uris = (shade_uri(*each) for each in zip(unlit, shapes, strict=True))
        layers.append(f'<div class="unlit">{_placed(uris, boxes[title])}</div>')
    description = f"{', '.join(models)} {PARAMETERS[name].title.lower()} models"
    return (
        f'<div class="models"><img alt="{description}" src="{figure_uri(figure)}">'
        f"{''.join(layers)}</div>"
    )


def _frames(
    run: xr.Dataset, name: str, last: xr.DataArray, boxes: list[Bbox], limits: Limits, room: int
) -> list[str]:
    """Return the last model and as many earlier ones as fit into `room` bytes."""

    def frame(iteration: int, model: xr.DataArray) -> str:
        images = _placed((section_uri(section, limits) for section in cut(model)), boxes)
        return (
            f'<div class="frame" data-iteration="{iteration}" hidden>'
            f"{images}<p>{_caption(run, iteration)}</p></div>"
        )

    done = run.sizes.get("iteration", 0)
    frames = [frame(done, last)]
    if f"{name}_history" in run:
        snapshots = run["snapshot"].values
        earlier = np.flatnonzero(snapshots < done)
        count = min(earlier.size, MAX_FRAMES - 1, max(room // len(frames[0]) - 1, 2))
        chosen = earlier[np.linspace(0, earlier.size, count, endpoint=False).astype(int)]
        history = f"{name}_history"
        frames[:0] = [
            frame(int(snapshots[i]), in_rock(run.isel(snapshot=i), history)) for i in chosen
        ]
    return frames


def _unlit(run: xr.Dataset) -> list[xr.DataArray]:
    """Return where each section is unlit, or nothing if all of them are lit."""
    light = cut(in_rock(run, "illumination")) if "illumination" in run else []
    sections = [section < UNLIT for section in light]
    return sections if any(section.any() for section in sections) else []


def _placed(uris: Iterable[str], boxes: list[Bbox]) -> str:
    return "".join(
        f'<img alt="" style="left:{box.x0:.3%};top:{1 - box.y1:.3%};width:{box.width:.3%};'
        f'height:{box.height:.3%}" src="{uri}">'
        for uri, box in zip(uris, boxes, strict=True)
    )


def _caption(run: xr.Dataset, iteration: int) -> str:
    if iteration == 0:
        return "Start"
    parts = [f"Iteration {iteration}"]
    templates = {"misfit": "misfit {:.3g}", "model_error": "model error {:.1%}"}
    if "last_velocity" in run and iteration == run.sizes["iteration"]:
        del templates["model_error"]  # It is that of the returned model, not of this iterate.
    for quantity, template in templates.items():
        if np.isfinite(value := recorded(run, quantity)[iteration - 1]):
            parts.append(template.format(value))
    return ", ".join(parts)
