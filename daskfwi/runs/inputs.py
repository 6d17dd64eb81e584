"""Reads what a pipeline names, and makes a job of it."""

import json
import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from daskfwi import formats
from daskfwi.errors import InputError
from daskfwi.formats.datasets import MODELS
from daskfwi.inversion.problem import pose
from daskfwi.inversion.simulation import ricker, simulate
from daskfwi.labels import label_model, line_of, regular_times, unlabel_model
from daskfwi.runs.generated import GENERATED
from daskfwi.runs.identity import digest, file_digest
from daskfwi.runs.invert import Job
from daskfwi.runs.pipeline import Line, ModelLayout, Pipeline, Positions, SurveyTable
from daskfwi.survey import Survey


@dataclass(frozen=True)
class Inputs:
    """Each input is read when it is first asked for. `path` is the pipeline's file."""

    pipeline: Pipeline
    path: Path

    @property
    def out(self) -> str:
        out = self.pipeline.out
        return (
            out
            if out and "://" in out
            else str(self._file(out) if out else self.path.with_suffix(".run"))
        )

    def job(self) -> Job:
        pipeline, model = self.pipeline, self.pipeline.model
        if not pipeline.stage:
            raise InputError(f"{self.path} has no stage. Add [[stage]] with a band and iterations.")
        depth: Any = model.water_depth
        if isinstance(depth, list):
            x, values = np.transpose(depth)
            depth = xr.DataArray(values, {"x": x}, "x")
        initial = self.initial
        problem = pose(
            self.shots,
            initial,
            self.wavelet,
            bounds=model.bounds,
            water_depth=depth,
            free_surface=model.free_surface,
            weights=pipeline.weights,
            true_model=self.truth,
            error_zone={str(dim): ends for dim, ends in (model.error_zone or {}).items()},
            reciprocity=pipeline.reciprocity,
            seed=pipeline.seed,
            threads_per_shot=pipeline.threads_per_shot,
        )
        job = Job.of(
            problem,
            pipeline.stage,
            pipeline.cycles,
            pipeline.name or self.path.stem,
            pipeline.save_every,
        )
        return replace(job, samples=self._samples_digest())

    @cached_property
    def initial(self) -> xr.DataArray:
        model = self.pipeline.model
        if isinstance(model.initial, str):
            return self._model(model.initial, model)
        assert self.truth is not None
        _, grid = unlabel_model(self.truth, "true model")
        if model.spacing is not None:
            if np.size(model.spacing) not in (1, len(grid.shape)):
                raise InputError(
                    f"model.spacing needs one number or {len(grid.shape)}, for {grid.dims}."
                )
            grid = grid.with_spacing(
                tuple(np.broadcast_to(model.spacing, len(grid.shape)).tolist())
            )
        depths, velocities = np.transpose(sorted(model.initial, key=lambda pair: pair[0]))
        log = np.interp(grid.coords["z"], depths, velocities)
        return label_model(np.broadcast_to(log, grid.shape[::-1]).T, grid)

    @cached_property
    def truth(self) -> xr.DataArray | None:
        model, true = self.pipeline.model, self.pipeline.model.true
        if true is None:
            return None
        if not isinstance(true, str):
            return self._model(true.file, true).sel(
                {dim: slice(*ends) for dim, ends in true.crop.items()}
            )
        alike = isinstance(model.initial, str) and Path(model.initial).suffix == Path(true).suffix
        try:
            return self._model(true, model if alike else ModelLayout())
        except InputError:
            if alike or true in MODELS:
                raise
            return self._model(true, model)

    @cached_property
    def wavelet(self) -> xr.DataArray | None:
        wavelet = self.pipeline.wavelet
        if wavelet.file is not None:
            return formats.read_wavelet(self._file(wavelet.file), interval=wavelet.interval)
        if wavelet.ricker is None:
            return None
        half = 1.5 / wavelet.ricker
        pulse = ricker(wavelet.ricker, 2 * half, half / 30)
        shift = 0 if wavelet.delay is None else wavelet.delay - half
        return pulse.assign_coords(time=pulse["time"] + shift)

    @cached_property
    def shots(self) -> xr.Dataset:
        data = self.pipeline.data
        if data is None:
            return self.simulated()
        keys = data.model_dump(exclude={"shots"}, exclude_none=True)
        if data.geometry:
            keys["geometry"] = self._file(data.geometry)
        return formats.read_shots(
            self._shot_files, dimensions=self.initial.ndim, **(line_of(self.initial) | keys)
        )

    def simulated(self) -> xr.Dataset:
        """Return shots in the true model, or else the initial one, on the pipeline's survey."""
        pipeline, table = self.pipeline, self.pipeline.survey
        if self.wavelet is None:
            raise InputError("Simulating needs a wavelet. Give file or ricker under [wavelet].")
        survey: Survey | xr.Dataset = self.shots if table is None else _survey(table)
        if table is None:
            times = regular_times(self.shots, "shots")
        else:
            times = table.interval * np.arange(int(table.duration / table.interval + 1e-6) + 1)
        shots = simulate(
            self.initial if self.truth is None else self.truth,
            survey,
            self.wavelet,
            times=times,
            free_surface=pipeline.model.free_surface,
            spacing=table.spacing if table else None,
        )
        return shots if table else shots.assign_attrs(line_of(self.shots))

    @cached_property
    def _shot_files(self) -> list[Path]:
        assert self.pipeline.data is not None
        names = self.pipeline.data.shots
        return formats.shot_files(
            [self._file(name) for name in ([names] if isinstance(names, str) else names)]
        )

    def _samples_digest(self) -> str:
        if self.pipeline.survey is not None:
            text = json.dumps(self.pipeline.survey.model_dump(exclude_defaults=True))
            return digest(np.frombuffer(text.encode(), np.uint8), self.truth)
        files = [
            inner for path in self._shot_files for inner in (sorted(path.rglob("*")) or [path])
        ]
        return file_digest([file for file in files if file.is_file()])

    def _model(self, name: str, layout: ModelLayout) -> xr.DataArray:
        if name in GENERATED:
            return GENERATED[name]()
        keys = layout.model_dump(include=set(ModelLayout.model_fields), exclude_none=True)
        return formats.read_model(name if name in MODELS else self._file(name), **keys)

    def _file(self, name: str) -> Path:
        return self.path.parent / Path(os.path.expandvars(name)).expanduser()


def _survey(table: SurveyTable) -> Survey:
    positions: dict[str, NDArray] = {}
    for kind in ("source", "receiver"):
        z, y, x = (getattr(table, f"{kind}_{dim}") for dim in "zyx")
        axes = {"z": _values(z), "x": _values(x)}
        if y is not None:
            lattice = np.meshgrid(axes["z"], _values(y), axes["x"], indexing="ij")
            axes = {dim: values.ravel() for dim, values in zip("zyx", lattice, strict=True)}
        positions |= {f"{kind}_{dim}": values for dim, values in axes.items()}
    if table.towed:
        for dim in "yx":
            if f"receiver_{dim}" in positions and f"source_{dim}" in positions:
                positions[f"receiver_{dim}"] = (
                    positions[f"source_{dim}"][:, None] + positions[f"receiver_{dim}"]
                )
    return Survey(**positions)


def _values(positions: Positions) -> NDArray:
    if isinstance(positions, Line):
        return np.linspace(positions.start, positions.stop, positions.count)
    if isinstance(positions, list):
        return np.concatenate([_values(part) for part in positions])
    return np.array([positions])
