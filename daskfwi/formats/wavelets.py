"""Read a source wavelet."""

from pathlib import Path

import numpy as np
import xarray as xr

from daskfwi.errors import InputError
from daskfwi.formats.files import PathLike, existing, kind_of
from daskfwi.formats.grids import read_npy
from daskfwi.formats.segy import delays, read_headers, sample_blocks, sample_interval
from daskfwi.formats.segy_layout import read_layout
from daskfwi.formats.text import read_table
from daskfwi.formats.units import SECONDS, check_interval, regular_step, split_unit

_LONGEST_INTERVAL = 0.1  # seconds; unlabelled times further apart are probably milliseconds


def read_wavelet(path: PathLike, *, interval: float | None = None) -> xr.DataArray:
    """Read a wavelet from text, ``.npy``, or a SEG-Y or Seismic Unix file of one trace.

    Text and ``.npy`` files hold two columns, time and amplitude, or amplitudes alone. Times are in
    seconds unless the column's name says otherwise, as in ``time (ms)``.

    Parameters
    ----------
    path
        The file.
    interval
        Seconds between samples. Needed for amplitudes alone; otherwise it overrides the file.

    Returns
    -------
    xarray.DataArray
        float64 amplitudes along an evenly spaced ``time`` in seconds.
    """
    check_interval(interval)
    file = existing(path)
    match kind_of(file):
        case "segy" | "su":
            amplitudes, start, step = _from_trace(file, interval)
        case "npy":
            amplitudes, start, step = _from_columns(read_npy(file), None, interval, file)
        case _:
            amplitudes, start, step = _from_columns(*_text_columns(file), interval, file)
    if amplitudes.size < 2 or not np.isfinite(amplitudes).all() or not amplitudes.any():
        raise InputError(
            f"{file} needs two or more samples, all finite and not all zero, to be a "
            "wavelet. Check that it is the right file."
        )
    time = ("time", start + step * np.arange(amplitudes.size), {"units": "s"})
    return xr.DataArray(np.array(amplitudes, np.float64), {"time": time}, "time", "wavelet")


def _from_trace(path: Path, interval: float | None) -> tuple[np.ndarray, float, float]:
    layout = read_layout(path)
    if layout.traces != 1:
        raise InputError(f"{path} has {layout.traces} traces. Save the wavelet's trace alone.")
    _, samples = next(sample_blocks(layout))
    return samples[0], float(delays(read_headers(layout))[0]), interval or sample_interval(layout)


def _text_columns(path: Path) -> tuple[np.ndarray, float | None]:
    """The numbers, time first, and the size in seconds of the time column's unit if stated."""
    table = read_table(path)
    for index, name in enumerate(table.names):
        label, seconds = split_unit(name, SECONDS)
        if label not in ("t", "time", "twt", *SECONDS):
            continue
        others = [i for i in range(table.width) if i != index]
        named = [i for i in others if table.names[i].lower().startswith(("amp", "wavelet"))]
        after = [i for i in others if i > index]
        for choice in (others, named, after):
            if len(choice) == 1:
                return table.numbers([index, *choice]), seconds or SECONDS.get(label)
    stated = split_unit(table.names[0], SECONDS)[1] if table.names else None
    return table.numbers(), stated


def _from_columns(
    values: np.ndarray, seconds: float | None, interval: float | None, path: Path
) -> tuple[np.ndarray, float, float]:
    """Amplitudes, and the first time and the interval in seconds."""
    values = np.asarray(values, np.float64).squeeze()
    if not np.isfinite(values).all():
        raise InputError(f"{path} holds NaN or infinite values. Replace them with numbers.")
    if values.ndim < 2:
        if interval is None:
            raise InputError(
                f"{path} holds amplitudes without times. Set `interval`, in seconds, or add a "
                "first column of times."
            )
        return values, 0.0, interval
    if values.ndim > 2 or 2 not in values.shape:
        raise InputError(
            f"{path} holds an array of shape {list(values.shape)}. A wavelet is two columns, "
            "time and amplitude, or one of amplitudes."
        )
    times, amplitudes = values.T if values.shape[1] == 2 else values
    step = regular_step(times, tolerance=0.25)  # times are often printed with few digits
    if step is None:
        row = int(np.argmax(np.abs(np.diff(times) - np.median(np.diff(times)))))
        raise InputError(
            f"{path} has unevenly spaced times: {times[row]:g} is followed by {times[row + 1]:g}. "
            "Put time in the first column, at one interval, or keep only the amplitudes and set "
            "`interval`."
        )
    if step < 0:
        times, amplitudes, step = times[::-1], amplitudes[::-1], -step
    if interval is None and seconds is None and step >= _LONGEST_INTERVAL:
        raise InputError(
            f"{path} has times {step:g} apart, which is long for seconds. Name the column "
            '"time (ms)" or "time (s)", or set `interval`, in seconds.'
        )
    scale = interval / step if interval else seconds or 1.0
    return amplitudes, float(times[0]) * scale, interval or step * scale
