"""Curves that tell how a run went: convergence, the Hessian's spectrum and wall time."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import LogFormatterSciNotation, MaxNLocator

from daskfwi.errors import InputError
from daskfwi.report.inputs import as_runs, require, run_name
from daskfwi.report.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    add_legend,
    add_note,
    axes_or_new,
    series_colour,
    style_curves,
)
from daskfwi.report.units import FREQUENCIES, choose_unit, format_duration

QUANTITIES = {
    "misfit": "Relative misfit",
    "extension_energy": "Extension energy",
    "model_error": "Model error (%)",
}
COSTS = {
    "shot_seconds": ("Shots", BLUE),
    "hessian_seconds": ("Hessian", ORANGE),
    "update_seconds": ("Model update", GREEN),
}


def recorded(run: xr.Dataset, quantity: str) -> np.ndarray:
    """A quantity per iteration, with NaN where the run or its method has none."""
    if quantity not in run:
        return np.full(run.sizes.get("iteration", 0), np.nan)
    values = run[quantity].values.astype(float)
    known = np.isfinite(values)
    if quantity in ("extension_energy", "damping"):
        known &= values > 0
    return np.where(known, values, np.nan)


def plot_convergence(
    runs: xr.Dataset | Sequence[xr.Dataset],
    quantity: str = "misfit",
    *,
    ax: Axes | None = None,
    legend: bool = True,
) -> Axes:
    """Draw "misfit", "extension_energy" or "model_error" against iteration, one curve per run.

    Dotted lines mark where a new stage begins. With `legend`, several runs are named.
    """
    runs = as_runs(runs)
    if quantity not in QUANTITIES:
        raise InputError(f"Cannot plot {quantity!r}. Choose from {', '.join(QUANTITIES)}.")
    for run in runs:
        require(run, "iteration")
    ax = axes_or_new(ax)
    entries, positive = [], False
    for index, run in enumerate(runs):
        values = recorded(run, quantity) * (100 if quantity == "model_error" else 1)
        if np.isnan(values).all():
            continue
        iteration, colour = run["iteration"].values, series_colour(index)
        (line,) = ax.plot(iteration, values, color=colour, marker="." if values.size < 20 else "")
        entries.append((line, run_name(run, index)))
        positive |= bool((values > 0).any())
        for first in iteration[1:][np.diff(recorded(run, "stage")) > 0]:
            ax.axvline(first - 0.5, color=colour, linestyle=":", linewidth=1, alpha=0.7)
    if not entries:
        add_note(ax, "Nothing recorded")
    elif positive and quantity != "model_error":
        ax.set_yscale("log", nonpositive="mask")
        ax.yaxis.set_minor_formatter(LogFormatterSciNotation(minor_thresholds=(1.5, 0.4)))
    if legend and entries and len(runs) > 1:
        add_legend(ax, entries, columns=3)
    _style_iterations(ax, QUANTITIES[quantity])
    return ax


def plot_eigenvalues(
    run: xr.Dataset | xr.DataArray, *, ax: Axes | None = None, damping: float | None = None
) -> Axes:
    """Draw the Hessian's eigenvalues against their rank, one curve per frequency.

    Parameters
    ----------
    run
        A run, or eigenvalues on (frequency, rank): descending, divided by the largest of all,
        with frequency in hertz.
    ax
        Where to draw. By default, a new figure.
    damping
        Where to draw a horizontal line, as a fraction of the largest eigenvalue. By default
        the last damping that the run used. Eigenvalues below it are not inverted in full.
    """
    if isinstance(run, xr.DataArray):
        run = run.to_dataset(name="eigenvalues")
    require(run, "eigenvalues", "frequency")
    eigenvalues = run["eigenvalues"]
    if set(eigenvalues.dims) != {"frequency", "rank"} or eigenvalues.size == 0:
        raise InputError(
            f"Expected eigenvalues on (frequency, rank), found {dict(eigenvalues.sizes)}."
        )
    if damping is None:
        used = recorded(run, "damping")
        damping = next((float(value) for value in used[::-1] if np.isfinite(value)), None)
    values = np.maximum(eigenvalues.transpose("frequency", "rank").values, 1e-30)
    rank = np.arange(1, values.shape[1] + 1)
    unit = choose_unit(FREQUENCIES, run["frequency"].values)

    ax = axes_or_new(ax)
    curves = LineCollection(
        [np.column_stack([rank, row]) for row in values],
        array=run["frequency"].values / unit.size,
        cmap=colormaps["viridis"],
        linewidths=1.0,
    )
    ax.add_collection(curves, autolim=False)
    floor = min(1e-6, damping / 100) if damping else 1e-6
    top = 2 * np.nanmax(values, initial=1.0)
    ax.set(yscale="log", xlim=(1, max(rank[-1], 2)), ylim=(floor, top))
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    style_curves(ax, "Rank", "Eigenvalue / largest")
    bar = ax.figure.colorbar(curves, ax=ax, label=unit.label("Frequency"), pad=0.02, aspect=28)
    bar.ax.spines[:].set_visible(False)
    if damping:
        line = ax.axhline(damping, color=ORANGE, linestyle="--", linewidth=1.5)
        add_legend(ax, [(line, f"Damping, {damping:.3g}")])
    return ax


def plot_timing(run: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw each iteration's wall time in seconds, split by what it was spent on."""
    require(run, "iteration", "seconds")
    ax = axes_or_new(ax)
    _style_iterations(ax, "Wall time (s)")
    iteration = run["iteration"].values
    if iteration.size == 0:
        add_note(ax, "Nothing recorded")
        return ax
    parts = {style: np.nan_to_num(recorded(run, name)) for name, style in COSTS.items()}
    rest = np.nan_to_num(recorded(run, "seconds")) - sum(parts.values())
    parts["Other", GREY] = np.maximum(rest, 0)
    total = sum(seconds.sum() for seconds in parts.values())

    steps = np.append(iteration - 0.5, iteration[-1] + 0.5)
    below = np.zeros(iteration.size)
    entries = []
    for (label, colour), seconds in parts.items():
        if spent := seconds.sum():
            area = ax.stairs(below + seconds, steps, baseline=below, fill=True, facecolor=colour)
            entries.append((area, f"{label}: {format_duration(spent)} ({spent / total:.0%})"))
            below = below + seconds
    ax.set(xlim=(steps[0], steps[-1]), ylim=(0, None))
    add_legend(ax, entries, columns=2)
    return ax


def _style_iterations(ax: Axes, ylabel: str) -> None:
    ticks = MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
    ax.xaxis.set_major_locator(ticks)
    style_curves(ax, "Iteration", ylabel)
