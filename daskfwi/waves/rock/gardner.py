"""Gardner's rule, which gives the density of sedimentary rock from its velocity."""

import numpy as np
from numpy.typing import NDArray

EXPONENT = 0.25
#: Whatever is lighter than this, in kg/m³, is water, whose density does not follow its velocity.
LIGHTEST_ROCK = 1050.0
_FACTOR = 310.0
_WATER_DENSITY = 1000.0
_WATER_VELOCITIES = (1400.0, 1560.0)


def like_water(velocity: NDArray) -> NDArray:
    """Tell which velocities lie between 1400 and 1560 m/s."""
    return (velocity >= _WATER_VELOCITIES[0]) & (velocity <= _WATER_VELOCITIES[1])


def gardner_density(velocity: NDArray, water: NDArray | None = None) -> NDArray:
    """Return 310 v^¼ in kg/m³ for velocities (z, [y,] x) in m/s, and 1000 in the `water`.

    By default the water reaches from the top of the model as far down as the velocity stays
    between 1400 and 1560 m/s. The rule is that of Gardner, Gardner and Gregory (1974), Geophysics
    39, 770.

    Examples
    --------
    >>> gardner_density(np.array([[1500.0], [2500.0], [1500.0]])).round().ravel().tolist()
    [1000.0, 2192.0, 1929.0]
    """
    if water is None:
        water = np.logical_and.accumulate(like_water(velocity))
    return np.where(water, _WATER_DENSITY, _FACTOR * velocity**EXPONENT)
