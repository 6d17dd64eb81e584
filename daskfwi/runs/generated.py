"""Small models that the project makes itself, so that examples need no download."""

import numpy as np
import xarray as xr

from daskfwi.labels import label_model
from daskfwi.waves.grid import Grid
from daskfwi.waves.spectra import ramp


def lens() -> xr.DataArray:
    """Return a fast body and a slow one between two wells 3 km apart, in 2000 m/s."""
    grid = Grid((81, 61), (50.0, 50.0), (0.0, 0.0))
    z, x = np.ix_(*grid.coords.values())
    fast = ramp(np.hypot((z - 1500) / 850, (x - 1500) / 950), 1.1, 0.9)
    slow = ramp(np.hypot((z - 3050) / 350, (x - 1400) / 600), 1.2, 0.8)
    return label_model(2000 + 600 * fast - 200 * slow, grid)


def lens3d() -> xr.DataArray:
    """Return a fast body in a 2.4 km cube of 2000 m/s."""
    grid = Grid((49, 49, 49), (50.0,) * 3, (0.0,) * 3)
    z, y, x = np.ix_(*grid.coords.values())
    radius = np.sqrt(((z - 1200) / 850) ** 2 + ((y - 1200) / 700) ** 2 + ((x - 1200) / 750) ** 2)
    return label_model(2000 + 600 * ramp(radius, 1.1, 0.9), grid)


GENERATED = {"lens": lens, "lens3d": lens3d}
