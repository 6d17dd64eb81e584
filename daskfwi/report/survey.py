"""Sources and receivers, drawn over the model."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from daskfwi.report.inputs import require
from daskfwi.report.sections import (
    AXIS_NAMES,
    colour_limits,
    cut,
    draw_section,
    shape_ratio,
)
from daskfwi.report.style import BLUE, ORANGE, add_legend, axes_or_new, style_curves
from daskfwi.report.units import LENGTHS, choose_unit

# Kind: marker, colour, and the marker's area in points² when there are few.
MARKERS = {"receiver": ("v", BLUE, 30.0), "source": ("*", ORANGE, 110.0)}


def plot_survey(
    survey: xr.Dataset, *, ax: Axes | None = None, velocity: xr.DataArray | None = None
) -> Axes:
    """Draw the sources and receivers: in section for a 2D survey, on a map for a 3D one.

    Parameters
    ----------
    survey
        A run or a Dataset of shots, with source_x, source_z, receiver_x, receiver_z and,
        in 3D, source_y and receiver_y, in metres.
    ax
        Where to draw. By default, a new figure.
    velocity
        The model to show behind them, in m/s. By default a run's current one, if there is one.
    """
    require(survey, "source_x", "receiver_x")
    velocity = survey.get("velocity") if velocity is None else velocity
    backdrop = None if velocity is None else cut(velocity)[-1]
    if backdrop is None:
        down = "y" if "source_y" in survey.variables else "z"
    else:
        down = str(backdrop.dims[0])
    require(survey, f"source_{down}", f"receiver_{down}")
    points = {kind: _positions(survey, kind, down) for kind in MARKERS}
    frame = [] if backdrop is None else [backdrop[dim].values for dim in backdrop.dims]
    unit = choose_unit(LENGTHS, *points.values(), *frame)

    ratio = 2.0 if backdrop is None else shape_ratio(backdrop)
    height = min(4.5, 8.0 / ratio)
    ax = axes_or_new(ax, (max(height * ratio + 0.9, 4.0), height + 1.0))
    if backdrop is None:
        style_curves(ax, unit.label("x"), unit.label(AXIS_NAMES[down]))
        ax.yaxis.set_inverted(down == "z")
    else:
        image = draw_section(ax, backdrop, unit, colour_limits([backdrop]), "gray_r")
        image.set_alpha(0.55)
        image.sticky_edges.x.clear()
        image.sticky_edges.y.clear()
        ax.margins(0.04 / max(ratio, 1), 0.04 * min(ratio, 1))
        ax.set_box_aspect(1 / ratio)

    entries = []
    for kind, (marker, colour, area) in MARKERS.items():
        across, along = points[kind].T / unit.size
        area *= np.clip(50 / max(across.size, 1), 0.45, 1)
        dots = ax.scatter(across, along, s=area, marker=marker, color=colour, linewidths=0)
        entries.append((dots, f"{across.size:,} {kind}{'' if across.size == 1 else 's'}"))
    add_legend(ax, entries)
    return ax


def _positions(survey: xr.Dataset, kind: str, down: str) -> np.ndarray:
    """The distinct positions of the sources or receivers, as rows of (x, `down`) in metres."""
    dims = ["x", down] + (["z"] if down == "y" and f"{kind}_z" in survey.variables else [])
    columns = xr.broadcast(*(survey[f"{kind}_{dim}"] for dim in dims))
    rows = np.column_stack([column.values.ravel() for column in columns])
    return np.unique(rows[np.isfinite(rows).all(axis=1)], axis=0)[:, :2]
