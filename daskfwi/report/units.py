"""Units that keep printed numbers short, from ultrasound to the crust."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Unit(NamedTuple):
    """A unit's symbol, and its size in metres, seconds or hertz."""

    symbol: str
    size: float

    def label(self, quantity: str) -> str:
        """An axis label, such as "Depth (km)"."""
        return f"{quantity} ({self.symbol})"


LENGTHS = (Unit("µm", 1e-6), Unit("mm", 1e-3), Unit("m", 1.0), Unit("km", 1e3))
TIMES = (Unit("ns", 1e-9), Unit("µs", 1e-6), Unit("ms", 1e-3), Unit("s", 1.0))
FREQUENCIES = (Unit("Hz", 1.0), Unit("kHz", 1e3), Unit("MHz", 1e6))


def choose_unit(units: tuple[Unit, ...], *values: ArrayLike) -> Unit:
    """The largest of the ascending `units` in which some of the SI `values` reach 1.5."""
    magnitudes = np.abs(np.concatenate([np.ravel(each) for each in values]))
    largest = magnitudes[np.isfinite(magnitudes)].max(initial=0) or 1.5
    return next((unit for unit in reversed(units) if largest >= 1.5 * unit.size), units[0])


def format_duration(seconds: float) -> str:
    """Wall time in words.

    >>> format_duration(3.21), format_duration(192), format_duration(7500)
    ('3.2 s', '3 min 12 s', '2 h 05 min')
    """
    if seconds < 9.95:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    if minutes == 0:
        return f"{rest} s"
    if minutes < 60:
        return f"{minutes} min {rest:02d} s"
    return f"{minutes // 60} h {minutes % 60:02d} min"
