"""Pictures of recorded and predicted data, in time and in frequency."""

import math
from functools import partial
from itertools import pairwise

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator

from daskfwi.errors import InputError
from daskfwi.report.inputs import require
from daskfwi.report.sections import edges
from daskfwi.report.style import BLACK, GREY, ORANGE, add_legend, axes_or_new, style_curves
from daskfwi.report.units import FREQUENCIES, LENGTHS, TIMES, choose_unit

FLOOR_DB = -60.0


def plot_gather(
    gather: xr.DataArray, *, ax: Axes | None = None, balance: bool = False, clip: float = 99.0
) -> Axes:
    """Draw one shot's traces, with time pointing down and positive samples dark.

    Parameters
    ----------
    gather
        On (receiver, time) or (trace, time), with time in seconds. Traces are labelled by an
        `offset` or `receiver_x` coordinate in metres, if there is one. NaN traces stay blank.
    ax
        Where to draw. By default, a new figure.
    balance
        Whether to divide each trace by its peak, so that far offsets show.
    clip
        The percentile of the absolute amplitudes at which the grey scale saturates.
    """
    gather = _as_gather(gather)
    samples = gather.values / _peaks(gather.values) if balance else gather.values
    ax = axes_or_new(ax, (6.4, 5.0))
    _draw_traces(ax, gather, samples, _saturation(samples, clip))
    return ax


def plot_gathers(
    run: xr.Dataset,
    *,
    ax: Axes | None = None,
    panels: int = 12,
    balance: bool = True,
    clip: float = 99.0,
) -> Axes:
    """Draw a run's `observed` and `predicted` gathers in alternating `panels` of traces.

    Events that fit run on unbroken from panel to panel; cycle-skipped ones jump. Both gathers
    are scaled by the observed one, so that errors in amplitude show too. The other parameters
    are those of `plot_gather`.
    """
    require(run, "observed", "predicted")
    if panels < 2:
        raise InputError(f"Expected at least 2 panels to interleave, found {panels}.")
    gather = _as_gather(run["observed"])
    observed, predicted = gather.values, _as_gather(run["predicted"]).values
    if balance:
        peaks = _peaks(observed)
        observed, predicted = observed / peaks, predicted / peaks
    count = len(observed)
    per_panel = math.ceil(count / panels)
    is_predicted = np.arange(count) // per_panel % 2 == 1
    samples = np.where(is_predicted[:, np.newaxis], predicted, observed)

    ax = axes_or_new(ax, (7.5, 5.0))
    _draw_traces(ax, gather, samples, _saturation(observed, clip))
    cuts = np.append(np.arange(0, count, per_panel), count) / count
    tabs = [[(a, 1), (b, 1), (b, 1.012), (a, 1.012)] for a, b in pairwise(cuts)]
    entries = []
    for first, (label, colour) in enumerate([("Observed", BLACK), ("Predicted", ORANGE)]):
        strip = PolyCollection(tabs[first::2], color=colour, transform=ax.transAxes, clip_on=False)
        entries.append((ax.add_collection(strip, autolim=False), label))
    add_legend(ax, entries)
    return ax


def plot_spectra(data: xr.Dataset | xr.DataArray, *, ax: Axes | None = None) -> Axes:
    """Draw amplitude spectra in decibels, as the root mean square over traces.

    `data` is any DataArray with a time coordinate in seconds, or a run. Of a run, `observed`
    and `predicted` are both relative to the observed peak, and `wavelet` to its own.
    """
    if isinstance(data, xr.Dataset):
        colours = {"wavelet": GREY, "observed": BLACK, "predicted": ORANGE}
        spectra = {name: _spectrum(data[name]) for name in colours if name in data}
        if not spectra:
            raise InputError("Found none of observed, predicted and wavelet in the Dataset.")
    else:
        spectra = {"data": _spectrum(data)}
        colours = {"data": BLACK}

    curves, highest = {}, 0.0
    for name, (frequency, amplitude) in spectra.items():
        _, reference = spectra["observed" if name == "predicted" and "observed" in data else name]
        decibels = 20 * np.log10(np.maximum(amplitude / (reference.max() or 1.0), 1e-12))
        curves[name] = frequency, decibels
        highest = max(highest, frequency[decibels > -40].max(initial=0))
    nyquist = max(frequency[-1] for frequency, _ in spectra.values())
    highest = min(1.25 * highest, nyquist) or nyquist
    unit = choose_unit(FREQUENCIES, highest)

    ax = axes_or_new(ax)
    entries = []
    for name, (frequency, decibels) in curves.items():
        dashes = "--" if name == "wavelet" else "-"
        (line,) = ax.plot(frequency / unit.size, decibels, dashes, color=colours[name], lw=1.3)
        entries.append((line, name.capitalize()))
    top = max(0.0, *(decibels.max() for _, decibels in curves.values()))
    ax.set(xlim=(0, highest / unit.size), ylim=(FLOOR_DB, top + 3))
    style_curves(ax, unit.label("Frequency"), "Amplitude (dB)")
    if isinstance(data, xr.Dataset):
        add_legend(ax, entries)
    return ax


