"""The report's models, with a slider over iterations.

Matplotlib draws each run's models once. Snapshots are small bare images, which the page's
script lays over the panels of the current model, so a frame costs milliseconds.
"""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from daskfwi.report.curves import recorded
from daskfwi.report.images import figure_uri, section_uri
from daskfwi.report.models import plot_models
from daskfwi.report.sections import Limits, colour_limits, cut

MODELS = {"initial_velocity": "Initial", "velocity": "Current", "true_velocity": "True"}
MAX_FRAMES = 50
FRAME_BYTES = 2_500_000  # For the frames of all runs together.

CONTROL = (
    '<label class="slider">Iteration <input id="iteration" type="range" min="0" step="1">'
    '<output for="iteration"></output></label>'
)


def shared_limits(runs: list[xr.Dataset]) -> Limits:
    """One colour scale for all the models of all runs, in m/s."""
    models = (run[name] for run in runs for name in MODELS if name in run)
    return colour_limits(section for model in models for section in cut(model))


def models_html(run: xr.Dataset, limits: Limits, run_count: int) -> str:
    """A run's initial, current and true models, with frames in its share of the page's bytes."""
    models = {title: run[name] for name, title in MODELS.items() if name in run}
    current = cut(run["velocity"])
    width = 10.0 if run_count == 1 else 6.5
    figure = plot_models(models, figure=Figure(), limits=limits, width=width)
    first = list(models).index("Current") * len(current)
    places = [
        f"left:{box.x0:.3%};top:{1 - box.y1:.3%};width:{box.width:.3%};height:{box.height:.3%}"
        for box in (ax.get_position() for ax in figure.axes[first : first + len(current)])
    ]

    def frame(iteration: int, sections: list[xr.DataArray]) -> str:
        images = "".join(
            f'<img alt="" style="{place}" src="{section_uri(section, limits)}">'
            for place, section in zip(places, sections, strict=True)
        )
        return (
            f'<div class="frame" data-iteration="{iteration}" hidden>'
            f"{images}<p>{_caption(run, iteration)}</p></div>"
        )

    done = run.sizes.get("iteration", 0)
    frames = [frame(done, current)]
    if "velocity_history" in run:
        snapshots = run["snapshot"].values
        earlier = np.flatnonzero(snapshots < done)
        affordable = FRAME_BYTES // run_count // len(frames[0])
        count = min(earlier.size, MAX_FRAMES - 1, max(affordable - 1, 2))
        chosen = earlier[np.linspace(0, earlier.size, count, endpoint=False).astype(int)]
        history = run["velocity_history"]
        frames[:0] = [frame(int(snapshots[i]), cut(history.isel(snapshot=i))) for i in chosen]
    return (
        f'<div class="models"><img alt="{", ".join(models)} velocity models" '
        f'src="{figure_uri(figure)}">{"".join(frames)}</div>'
    )


def _caption(run: xr.Dataset, iteration: int) -> str:
    if iteration == 0:
        return "Start"
    parts = [f"Iteration {iteration}"]
    for quantity, template in (("misfit", "misfit {:.3g}"), ("model_error", "model error {:.1%}")):
        if np.isfinite(value := recorded(run, quantity)[iteration - 1]):
            parts.append(template.format(value))
    return ", ".join(parts)
