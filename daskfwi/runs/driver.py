"""Takes a run from its last checkpoint to its end."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from daskfwi.core import stores
from daskfwi.errors import StoreError
from daskfwi.inversion.control import safeguard, stopping
from daskfwi.inversion.plan import Plan
from daskfwi.inversion.problem import Problem
from daskfwi.inversion.stage import Resources, StageRunner
from daskfwi.inversion.state import Record, State
from daskfwi.inversion.transfer import ModelTransfer
from daskfwi.physics.protocol import Parameters
from daskfwi.report.progress import Progress
from daskfwi.runs.exhibits import exhibits_of
from daskfwi.runs.results import open_run
from daskfwi.runs.store.checkpoint import HISTORY, Checkpoint
from daskfwi.runs.store.folder import RunStore
from daskfwi.runs.verdict import FAILED, Judgement, judge, of_flaws

logger = logging.getLogger(__name__)

_SAVED_NODES_PER_ITERATION = 2**20


def saving_interval(problem: Problem, save_every: int | None) -> int:
    """Return how often models are saved: by default always, unless they are large."""
    return save_every or math.ceil(problem.grid.size / _SAVED_NODES_PER_ITERATION)


@dataclass
class Driver:
    """The caller holds the run's lock, and has checked that the settings continue the run."""

    problem: Problem
    plans: Sequence[Plan]
    store: RunStore
    resources: Resources
    checkpoint: Checkpoint
    save_every: int
    progress: Progress | None = None
    callback: Callable[[xr.Dataset], object] | None = None

    def run(self) -> None:
        iterations = sum(plan.stage.iterations for plan in self.plans)
        self._save_model = self.store.models.saver(iterations)
        current, state = max(self.checkpoint.stage, 1), self.checkpoint.state
        transfer = ModelTransfer.first(self.problem, self.plans[0])
        if state is not None:
            if state.model.shape[1:] != self.plans[current - 1].grid.shape:
                raise StoreError(
                    f"The run in {self.store.url} was begun by a version that chose another grid. "
                    "Finish it with that version, or start a new run from its model."
                )
            transfer = ModelTransfer(self.problem, self.plans[:current], self.checkpoint.earlier)
        state = self._run_stage(transfer, state)
        for plan in self.plans[current:]:
            transfer = transfer.onward(safeguard.outcome(state), plan)
            state = self._run_stage(transfer, None)
        self._tidy(state, finished=True)
        self.store.save(replace(self.checkpoint, finished=True))

    def _run_stage(self, transfer: ModelTransfer, state: State | None) -> State:
        plan, stage = transfer.plans[-1], transfer.plans[-1].stage
        if state is not None and stopping.finished(state, stage):
            return state
        keeps_multipliers = (
            state and not state.control.succeeded and plan.method.multiplier_sizes(plan)
        )
        if state and keeps_multipliers and not stores.exists(self.store.scratch):
            logger.warning("The run's scratch folder is gone, so its multipliers start from zero.")
            state = state.steered(multiplier_scale=0.0)
        if self.progress:
            label = f"Stage {plan.number}: {stage.band[0]:g}-{stage.band[1]:g} Hz, {stage.method}"
            self.progress.start_stage(label, stage.iterations, state.done if state else 0)
        runner = None
        while state is None or not stopping.finished(state, stage):
            begun = time.perf_counter()
            try:
                runner = runner or self._runner(plan)
                state, record = runner.iterate(state or runner.start(transfer.start))
            except stores.DamagedStoreError as error:
                logger.warning("%s Rebuilding what can be rebuilt.", error)
                runner, state, record = self._repeat(transfer, state)
            self._commit(transfer, runner, state, record, begun)
        return state

    def _runner(self, plan: Plan) -> StageRunner:
        problem = self.store.with_stored_shots(self.problem)
        return StageRunner(
            problem, plan, f"{self.store.scratch}/stage-{plan.number}", self.resources
        )

    def _repeat(
        self, transfer: ModelTransfer, state: State | None
    ) -> tuple[StageRunner, State, Record]:
        """Try an iteration again, with the data and the Hessian made anew."""
        try:
            self.store.import_shots(self.problem, self.resources.compute)
            runner = self._runner(transfer.plans[-1])
            return runner, *runner.iterate(state or runner.start(transfer.start))
        except stores.DamagedStoreError as error:
            raise StoreError(
                f"{error} It cannot be rebuilt; the model is intact. Restore it, or delete "
                f"{self.store.scratch} and repeat the command to go on with zero multipliers."
            ) from error

    def _commit(
        self,
        transfer: ModelTransfer,
        runner: StageRunner,
        state: State,
        record: Record,
        begun: float,
    ) -> None:
        plan, before = runner.plan, self.checkpoint
        last = stopping.finished(state, plan.stage)
        parameters = transfer.parameters(safeguard.outcome(state) if last else state.model)
        exhibits = {k: v for k, v in before.exhibits.items() if not k.startswith("last_")}
        before = replace(before, exhibits=exhibits | exhibits_of(runner, state))
        if last:
            before, parameters = self._judged(before, plan, state, parameters)
        iteration, snapshots = len(before.history) + 1, before.snapshots
        if last or iteration % self.save_every == 0:
            self._save_model(iteration, parameters)
            snapshots += (iteration,)
        error = self.problem.model_error(parameters)
        row = asdict(record) | {
            "stage": plan.number,
            "model_error": error,
            "seconds": time.perf_counter() - begun,
        }
        self.checkpoint = replace(
            before,
            parameters={name: values.astype(np.float32) for name, values in parameters.items()},
            stage=plan.number,
            state=state,
            earlier=transfer.earlier,
            history=np.vstack([before.history, [row[name] for name in HISTORY]]),
            snapshots=snapshots,
            finished=False,
        )
        for name in StageRunner.needed(state, plan, finished=True):  # what cannot be rebuilt
            stores.flush(f"{runner.scratch}/{name}")
        self.store.save(self.checkpoint)
        self._tidy(state, finished=False)
        if self.progress:
            self.progress.advance(record.misfit, error, last)
        if self.callback:
            self.callback(open_run(self.store.url))

    def _judged(
        self, checkpoint: Checkpoint, plan: Plan, state: State, parameters: Parameters
    ) -> tuple[Checkpoint, dict[str, NDArray]]:
        """Judge a stage's end. Return the checkpoint with that, and the result to give the user."""
        worst = float(np.fmax(checkpoint.worst, state.control.first.unexplained))
        judgement = judge(self.problem, plan, state, parameters, worst)
        found, result = (
            judgement.findings + of_flaws(checkpoint.exhibits["flawed"]),
            dict(parameters),
        )
        single = {name: values.astype(np.float32) for name, values in parameters.items()}
        if judgement.verdict != FAILED:
            checkpoint = replace(checkpoint, supported=single)
        elif plan.recipe.screens and plan is self.plans[-1]:
            result = checkpoint.supported or dict(self.problem.start)
            kept = "an earlier stage's model" if checkpoint.supported else "the initial model"
            found = (
                f"The evidence does not support the last model, so the result is {kept}. The last "
                "one is kept as `last_velocity`.",
                *found,
            )
            iterate = {f"last_{name}": values for name, values in single.items()}
            checkpoint = replace(checkpoint, exhibits=checkpoint.exhibits | iterate)
        return replace(
            checkpoint, judgement=Judgement(judgement.verdict, found), worst=worst
        ), result

    def _tidy(self, state: State, finished: bool) -> None:
        """Remove scratch stores that the checkpoint has no use for. The last multipliers stay."""
        own = f"stage-{self.checkpoint.stage}"
        for name in set(stores.children(self.store.scratch)) - {own}:
            stores.remove(f"{self.store.scratch}/{name}")
        needed = StageRunner.needed(state, self.plans[self.checkpoint.stage - 1], finished)
        for name in set(stores.children(f"{self.store.scratch}/{own}")) - needed:
            stores.remove(f"{self.store.scratch}/{own}/{name}")
