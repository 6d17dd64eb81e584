"""What a model file holds and says about itself, and the formats that are plain arrays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from daskfwi.errors import InputError
from daskfwi.formats.lines import Line

_AXIS_BY_LABEL = {
    **dict.fromkeys(("z", "depth", "elevation"), "z"),
    **dict.fromkeys(("y", "northing"), "y"),
    **dict.fromkeys(("x", "easting", "distance", "lateral", "position"), "x"),
}


@dataclass
class Grid:
    """An array in its file's order, with as much as the file says about it.

    `spacing` and `origin` have one entry in metres for each axis of `values`, or None where the
    file is silent. A negative spacing marks a descending axis. `axes` is None unless the file
    settles the order, and `notes` tell the user how it was understood.
    """

    values: np.ndarray
    axes: str | None = None
    spacing: Sequence[float | None] = (None, None, None)
    origin: Sequence[float | None] = (None, None, None)
    units: str | None = None
    line: Line | None = None
    notes: list[str] = field(default_factory=list)


def axes_from_labels(labels: Sequence[str]) -> str | None:
    """Turn labels such as ("Distance", "Depth") into "xz", or None if they do not tell."""
    letters = [_AXIS_BY_LABEL.get((label.lower().split() or [""])[0]) for label in labels]
    if len(letters) == 2 and letters.count("z") == 1:
        return "".join("z" if letter == "z" else "x" for letter in letters)
    if len(letters) == 3 and set(letters) == set("xyz"):
        return "".join(map(str, letters))
    return None


def read_npy(path: Path) -> np.ndarray:
    """Map a NumPy file of real numbers into memory."""
    try:
        values = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, OSError, EOFError, OverflowError) as error:
        raise InputError(
            f"{path} is truncated or not a NumPy array of numbers. Save it again with numpy.save."
        ) from error
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "fiu":
        raise InputError(f"{path} is not one array of real numbers. Save one with numpy.save.")
    return values


def read_raw(path: Path, shape: Sequence[int] | None, dtype: str | None) -> Grid:
    """Read headerless binary values. Without `dtype`, floats of the size and order that fit."""
    size = path.stat().st_size
    if shape is None:
        raise InputError(
            f"{path} has no header that gives its shape ({size // 4} values if float32). Set "
            '`shape` and `axes`, slowest axis first: shape = [800, 186], axes = "xz" means 800 '
            "columns of 186 depths."
        )
    count = math.prod(shape)
    try:
        kind = np.dtype(dtype or ("<f8" if size == 8 * count else "<f4"))
    except TypeError:
        kind = np.dtype(object)
    if kind.kind not in "fiu":
        raise InputError(f'`dtype` is {dtype!r}. Give a real type such as "float32" or ">f4".')
    if size != count * kind.itemsize:
        raise InputError(
            f"{path} has {size} bytes, but {list(shape)} values of {kind.name} take "
            f"{count * kind.itemsize}. Correct `shape` or `dtype`, or copy the file again."
        )
    if dtype is None:
        kind = likely_byte_order(path, kind)
    values = np.memmap(path, kind, "r", shape=tuple(shape))
    if len(shape) == 2 and _is_scrambled(values):
        raise InputError(
            f"{path} is scrambled when read with `shape` = {list(shape)}, but smooth with "
            f"{list(shape[::-1])}. Give `shape` in the file's order, slowest axis first, and "
            "name that order in `axes`."
        )
    return Grid(values, notes=[f"raw values read as {kind.str}"])


def likely_byte_order(path: Path, kind: np.dtype) -> np.dtype:
    """The float type, or its byte-swapped twin, under which more values have ordinary sizes."""

    def ordinary(candidate: np.dtype) -> int:
        sizes = np.abs(np.fromfile(path, candidate, 2**16))
        return int(np.count_nonzero((sizes > 1e-3) & (sizes < 1e6)))

    return max((kind, kind.newbyteorder()), key=ordinary)


def _is_scrambled(values: np.ndarray) -> bool:
    """Whether the values repeat after the first axis's length, rather than after the second's."""
    flat = values.ravel()

    def change(lag: int) -> float:
        with np.errstate(all="ignore"):
            return float(np.abs(np.subtract(flat[lag:], flat[:-lag], dtype=np.float32)).mean())

    def repeats(lag: int) -> bool:
        return change(lag) < min(change(lag - 1), change(lag + 1))

    rows, columns = values.shape
    if min(rows, columns) < 3:
        return False
    return change(columns) > 3 * change(rows) and repeats(rows) and not repeats(columns)