def _require_time(traces: xr.DataArray) -> None:
    if not isinstance(traces, xr.DataArray):
        raise InputError(f"Expected a DataArray of traces, found {type(traces).__name__}.")
    if "time" not in traces.indexes or traces.sizes["time"] < 2 or traces.size == 0:
        raise InputError(
            "Expected traces with a time coordinate of two samples or more, "
            f"found sizes {dict(traces.sizes)} and coordinates {list(traces.coords)}."
        )


def _as_gather(gather: xr.DataArray) -> xr.DataArray:
    """Check a gather, and load it as (trace, time)."""
    _require_time(gather)
    if gather.ndim != 2:
        raise InputError(
            f"Expected one gather on (receiver, time), found dimensions {gather.dims}. "
            "Choose a shot with .isel(shot=0)."
        )
    return gather.transpose(..., "time").compute()


def _peaks(samples: np.ndarray) -> np.ndarray:
    """Each trace's largest amplitude, as a column, and 1 for dead traces."""
    peaks = np.abs(np.nan_to_num(samples)).max(axis=1, keepdims=True)
    return np.where(peaks > 0, peaks, 1)


def _saturation(samples: np.ndarray, clip: float) -> float:
    if not 0 < clip <= 100:
        raise InputError(f"Expected clip to be a percentile in (0, 100], found {clip}.")
    live = np.abs(samples[np.isfinite(samples) & (samples != 0)])
    return float(np.percentile(live, clip)) if live.size else 1.0


def _spectrum(traces: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies in hertz, and the live traces' amplitude at each, whatever their sampling."""
    _require_time(traces)
    time = traces["time"].values
    samples = traces.transpose(..., "time").values.reshape(-1, time.size).astype(float)
    samples = samples[np.isfinite(samples).all(axis=1)]
    length = max(time.size, 512)
    power = (np.abs(np.fft.rfft(samples, length)) ** 2).sum(axis=0) / max(len(samples), 1)
    return np.fft.rfftfreq(length, time[1] - time[0]), np.sqrt(power)


def _draw_traces(ax: Axes, gather: xr.DataArray, samples: np.ndarray, saturation: float) -> None:
    """Draw `samples` on the axes of `gather`."""
    unit = choose_unit(TIMES, gather["time"].values)
    start, end = edges(gather["time"].values / unit.size)
    ax.imshow(
        samples.T,
        origin="upper",
        extent=(*_label_traces(ax, gather), end, start),
        aspect="auto",
        cmap=colormaps["gray_r"].with_extremes(bad="#e3ebf3"),
        vmin=-saturation,
        vmax=saturation,
    )
    ax.set_ylabel(unit.label("Time"))
    ax.spines[:].set_visible(False)
    ax.grid(False)


def _label_traces(ax: Axes, gather: xr.DataArray) -> tuple[float, float]:
    """Label the horizontal axis, and return where on it the gather begins and ends."""
    count = gather.shape[0]
    for name, quantity in (("offset", "Offset"), ("receiver_x", "Receiver x")):
        if name in gather.coords and gather[name].shape == (count,):
            metres = gather[name].values
            if np.unique(metres[np.isfinite(metres)]).size < 2:
                continue
            unit = choose_unit(LENGTHS, metres)
            positions = metres / unit.size
            ax.set_xlabel(unit.label(quantity))
            steps = np.diff(positions)
            if np.ptp(steps) <= 0.01 * abs(steps.mean()):
                return edges(positions)
            # Uneven traces stand side by side, and each tick tells where its trace lies.
            labels = {i + 1: f"{x:.3g}" for i, x in enumerate(positions) if np.isfinite(x)}
            ax.xaxis.set_major_formatter(partial(_look_up, labels))
            break
    else:
        ax.set_xlabel("Trace")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    return 0.5, count + 0.5


def _look_up(labels: dict[int, str], tick: float, _: int | None) -> str:
    return labels.get(round(tick), "")
