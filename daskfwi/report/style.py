"""The look that all figures share. Nothing here changes Matplotlib's global settings."""

from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

VELOCITY_COLOURS = "viridis"
BLACK, GREY = "#1c2127", "#8a929c"
BLUE, ORANGE, GREEN = "#0072b2", "#d55e00", "#009e73"

#: Keywords that make Matplotlib print a user's text as it is, dollar signs included.
VERBATIM: dict[str, Any] = {"parse_math": False, "usetex": False}


def series_colour(index: int) -> str:
    """The colour of a run or curve, from a cycle that colour-blind readers can tell apart."""
    colours = (BLUE, ORANGE, GREEN, "#cc79a7", "#e69f00", "#56b4e9", BLACK)
    return colours[index % len(colours)]


def new_figure(**options: Any) -> Figure:
    """A figure that pyplot shows. The report brings its own, and so never imports pyplot."""
    from matplotlib import pyplot

    return pyplot.figure(**options)


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (6.4, 3.8)) -> Axes:
    """`ax`, or else the only axes of a new figure of `size` inches."""
    return new_figure(figsize=size, layout="constrained").add_subplot() if ax is None else ax


def style_curves(ax: Axes, xlabel: str, ylabel: str) -> None:
    """Label a line plot, and give it a light grid and an open frame."""
    ax.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    ax.grid(color=GREY, alpha=0.25, linewidth=0.6)
    ax.spines[["top", "right"]].set_visible(False)


def add_legend(ax: Axes, entries: Sequence[tuple[Artist, str]], columns: int = 4) -> None:
    """Put a legend above the axes, where it hides nothing, with its labels verbatim."""
    legend = ax.legend(
        [artist for artist, _ in entries],
        ["-"] * len(entries),  # Some releases drop labels that begin with an underscore.
        loc="lower left",
        bbox_to_anchor=(0, 1.02),
        ncols=columns,
        frameon=False,
        fontsize="small",
        borderaxespad=0,
        borderpad=0,
        columnspacing=1.4,
    )
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, **VERBATIM)


def add_note(ax: Axes, text: str) -> None:
    """Say in the middle of the axes why they are empty."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=GREY)
