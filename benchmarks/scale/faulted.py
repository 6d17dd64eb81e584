"""Invert a 3D model with folds, faults and channels, beside what `daskfwi check` predicts.

python benchmarks/scale/faulted.py [FOLDER]

The run is killed in its last stage, and then resumed. It stays in FOLDER with a picture, if that
is given.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from estimates import predict
from faulted_model import SPACING, true_velocity
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter
from usage import MIB, measure_run

import daskfwi

ZONE = np.s_[:57, 20:141, 20:141]  # the pipeline's error_zone
SLICES = (("y", 2000), ("z", 250), ("z", 650))
SMOOTHING = 250.0  # the standard deviation, in metres, of the Gaussian that makes the start


def invert(folder: Path) -> None:
    true = true_velocity()
    start = 1 / gaussian_filter(1 / true, SMOOTHING / SPACING, mode="nearest")
    folder.mkdir(parents=True, exist_ok=True)
    np.save(folder / "faulted-true.npy", true)
    np.save(folder / "faulted-start.npy", start)
    pipeline, out = Path(shutil.copy(Path(__file__).with_suffix(".toml"), folder)), folder / "run"
    if out.exists():
        raise SystemExit(f"{out} holds a run already. Remove it, or name another folder.")
    memory, disk, cpu, _ = predict(pipeline, out, [])
    print(f"Predicted  {memory:.0f} MiB of memory, {disk:.0f} MiB of disk, {cpu:.0f} s of CPU")
    for name, kill_at in (("Killed", "Stage 3.*iteration 1/"), ("Resumed", None)):
        usage = measure_run(pipeline, out, [], kill_at)
        print(
            f"{name:10} {usage.total_memory / MIB:.0f} MiB of memory, {usage.disk / MIB:.0f} MiB "
            f"of disk, {usage.cpu:.0f} s of CPU",
            flush=True,
        )
        print("  CPU seconds at each line:", *(round(cpu) for cpu, _ in usage.marks), flush=True)
    run = daskfwi.open_run(out)
    print(f"{int(run['simulations'].sum())} simulations; verdict: {run.attrs['verdict']}")
    for stage, errors in run["model_error"].groupby(run["stage"]):
        print(f"Error under the survey after stage {stage:.0f}: {float(errors[-1]):.2%}")
    for name, part in {"under the survey": ZONE, "everywhere": ...}.items():
        errors = [np.mean(abs(model / true - 1)[part]) for model in (start, run["velocity"].values)]
        print("Error {}: {:.2%} at the start, {:.2%} at the end".format(name, *errors))
    draw(run).savefig(folder / "faulted.png", dpi=80)


def draw(run: xr.Dataset) -> Figure:
    """Draw the true model, the start and the result, in a section and in two depth slices."""
    figure = Figure(figsize=(11, 8), layout="constrained")
    axes = figure.subplots(3, 3, width_ratios=(2, 1, 1))
    models = {"True": "true_velocity", "Start": "initial_velocity", "Result": "velocity"}
    for row, (title, name) in zip(axes, models.items(), strict=True):
        for axis, (dim, metres) in zip(row, SLICES, strict=True):
            plane = run[name].sel({dim: metres})
            down, along = plane.dims
            extent = (0, float(plane[along][-1]) / 1e3, float(plane[down][-1]) / 1e3, 0)
            image = axis.imshow(plane, cmap="turbo", vmin=2000, vmax=3800, extent=extent)
            axis.set(title=f"{title}, {dim} = {metres} m", xlabel="x (km)", ylabel=f"{down} (km)")
    figure.colorbar(image, ax=axes, shrink=0.6, label="Velocity (m/s)")
    return figure


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="daskfwi-") as scratch:
        invert(Path(sys.argv[1] if sys.argv[1:] else scratch))
