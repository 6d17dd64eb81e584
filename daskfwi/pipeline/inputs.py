"""Reads what a pipeline names, and makes a job of it."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from daskfwi import formats
from daskfwi.core.labels import label_model, line_of, regular_times, unlabel_model
from daskfwi.core.lines import started_in
from daskfwi.core.survey import Survey
from daskfwi.errors import InputError
from daskfwi.formats.files import existing
from daskfwi.formats.models.datasets import MODELS
from daskfwi.formats.models.reader import interpret_model
from daskfwi.formats.shots.reader import interpret_shots
from daskfwi.formats.text import read_table
from daskfwi.inversion.arrivals.picking import first_breaks
from daskfwi.inversion.checks.recordings import components_of
from daskfwi.inversion.problem import pose
from daskfwi.inversion.simulation import ricker, simulate
from daskfwi.pipeline.first_breaks import fitted_start, start_grid, tabled_picks
from daskfwi.pipeline.generated import GENERATED
from daskfwi.pipeline.geometry import checked_spacing, extents_of, grid_around, survey_of
from daskfwi.pipeline.parameters import from_log, other_parameters, true_parameters
from daskfwi.pipeline.paths import resolve
from daskfwi.pipeline.schema import ModelLayout, Pipeline
from daskfwi.runs.invert import Job
from daskfwi.runs.store.identity import digest, file_digest

TABLES = ("geometry", "source_stations", "receiver_stations", "corrections")
_SAMPLE_KEYS = {"component", "channels", "delay", "corrections"}


@dataclass(frozen=True)
class Inputs:
    """Each input is read when it is first asked for. `path` is the pipeline's file."""

    pipeline: Pipeline
    path: Path

    @property
    def out(self) -> str:
        out = self.pipeline.out
        return str(self._file(out) if out else self.path.with_suffix(".run"))

    def job(self) -> Job:
        pipeline, model = self.pipeline, self.pipeline.model
        if not pipeline.stage:
            raise InputError(f"{self.path} has no stage. Add [[stage]] with a band and iterations.")
        earth, shots = self.earth, self.shots
        if pipeline.weights.early_arrivals:
            shots = shots.assign(first_break=self.picks.variable)
        problem = pose(
            shots,
            earth,
            "each" if pipeline.wavelet.estimate == "each" else self.wavelet,
            mask=None if model.mask is None else self._mask(model.mask),
            spreading=pipeline.data.spreading if pipeline.data else "line",
            source=self._source,
            unknowns=model.unknowns,
            bounds=self.initial.attrs["bounds"] if model.fitted else model.bounds,
            vs_bounds=model.vs_bounds,
            water_depth=model.water_depth,
            surface=model.surface,
            free_surface=model.free_surface,
            weights=pipeline.weights,
            true_model=self.true_earth,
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
        if model.fitted:
            grid = start_grid(model, self.shots, self.truth)
            return fitted_start(model, grid, self.shots, self.picks, self.wavelet)
        if isinstance(model.initial, str):
            return self._model(model.initial, model)
        if self.truth is None:
            grid = grid_around(self.shots, model.spacing, max(z for z, _ in model.initial))
        else:
            _, grid = unlabel_model(self.truth, "true model")
            if model.spacing is not None:
                spacing = checked_spacing("model.spacing", model.spacing, extents_of(self.truth))
                grid = grid.with_spacing(spacing)
        log = from_log(model.initial, grid.coords["z"])
        initial = label_model(np.broadcast_to(log, grid.shape[::-1]).T, grid)
        return initial.assign_attrs(line_of(self.shots if self.truth is None else self.truth))

    @cached_property
    def picks(self) -> xr.DataArray:
        """The first breaks: those of the pipeline's table, or else automatic ones."""
        data = self.pipeline.data
        if data is None or data.picks is None:
            return first_breaks(self.shots)
        return tabled_picks(self._file(data.picks), self.shots)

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
    def earth(self) -> xr.Dataset:
        """The initial velocity, and the other parameters that [model] gives."""
        others = other_parameters(self.pipeline.model, self.initial, self.path.parent)
        return xr.Dataset({"velocity": self.initial, **others})

    @cached_property
    def true_earth(self) -> xr.Dataset | None:
        """The true velocity, and those of the `earth`'s parameters that its file holds too."""
        if self.truth is None:
            return None
        others = true_parameters(self.pipeline.model, self.truth, self.path.parent)
        return xr.Dataset({"velocity": self.truth, **others})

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
        keys = data.model_dump(exclude={"shots", "spreading", "source", "picks"}, exclude_none=True)
        keys |= {key: self._file(keys[key]) for key in TABLES if isinstance(keys.get(key), str)}
        model = self.pipeline.model
        if model.true is None and (model.fitted or not isinstance(model.initial, str)):
            dimensions = 3 if np.size(model.spacing) == 3 else 2  # type: ignore[arg-type]
            return self._read_shots(dimensions, keys)
        keys = line_of(self._frame) | keys
        shots = self._read_shots(self._frame.ndim, keys)
        return shots if "line_origin" in keys else started_in(shots, self._frame)

    def simulated(self) -> xr.Dataset:
        """Return shots in the true model, or else the initial one, on the pipeline's survey."""
        pipeline, table = self.pipeline, self.pipeline.survey
        if self.wavelet is None:
            raise InputError("Simulating needs a wavelet. Give file or ricker under [wavelet].")
        survey: Survey | xr.Dataset = self.shots if table is None else survey_of(table)
        if table is None:
            times = regular_times(self.shots, "shots")
        else:
            times = table.interval * np.arange(int(table.duration / table.interval + 1e-6) + 1)
        model = self._simulated_earth
        if table and table.spacing:
            checked_spacing("survey.spacing", table.spacing, extents_of(model["velocity"]))
        shots = simulate(
            model,
            survey,
            self.wavelet,
            times=times,
            free_surface=pipeline.model.free_surface,
            surface=pipeline.model.surface,
            source=self._source or "pressure",
            record=self._record,
            spacing=table.spacing if table else None,
        )
        return shots if table else shots.assign_attrs(line_of(self.shots))

    @cached_property
    def _simulated_earth(self) -> xr.Dataset:
        """The true earth. What it lacks is as [model] gives it."""
        if self.true_earth is None:
            return self.earth
        model, velocity = self.pipeline.model, self.true_earth["velocity"]
        others = other_parameters(model, self._frame, self.path.parent, onto=velocity)
        return xr.Dataset(others | dict(self.true_earth.items()))

    @property
    def _frame(self) -> xr.DataArray:
        """The model in which the shots lie: the initial one, unless that is made from them."""
        return self.truth if self.pipeline.model.fitted and self.truth is not None else self.initial

    @property
    def _source(self) -> str | None:
        table = self.pipeline.survey
        if table is None:
            return self.pipeline.data.source if self.pipeline.data else None
        return table.source or (table.component and "pressure") or None

    @property
    def _record(self) -> str | Sequence[str]:
        """The components to simulate: those that an inversion would model."""
        if self.pipeline.survey:
            return self.pipeline.survey.component or "pressure"
        if len(self.earth) == 1 and self._source is None and self.pipeline.model.surface is None:
            return "pressure"
        return components_of(self.shots, self.initial.ndim)

    @cached_property
    def _shot_files(self) -> list[Path]:
        assert self.pipeline.data is not None
        names = self.pipeline.data.shots
        names = [names] if isinstance(names, str) else names
        return formats.shot_files([self._file(name) for name in names])

    def _read_shots(self, dimensions: int, keys: dict[str, Any]) -> xr.Dataset:
        """The shots keep their record numbers, by which `corrections` knows them."""
        return interpret_shots(self._shot_files, dimensions=dimensions, numbered=True, **keys)[0]

    def _samples_digest(self) -> str:
        if self.pipeline.survey is not None:
            text = json.dumps(self.pipeline.survey.model_dump(exclude_defaults=True))
            assert self.true_earth is not None
            return digest(np.frombuffer(text.encode(), np.uint8), *self.true_earth.values())
        files = [
            inner for path in self._shot_files for inner in (sorted(path.rglob("*")) or [path])
        ]
        files = [file for file in files if file.is_file()]
        assert self.pipeline.data is not None
        keys = self.pipeline.data.model_dump(include=_SAMPLE_KEYS, exclude_none=True)
        if not keys:
            return file_digest(files)
        if isinstance(keys.get("corrections"), str):
            keys["corrections"] = read_table(existing(self._file(keys["corrections"]))).rows
        text = json.dumps([file_digest(files), keys], sort_keys=True)
        return digest(np.frombuffer(text.encode(), np.uint8))

    def _mask(self, name: str) -> xr.DataArray:
        path = existing(self._file(name))
        if path.suffix.lower() != ".npy":
            return self.initial.copy(data=self._on_grid(read_table(path).numbers(), name))
        return self.initial.copy(data=self._on_grid(np.load(path, mmap_mode="r"), name))

    def _on_grid(self, values: NDArray, name: str) -> NDArray:
        if values.shape == self.initial.shape[::-1] != self.initial.shape:
            values = values.T
        if values.shape != self.initial.shape:
            raise InputError(
                f"{name} has the shape {values.shape} and the initial model {self.initial.shape}. "
                "Give one value for each node."
            )
        return np.array(values, float)

    def _model(self, name: str, layout: ModelLayout) -> xr.DataArray:
        if name in GENERATED:
            return GENERATED[name]()
        keys = layout.model_dump(include=set(ModelLayout.model_fields), exclude_none=True)
        path = name if name in MODELS else self._file(name)
        # A `variable` is taken for the velocity, whatever its name.
        model, _ = interpret_model(path, parameter=None if layout.variable else "velocity", **keys)
        return model.rename("velocity")

    def _file(self, name: str) -> Path | str:
        return resolve(name, self.path.parent)
