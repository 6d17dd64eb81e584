"""Invert part of elastic Marmousi II for vp and vs from 1D starts, beside reduced FWI.

Deepwave shoots into stations on the seabed, on the model's 12.5 m. The shots are kept and the runs
resume. DASKFWI_DATA names the folder that holds `models/`.
"""

import argparse
import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from peers import Peer
from scipy.ndimage import gaussian_filter1d

import daskfwi as fwi

_SPACING = 12.5
_PART = {"z": slice(0, 1800), "x": slice(7000, 12000)}
_LIT = {"z": (470, 1400), "x": (7700, 11300)}
_WATER_ROWS, _SOURCE_ROW = 37, 2
_PEAK = 2.0
WAVELET = fwi.ricker(_PEAK, 6.0, 0.02)
_BANDS, _ITERATIONS = ((1.0, 1.8), (1.0, 3.0)), 20


def true_earth() -> xr.Dataset:
    folder = Path(os.environ["DASKFWI_DATA"], "models")
    files = {"velocity": "vp", "vs": "vs", "density": "rho"}
    earth = xr.Dataset(
        {k: (("z", "x"), np.load(folder / f"marmousi2_{v}_12.5m.npy")) for k, v in files.items()}
    )
    return earth.assign_coords({k: _SPACING * np.arange(n) for k, n in earth.sizes.items()}).sel(
        _PART
    )


def start_of(true: xr.Dataset) -> xr.Dataset:
    """Return the mean log of the rock, smoothed over 150 m, under the true water."""
    start = true.copy(deep=True)
    for values in start.data_vars.values():
        rock = values.data[_WATER_ROWS:]
        rock[:] = gaussian_filter1d(rock.mean(axis=1), 150 / _SPACING, mode="nearest")[:, None]
    return start


def shots_of(true: xr.Dataset, path: Path) -> xr.Dataset:
    if not path.exists():
        sources, receivers = np.arange(24, 400, 32), np.arange(8, 400, 6)
        stations = np.column_stack([np.full(len(receivers), _WATER_ROWS + 1), receivers])
        with Peer(threads=1) as peer:
            peer.make(
                "deepwave_seabed.Seabed",
                **{name: values.to_numpy() for name, values in true.items()},
                spacing=_SPACING,
                times=WAVELET["time"].to_numpy(),
                wavelet=WAVELET.to_numpy(),
                peak=_PEAK,
            )
            gathers = [
                peer.call("shot", source=np.array([_SOURCE_ROW, k]), receivers=stations)
                for k in sources
            ]
        x, z = true["x"].to_numpy(), true["z"].to_numpy()
        shots = xr.Dataset(
            {
                name: (("shot", "receiver", "time"), np.float32([each[name] for each in gathers]))
                for name in ("velocity_x", "velocity_z")
            },
            coords={
                "time": WAVELET["time"],
                "source_x": ("shot", x[sources]),
                "source_z": ("shot", np.full(len(sources), z[_SOURCE_ROW])),
                "receiver_x": ("receiver", x[receivers]),
                "receiver_z": ("receiver", z[stations[:, 0]]),
            },
        )
        shots.to_zarr(draft := path.with_suffix(".tmp"), mode="w", consolidated=False)
        draft.rename(path)
    return xr.open_zarr(path, consolidated=False)


def errors(earth: xr.Dataset, true: xr.Dataset) -> dict[str, float]:
    lit = {dim: slice(*ends) for dim, ends in _LIT.items()}
    return {k: float(abs(earth[k] / true[k] - 1).sel(lit).mean()) for k in ("velocity", "vs")}


def draw(earths: dict[str, xr.Dataset], path: Path) -> None:
    figure, rows = plt.subplots(len(earths), 2, figsize=(11, 2 * len(earths)), layout="constrained")
    ranges = {"velocity": (1500, 3800), "vs": (250, 2200)}
    for (title, earth), row in zip(earths.items(), rows, strict=True):
        for (name, (low, high)), axes in zip(ranges.items(), row, strict=True):
            earth[name].plot(ax=axes, yincrease=False, vmin=low, vmax=high, cmap="turbo")
            axes.set(title=f"{title}: {name}", xlabel="x (m)", ylabel="Depth (m)")
    figure.savefig(path, dpi=80)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the shots, the runs and a figure")
    parser.add_argument(
        "methods", nargs="*", default=["direct", "reduced", "lbfgs"], metavar="METHOD"
    )
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    true = true_earth()
    start, shots = start_of(true), shots_of(true, options.folder / "shots.zarr")
    earths, before = {"True": true, "Start": start}, errors(start, true)
    for method in options.methods:
        repeats = 2 if method == "lbfgs" else 1  # Its iterations take half the simulations.
        earths[method] = run = fwi.invert(
            shots,
            start,
            WAVELET,
            stages=[
                fwi.Stage(band=band, iterations=repeats * _ITERATIONS, method=method)
                for band in _BANDS
            ],
            unknowns=["velocity", "vs"],
            bounds=(1450, 4500),
            vs_bounds=(270, 2700),
            water_depth=_SPACING * (_WATER_ROWS - 1),
            true_model=true,
            error_zone=_LIT,
            out=options.folder / f"{method}.run",
        )
        for name, error in errors(run, true).items():
            print(f"{method}: the error of {name} goes from {before[name]:.1%} to {error:.1%}")
        print(f"{method}: {int(run['simulations'].sum()):,} simulations, {run.attrs['verdict']}")
    draw(earths, options.folder / "elastic-marmousi.png")


if __name__ == "__main__":
    main()
