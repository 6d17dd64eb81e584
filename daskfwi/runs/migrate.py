"""Makes a reverse-time image of shots in a model."""

import math
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import xarray as xr

from daskfwi.cluster.connection import Session, connect
from daskfwi.core.labels import label_model
from daskfwi.core.topography import Surface
from daskfwi.errors import InputError
from daskfwi.inversion.control.recipes import TUNED
from daskfwi.inversion.migration import for_migration, image_grid, image_of
from daskfwi.inversion.problem import Problem, pose
from daskfwi.inversion.settings import Stage, Weights
from daskfwi.inversion.stage import Resources
from daskfwi.runs.invert import Job
from daskfwi.runs.preflight import check_data


def migrate(
    shots: xr.Dataset,
    model: xr.DataArray | xr.Dataset,
    wavelet: xr.DataArray | Literal["each"] | None,
    *,
    band: tuple[float, float],
    smoothing: float | None = None,
    free_surface: bool = False,
    surface: Surface | None = None,
    source: str | None = None,
    spreading: Literal["line", "point"] = "line",
    weights: Weights | None = None,
    threads_per_shot: int = 1,
) -> xr.DataArray:
    """Image the reflectors by reverse-time migration, to judge a velocity model.

    In a good model, reflectors are sharp and lie at their depths. It takes three simulations for
    each shot, on the active Dask client or else on this machine's cores. The workers must share
    the temporary folder, TMPDIR. docs/migration.md describes the filters.

    Parameters
    ----------
    shots, model, wavelet
        As for `invert`. The model may be a run's ``velocity``.
    band
        Corner frequencies in Hz. They may lie above those that the model was inverted from.
    smoothing
        The standard deviation in metres of a Gaussian on the model's slowness, which keeps the
        model from explaining the reflections itself. By default a quarter of a wavelength.
    free_surface, surface, source, spreading, weights, threads_per_shot
        As for `invert`.

    Returns
    -------
    The image (z, [y,] x), with a positive peak where impedance rises with depth. Its amplitudes
    are relative. It has the model's grid, with each cell split if the band needs finer ones.

    Examples
    --------
    >>> import daskfwi as fwi
    >>> z, x = np.arange(0, 801, 20.0), np.arange(0, 1201, 20.0)
    >>> model = xr.DataArray(np.full((41, 61), 2000.0), {"z": z, "x": x}, ("z", "x"))
    >>> survey = fwi.Survey(source_x=[400, 800], source_z=20, receiver_x=x, receiver_z=20)
    >>> wavelet = fwi.ricker(peak=12.0, duration=1.0, interval=0.004)
    >>> shots = fwi.simulate(model.where(model.z < 490, 2400), survey, wavelet)
    >>> image = fwi.migrate(shots, model, wavelet, band=(5, 20))
    >>> bool(abs(image.sel(x=600).idxmax() - 490) <= 10)
    True
    """
    problem = pose(
        shots,
        model,
        wavelet,
        free_surface=free_surface,
        surface=surface,
        source=source,
        spreading=spreading,
        weights=weights,
        threads_per_shot=threads_per_shot,
    )
    with connect() as session:
        return migrated(problem, band, smoothing, session)


def migrated(
    problem: Problem,
    band: tuple[float, float],
    smoothing: float | None,
    session: Session,
    folder: Path | None = None,
) -> xr.DataArray:
    """Return the image in a problem's earth. The filtered shots wait in a temporary `folder`."""
    stage = Stage(band=band, iterations=1, method="reduced")
    if smoothing is not None and not 0 <= smoothing < math.inf:
        raise InputError(f"smoothing is {smoothing}. Give a length in metres, zero or more.")
    if problem.weights.early_arrivals:
        warnings.warn(
            "early_arrivals mutes the reflections that the image is made of. Leave it out.",
            stacklevel=3,
        )
    elif "velocity" not in problem.physics.unknowns:
        warnings.warn(
            "The image is of reflected P waves, but the P velocity is not among the unknowns. It "
            f"does not judge {' or '.join(problem.physics.unknowns)}.",
            stacklevel=3,
        )
    grid = image_grid(problem, stage.band)
    problem = replace(for_migration(problem, stage.band, smoothing), water_depth=None, mask=None)
    job = Job.of(problem, [stage], 1, "image", None, replace(TUNED, favours_slow=False))
    check_data(job.problem, job.plans, session.compute)
    resources = Resources(session.compute, session.memory_per_thread)
    with tempfile.TemporaryDirectory(prefix="daskfwi-", dir=folder) as scratch:
        session.verify_store(scratch)
        image = image_of(job.problem, job.plans[0], grid, scratch, resources)
    return label_model(image.astype(np.float32), grid, "image", "1").assign_attrs(problem.line)
