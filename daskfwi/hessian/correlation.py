"""Correlates the receivers' Green functions, which gives the Hessian at each frequency.

Notes
-----
The paper weighs the product of samples m and n by min(Nt − m, Nt − n), which is the weight of the
later one. For lags of one sign the weighted correlation is therefore an ordinary one, of
(Nt − t) g with g, and Hermitian symmetry gives the other sign::

    D(ω) = Σₓ FFT[(Nt − t) g] FFT[g]ᴴ        one matrix product for each frequency
    H(ω) = FFT of the lags ≥ 0 of D, lag 0 halved
    Q(ω) = (H + Hᴴ) × cell × Δt² / Nt

This is exact, and costs O(Nx Nr² Nt) in place of O(Nx Nr² Nt²).
"""

import math
from functools import partial

import dask.array as da
import numpy as np
import scipy.fft
import xarray as xr
from numpy.typing import NDArray

from daskfwi.core import stores
from daskfwi.core.graphs import ordered_sum, task
from daskfwi.core.labels import coordinate, regular_step
from daskfwi.errors import InputError
from daskfwi.hessian.batched_fft import fast_length, ramped_spectra
from daskfwi.hessian.blas_threads import one_blas_thread
from daskfwi.hessian.space_blocks import map_space

DIMS = ("frequency", "receiver_i", "receiver_j")


def data_hessian(greens: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """Return S Sᵀ for each frequency, lazily and undamped.

    Parameters
    ----------
    greens
        Dimensions receiver, time and any others, which are taken as space. The result is scaled by
        the square of the time step and by the size of a cell: the attribute ``cell``, or else the
        product of the coordinates' steps. An axis without a coordinate has a step of one. Samples
        before time zero count as the lead of a zero-phase pulse.

    Returns
    -------
    Hermitian, positive semi-definite matrices (frequency, receiver_i, receiver_j), at the
    frequencies of a real FFT of twice the length of `greens`.
    """
    greens = _checked(greens)
    receivers, stored = greens.shape[:2]
    # A stage's own Green functions may end before the record does, and count as zero from there.
    count = max(int(greens.attrs.get("record_samples", 0)), stored)
    interval, lead = time_step_and_lead(greens)
    scale = cell_size(greens) * interval**2 / (count - lead)
    terms = map_space("correlate", partial(cross_spectra, record=count), greens)
    total = ordered_sum("sum-correlations", terms)
    matrices = task("hessian", one_sided, total, stored, count, scale)
    dtype = np.result_type(greens.dtype, np.complex64)
    lazy = da.from_delayed(matrices, (count + 1, receivers, receivers), dtype)
    coords = {"frequency": coordinate("frequency", np.fft.rfftfreq(2 * count, interval))}
    if "receiver" in greens.coords:
        coords |= {dim: (dim, greens["receiver"].to_numpy(), {}) for dim in DIMS[1:]}
    attrs: dict[str, object] = {
        "format_version": stores.FORMAT_VERSION,
        "units": "m" if "y" in greens.dims else "m2",
    }
    if "band" in greens.attrs:
        attrs["band"] = list(greens.attrs["band"])
    return xr.DataArray(lazy, coords, DIMS, "hessian", attrs)


@one_blas_thread()
def cross_spectra(block: NDArray, record: int | None = None) -> NDArray:
    """Return D (frequency, receiver, receiver) for a block (receiver, time, space...).

    Nt is the number of samples in the `record`, by default the block's own.
    """
    block = block.reshape(*block.shape[:2], -1)
    ramped, conjugate = ramped_spectra(block, fast_length(block.shape[1]), record or block.shape[1])
    return ramped @ conjugate.transpose(0, 2, 1)


def one_sided(spectra: NDArray, count: int, record: int, scale: float) -> NDArray:
    """Turn the summed `cross_spectra` of `count` samples into the Hessian of a `record` of them."""
    if not np.isfinite(spectra).all():
        raise InputError(
            "The Green functions are not all finite. If they come from a store, a chunk is "
            "missing: write the store again."
        )
    lags = scipy.fft.irfft(spectra, fast_length(count), axis=0)[:count]
    lags[0] /= 2
    half = scipy.fft.rfft(lags, 2 * record, axis=0)
    return (half + half.conj().transpose(0, 2, 1)) * scale


def time_step_and_lead(greens: xr.DataArray) -> tuple[float, int]:
    """Return the sample interval in seconds, and the number of samples before time zero."""
    if "time" not in greens.coords:
        return 1.0, 0
    interval = regular_step(greens, "time", "Green functions")
    return interval, int(
        np.clip(round(-float(greens["time"][0]) / interval), 0, len(greens["time"]) - 1)
    )


def cell_size(greens: xr.DataArray) -> float:
    """Return the area or volume that each value in space stands for."""
    if "cell" in greens.attrs:
        return float(greens.attrs["cell"])
    axes = [greens[dim].to_numpy() for dim in greens.dims[2:] if dim in greens.coords]
    return math.prod(
        abs(float(axis[-1] - axis[0])) / (len(axis) - 1) for axis in axes if len(axis) > 1
    )


def _checked(greens: xr.DataArray | xr.Dataset) -> xr.DataArray:
    if isinstance(greens, xr.Dataset) and len(greens.data_vars) == 1:
        greens = next(iter(greens.data_vars.values()))
    if not isinstance(greens, xr.DataArray) or not {"receiver", "time"} < set(greens.dims):
        found = getattr(greens, "dims", type(greens).__name__)
        raise InputError(
            "Green functions must be a DataArray with the dimensions 'receiver', 'time' and at "
            f"least one of space, not {found}. Name them with rename."
        )
    if greens.dtype.kind not in "fiu":
        raise InputError("Green functions must be real. Give them in time, not in frequency.")
    greens = greens.transpose("receiver", "time", ...)
    return (
        greens
        if greens.dtype in (np.float32, np.float64)
        else greens.astype(float, keep_attrs=True)
    )
