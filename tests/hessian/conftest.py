import numpy as np
import pytest
import xarray as xr

import daskfwi as fwi


@pytest.fixture(scope="package")
def model():
    z, x = np.arange(0, 1500, 50.0), np.arange(0, 4000, 50.0)
    return xr.DataArray(
        1600 + 0.8 * z[:, None] + 60 * np.sin(x / 400), {"z": z, "x": x}, ("z", "x")
    )


@pytest.fixture(scope="package")
def survey():
    return fwi.Survey(
        source_x=1000, source_z=700, receiver_x=np.linspace(200, 3800, 12), receiver_z=60
    )


@pytest.fixture(scope="package")
def hessian(model, survey):
    return fwi.data_hessian(fwi.green_functions(model, survey, band=(3, 8), duration=4.0)).compute()
