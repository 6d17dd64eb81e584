"""Inverts a case with the defaults, or by ordinary FWI within the same number of simulations."""

import math
import shutil
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from daskfwi import Stage, open_run
from daskfwi.cluster.connection import connect
from daskfwi.pipeline.inputs import Inputs
from daskfwi.pipeline.schema import load_pipeline
from daskfwi.runs.invert import Job, execute

_FIRST_TOP = 1.25  # times the lowest frequency
_BAND_RATIO = 1.4  # at most, between the tops of successive bands
# Of the smoothing, in the shortest wavelengths of a band: those below the last, and the last.
_EARLY_WIDTH, _LAST_WIDTH = 0.25, 0.125
_PATIENCE = 2  # iterations without progress, after which a lower band leaves its share to the last


class _BudgetSpentError(Exception):
    pass


@dataclass(frozen=True)
class Contest:
    """A case's pipeline, ready to run."""

    job: Job

    @classmethod
    def of(cls, pipeline: Path, overrides: Sequence[str]) -> "Contest":
        job = Inputs(load_pipeline(pipeline, overrides), pipeline).job()
        return cls(replace(job, name=pipeline.parent.name))

    def defaults(self, out: Path) -> dict[str, Any]:
        """Run the pipeline afresh in `out`, and judge the model that the run returns."""
        begun = time.process_time()
        run = _execute(self.job, out)
        return {
            "error_left": self._error(run["velocity"].values) / self._start_error,
            "simulations": int(run["simulations"].sum()),
            "cpu_seconds": round(time.process_time() - begun, 1),
            "verdict": run.attrs.get("verdict"),
            "findings": list(run.attrs["findings"]),
        }

    def one_band(self, budget: int, out: Path) -> dict[str, Any]:
        """Run L-BFGS on the whole band."""
        return self._lbfgs([self._band[1]], [], budget, out)

    def multiscale(self, budget: int, iterations: int, out: Path) -> dict[str, Any]:
        """Run L-BFGS on widening bands, which share the `iterations` that the budget allows."""
        low, high = self._band
        first = min(_FIRST_TOP * low or high / 4, (low + high) / 2)
        tops = np.geomspace(first, high, 1 + math.ceil(math.log(high / first, _BAND_RATIO)))
        each = max(iterations // len(tops) - 2, 1)  # Starting a band costs about two more.
        return self._lbfgs(tops.tolist(), [each] * (len(tops) - 1), budget, out)

    def _lbfgs(
        self, tops: list[float], iterations: list[int], budget: int, out: Path
    ) -> dict[str, Any]:
        """Return the error left after each iteration. The last band goes on to the budget."""
        problem, slowest = self.job.problem, float(self.job.problem.initial.min())
        most = budget // len(problem.survey.sources) + 1
        stages = [
            Stage(
                band=(self._band[0], top),
                iterations=count,
                method="lbfgs",
                smoothing=(_LAST_WIDTH if top == tops[-1] else _EARLY_WIDTH) * slowest / top,
                patience=None if top == tops[-1] else _PATIENCE,
            )
            for top, count in zip(tops, [*iterations, most], strict=True)
        ]
        job = replace(Job.of(problem, stages, 1, "L-BFGS", most), samples=self.job.samples)

        def stop_when_spent(run: xr.Dataset) -> None:
            if run["simulations"].sum() >= budget:
                raise _BudgetSpentError

        with suppress(_BudgetSpentError):
            _execute(job, out, stop_when_spent)
        run = open_run(out)
        return {
            "budget": budget,
            "tops": tops,
            "simulations": run["simulations"].cumsum().values.tolist(),
            "error_left": (run["model_error"] / self._start_error).round(4).values.tolist(),
        }

    @property
    def _band(self) -> tuple[float, float]:
        return self.job.plans[-1].stage.band

    @property
    def _start_error(self) -> float:
        return self._error(self.job.problem.initial)

    def _error(self, velocity: np.ndarray) -> float:
        return self.job.problem.model_error({"velocity": velocity})


def _execute(
    job: Job, out: Path, callback: Callable[[xr.Dataset], None] | None = None
) -> xr.Dataset:
    shutil.rmtree(out, ignore_errors=True)
    with connect() as session:
        return execute(job, out, session, callback, progress=False, report=False)
