"""Take source and receiver positions from a table instead of the trace headers."""

import difflib
import warnings
from collections.abc import Mapping

import numpy as np

from daskfwi.errors import InputError
from daskfwi.formats.files import PathLike, existing
from daskfwi.formats.text import Table, read_table
from daskfwi.formats.units import METRES, split_unit

_ENDS = {
    "source": ("source", "src", "sou", "shot", "s"),
    "receiver": ("receiver", "rec", "rcv", "group", "r", "g"),
}
_COMPONENTS = {
    "x": ("x", "easting"),
    "y": ("y", "northing"),
    "z": ("z", "depth"),
    "elevation": ("elevation", "elev"),
}
_COLUMNS = {
    **dict.fromkeys(("shot", "shotid", "shotnumber", "record", "ffid", "fldr"), "shot"),
    **dict.fromkeys(("channel", "chan", "tracf", "receiver", "receiverid"), "channel"),
    **{
        prefix + suffix: f"{end}_{component}"
        for end, prefixes in _ENDS.items()
        for component, suffixes in _COMPONENTS.items()
        for prefix in prefixes
        for suffix in suffixes
    },
}


def read_geometry(
    path: PathLike, keys: Mapping[str, np.ndarray], metres: float
) -> dict[str, np.ndarray]:
    """The table's columns for each trace, under names such as ``shot`` and ``source_x`` (metres).

    `keys` holds the traces' ``shot`` and ``channel`` numbers. `metres` is the size of the unit of
    columns whose names state none.
    """
    table = read_table(existing(path))
    columns = _columns(table, metres)
    numbers = {key: columns.pop(key) for key in keys if key in columns}
    if not columns:
        raise InputError(
            f"{table.path} has no position column among {table.names}. Start `geometry` with a "
            "line of names such as shot, channel, source_x, source_z, receiver_x, receiver_z."
        )
    rows = _match(table, numbers, keys)
    return {name: values[rows] for name, values in (columns | numbers).items()}


def _columns(table: Table, metres: float) -> dict[str, np.ndarray]:
    found: dict[str, tuple[int, float]] = {}
    for index, heading in enumerate(table.names):
        label, size = split_unit(heading, METRES)
        name = _COLUMNS.get(label)
        if name in found:
            raise InputError(f"{table.path} has two columns for {name}. Remove or rename one.")
        if name:
            found[name] = index, (size or metres) if "_" in name else 1.0
        elif close := difflib.get_close_matches(label, _COLUMNS, n=1, cutoff=0.85):
            hint = f"Did you mean {_COLUMNS[close[0]]}?"
            warnings.warn(f"{table.path}: the column {heading!r} is ignored. {hint}", stacklevel=2)
    for end in _ENDS:
        if f"{end}_y" in found and f"{end}_x" not in found:
            raise InputError(f"{table.path} has {end}_y but no {end}_x among {table.names}.")
    values = table.numbers([index for index, _ in found.values()])
    if not np.isfinite(values).all():
        line = table.lines[int(np.isfinite(values).all(axis=1).argmin())]
        raise InputError(f"{table.path}, line {line}: a value is not finite. Correct it.")
    return {name: values[:, i] * size for i, (name, (_, size)) in enumerate(found.items())}


def _match(
    table: Table, numbers: Mapping[str, np.ndarray], keys: Mapping[str, np.ndarray]
) -> np.ndarray:
    """Each trace's row: by shot and channel number where both sides have them, else in order."""
    traces = keys["shot"].size
    shared = [key for key in numbers if keys[key].any()]
    listed = list(zip(*(numbers[key].tolist() for key in shared), strict=True))
    row_of = {label: row for row, label in enumerate(listed)}
    if len(row_of) < len(table.rows):
        if len(table.rows) != traces:
            raise InputError(
                f"{table.path} has {len(table.rows)} rows for {traces} traces. Give `geometry` one "
                "row for each trace in file order, or shot and channel columns that match the "
                "trace headers and name no trace twice."
            )
        return np.arange(traces)
    wanted = list(zip(*(keys[key].tolist() for key in shared), strict=True))
    if missing := next((label for label in wanted if label not in row_of), None):
        trace = ", ".join(f"{key} {value}" for key, value in zip(shared, missing, strict=True))
        raise InputError(
            f"{table.path} has no row for {trace}. Add it to `geometry`, or point `headers` at "
            "the bytes that hold these numbers."
        )
    return np.array([row_of[label] for label in wanted])
