"""The picture that `daskfwi check` draws of what a pipeline will invert."""

import contextlib
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from daskfwi.core.survey import Survey
from daskfwi.errors import InputError
from daskfwi.formats.files import replacing
from daskfwi.formats.picks import write_picks
from daskfwi.inversion.arrivals.picking import evenly, pick_shots, picked_traces, record_numbers
from daskfwi.inversion.settings import Weights
from daskfwi.pipeline.inputs import Inputs
from daskfwi.pipeline.proposal.measures import Sample, Spectra
from daskfwi.report.sections import cut, label_of, slice_caption
from daskfwi.report.style import BLACK, BLUE, GREY, ORANGE, add_legend, style_curves
from daskfwi.report.survey import plot_survey
from daskfwi.report.units import FREQUENCIES, TIMES, Unit, choose_unit

_GATHERS = 3
_METRES = Unit("m", 1.0)


def write_preview(inputs: Inputs, out: str) -> list[str]:
    """Write the picture, and any automatic picks in use, beside the run's folder `out`.

    Return the lines that tell of them. A folder that cannot be written to gives a warning.
    """
    pipeline, lines = inputs.pipeline, []
    stem = inputs.path if "://" in out else Path(out).absolute()
    picture, table = stem.with_suffix(".check.png"), stem.with_suffix(".check.csv")
    if pipeline.model.fitted:
        misfit = 1e3 * inputs.initial.attrs["misfit"]
        lines.append(f"Start    fits the first breaks to {misfit:.2g} ms RMS")
    figure = draw_preview(inputs)
    try:
        with replacing(picture) as partial:
            figure.savefig(partial, format="png", dpi=110)
        if _uses_picks(inputs) and not (pipeline.data and pipeline.data.picks):
            write_picks(inputs.picks, table)
            sure = float(np.isfinite(inputs.picks).mean())
            lines.append(f"Picks    on {sure:.0%} of the traces, in {table}")
        lines.append(f"Picture  {picture}")
    except InputError as error:
        warnings.warn(str(error), stacklevel=2)
    return lines


def draw_preview(inputs: Inputs) -> Figure:
    """Draw gathers with their picks and mutes, the spectra with the bands, and the start."""
    recorded = inputs.pipeline.data is not None  # Other shots would have to be simulated first.
    figure = Figure((12, 8.5) if recorded else (9, 4), layout="constrained")
    start = inputs.earth["vs" if inputs.pipeline.model.unknowns == ["vs"] else "velocity"]
    start = start.broadcast_like(inputs.initial)
    if recorded:
        rows = figure.add_gridspec(2, height_ratios=(3, 2))
        upper, lower = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
        left, ax = lower.subplots(1, 2, width_ratios=(1, 2))
        chosen = evenly(inputs.shots.sizes["shot"], _GATHERS)
        shots = inputs.shots.isel(shot=chosen).compute()
        records = record_numbers(shots)
        picks = np.full((len(chosen), shots.sizes["receiver"]), np.nan)
        with contextlib.suppress(InputError):  # These few shots may be dead.
            picks = (inputs.picks[chosen] if _uses_picks(inputs) else pick_shots(shots)).to_numpy()
            _draw_spectra(left, Spectra.of(Sample.of(shots, picks)), inputs)
        for index, own in enumerate(upper.subplots(1, len(chosen), squeeze=False)[0]):
            _draw_gather(own, shots.isel(shot=[index]), picks[index], inputs.pipeline.weights)
            record = f", record {records[index]}" if records else ""
            own.set_title(f"Shot {chosen[index] + 1}{record}")
        upper.suptitle("First breaks in orange; what the weights leave out in blue")
    else:
        ax = figure.add_subplot()
    plot_survey(inputs.shots, ax=ax, velocity=start)
    ax.images[0].set(cmap="viridis", alpha=0.8)
    label = " at ".join(filter(None, [label_of(start), slice_caption(cut(start)[-1], _METRES)]))
    figure.colorbar(ax.images[0], ax=ax, label=f"Start: {label}", shrink=0.9)
    return figure


def kept_samples(weights: Weights, offsets: NDArray, times: NDArray, picks: NDArray) -> NDArray:
    """Tell which samples (trace, time) the weights leave in, tapers included."""
    first = np.full(len(offsets), -np.inf)
    last = np.full(len(offsets), weights.max_time or np.inf)
    if weights.mute_before:
        first = np.interp(offsets, *np.transpose(weights.mute_before))
    if weights.mute_after:
        last = np.minimum(last, np.interp(offsets, *np.transpose(weights.mute_after)))
    if weights.early_arrivals:
        last = np.minimum(last, picks + weights.early_arrivals)
    used = (offsets >= weights.min_offset) & (offsets <= (weights.max_offset or np.inf))
    return used[:, None] & (times >= first[:, None]) & (times <= last[:, None])


def _uses_picks(inputs: Inputs) -> bool:
    pipeline = inputs.pipeline
    tabled = pipeline.data and pipeline.data.picks
    return bool(pipeline.model.fitted or pipeline.weights.early_arrivals or tabled)


def _draw_gather(ax: Axes, shot: xr.Dataset, picks: NDArray, weights: Weights) -> None:
    survey, times = Survey.of(shot), shot["time"].to_numpy()
    offsets = np.linalg.norm(survey.spread[0] - survey.sources[0], axis=1)
    kept = kept_samples(weights, offsets, times, picks)
    end = times[kept.any(axis=0)].max() if kept.any() else times[-1]
    shown = (times >= -0.1 * abs(end)) & (times <= end + abs(end) / 2)
    shown |= shown.sum() < 2
    traces = picked_traces(shot).to_numpy()[0][:, shown]
    traces = traces / (np.abs(traces).max(axis=1, keepdims=True) + np.float32(1e-37))
    unit = choose_unit(TIMES, times[shown])
    extent = (0.5, len(traces) + 0.5, times[shown][-1] / unit.size, times[shown][0] / unit.size)
    layout = {"extent": extent, "aspect": "auto", "interpolation": "nearest"}
    ax.imshow(np.arcsinh(10 * traces.T), cmap="gray_r", vmin=-3, vmax=3, **layout)  # type: ignore[arg-type]
    tint = np.where(kept[:, shown].T[..., None], 0, np.array([60, 150, 220, 110], np.uint8))
    ax.imshow(tint, **layout)  # type: ignore[arg-type]
    ax.plot(np.arange(len(picks)) + 1, picks / unit.size, ".", color=ORANGE, markersize=4)
    ax.set(xlabel="Receiver", ylabel=unit.label("Time"), xlim=extent[:2], ylim=extent[2:])


def _draw_spectra(ax: Axes, spectra: Spectra, inputs: Inputs) -> None:
    bands = [stage.band for stage in inputs.pipeline.stage]
    highest = min(2 * max(spectra.band[1], *(high for _, high in bands)), spectra.frequency[-1])
    unit, entries = choose_unit(FREQUENCIES, highest), []
    for label, level, colour in (("Signal", spectra.signal, BLACK), ("Noise", spectra.noise, GREY)):
        (line,) = ax.plot(spectra.frequency / unit.size, 20 * np.log10(level + 1e-12), color=colour)
        entries.append((line, label))
    spans = [
        ax.axvspan(low / unit.size, high / unit.size, color=BLUE, alpha=0.15, linewidth=0)
        for low, high in bands
    ]
    ax.set(xlim=(0, highest / unit.size), ylim=(-60, 3))
    style_curves(ax, unit.label("Frequency"), "Amplitude (dB)")
    add_legend(ax, [*entries, (spans[0], "Stages")])
