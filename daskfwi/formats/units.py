"""Units as files and people spell them, and checks of numeric settings."""

import re
from collections.abc import Sequence

import numpy as np

from daskfwi.errors import InputError

FOOT = 0.3048
METRES = {
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0),
    **dict.fromkeys(("km", "kilometre", "kilometres", "kilometer", "kilometers"), 1e3),
    **dict.fromkeys(("ft", "foot", "feet"), FOOT),
    "kft": 1e3 * FOOT,
    "cm": 1e-2,
    "mm": 1e-3,
}
SECONDS = {
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "µs", "μs", "microsecond", "microseconds"), 1e-6),
    "ns": 1e-9,
}


def metres_per_second(unit: str) -> float | None:
    """The size of a velocity unit such as ``km/s`` or ``m s-1``, or None if it is not one."""
    match = re.fullmatch(r"(\w+)\s*(?:/\s*(\w+)|[ .*](\w+)\^?-1)", unit.strip().lower())
    if match and match[1] in METRES and (match[2] or match[3]) in SECONDS:
        return METRES[match[1]] / SECONDS[match[2] or match[3]]
    return None


def split_unit(name: str, known: dict[str, float]) -> tuple[str, float | None]:
    """Split a column name such as ``Source X (ft)`` into ``sourcex`` and its unit's size."""
    words = re.findall(r"[^\W_]+", name.lower())
    if len(words) > 1 and words[-1] in known:
        return "".join(words[:-1]), known[words[-1]]
    return "".join(words), None


def per_axis(key: str, value: float | Sequence[float], axes: str) -> dict[str, float]:
    """Expand a setting that is one number, or one for each of `axes`."""
    try:
        numbers = np.broadcast_to(np.asarray(value, dtype=np.float64), len(axes))
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if not np.isfinite(numbers).all():
        raise InputError(
            f"`{key}` is {value!r}. Give one number in metres, or one for each of "
            f"({', '.join(axes)})."
        )
    return dict(zip(axes, numbers.tolist(), strict=True))


def check_interval(interval: float | None) -> None:
    """Refuse a sample interval that is given but is not a positive number of seconds."""
    if interval is not None and not 0 < interval < np.inf:
        raise InputError(f"`interval` is {interval!r}. Give a positive number of seconds.")


def regular_step(positions: np.ndarray, tolerance: float = 0.01) -> float | None:
    """The step of evenly spaced positions; None if one is off by over `tolerance` steps."""
    if positions.size < 2 or not np.isfinite(positions).all():
        return None
    step = float(positions[-1] - positions[0]) / (positions.size - 1)
    error = np.abs(positions - positions[0] - step * np.arange(positions.size)).max()
    return step if step and error <= tolerance * abs(step) else None
