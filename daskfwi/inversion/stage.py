"""Runs a stage, one iteration at a time. Each maps a state to the next, so any can be repeated."""

import time
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
import zarr
from dask.delayed import Delayed
from numpy.typing import NDArray

from daskfwi.core import stores
from daskfwi.errors import DivergenceError, InputError
from daskfwi.hessian.greens import Compute
from daskfwi.inversion.control import steering
from daskfwi.inversion.control.control import Control
from daskfwi.inversion.control.evidence import Evidence
from daskfwi.inversion.control.warmup import warmup_length
from daskfwi.inversion.data import calibration
from daskfwi.inversion.data.gathers import prepare_gathers
from daskfwi.inversion.deblurring import Deblurring
from daskfwi.inversion.hessians import green_bytes
from daskfwi.inversion.iteration import Pass, iteration_graph
from daskfwi.inversion.methods.inverses import Factors
from daskfwi.inversion.methods.method import Method, Prediction, total
from daskfwi.inversion.plan import Plan
from daskfwi.inversion.problem import Problem
from daskfwi.inversion.refresh import Refresh, refresh
from daskfwi.inversion.state import Record, State

_GREENS_IN_MEMORY = 2**28


@dataclass(frozen=True)
class Resources:
    """How graphs are run, and how many bytes a task may use. Results depend on neither."""

    compute: Compute
    memory: int

    @property
    def field_memory(self) -> int:
        """The size up to which each of a shot's two wavefields stays in memory."""
        return self.memory // 6

    def keeps_greens(self, plan: Plan) -> bool:
        small = green_bytes(plan) <= min(_GREENS_IN_MEMORY, self.memory // 8)
        return small if plan.stage.greens == "auto" else plan.stage.greens == "memory"


class StageRunner:
    """Takes the iterations of one stage. Making it filters the stage's data into `scratch`.

    Of all that it keeps there, only the multipliers cannot be rebuilt.
    """

    def __init__(self, problem: Problem, plan: Plan, scratch: str, resources: Resources) -> None:
        self.problem, self.plan, self.scratch, self.resources = problem, plan, scratch, resources
        self.gathers, self.flawed = prepare_gathers(
            problem, plan, f"{scratch}/gathers", resources.compute
        )
        self.refreshed: Refresh | None = None
        #: The latest sums over shots, which hold the gather of the shot `example`.
        self.example = plan.shots // 2
        self.sums = self.first_sums = self._sums_before = xr.Dataset()
        self._deblurring: Delayed | Deblurring = Deblurring()
        self._simulations, self._shot_seconds = 0, 0.0

    def start(self, model: NDArray) -> State:
        """Return the state before the first iteration, with the wavelet fitted to the data."""
        plan = self.plan
        spike = (np.array([1.0, 0.0]), np.array([0.0, plan.time_axis.step]))
        samples, times = self.problem.wavelet or spike
        wavelet = samples @ plan.time_axis.from_data(times, plan.filter)
        if plan.each_shot:
            wavelet = np.tile(wavelet, (plan.shots, 1))
        state = State(model, wavelet, model, Control(model, warmup_length(plan)))
        for number in range(plan.calibrations):
            self.first_sums = self._predict(state)
            state = self.fitted(state, self.first_sums, first=number == 0)
        return steering.begin(state, Evidence.of(self.first_sums), plan)

    def method(self, state: State) -> Method:
        """Return the method of the iteration that follows `state`."""
        stage = self.plan.stage
        successor = self.plan.method.successor(stage) if state.control.succeeded else None
        return successor or stage.method_at(state.done)

    def reject(self) -> None:
        """Say that the latest sums belong to a trial model that is not kept."""
        self.sums = self._sums_before

    def iterate(self, state: State) -> tuple[State, Record]:
        """Take one iteration, and return the next state and the iteration's record."""
        begun, method = time.perf_counter(), self.method(state)
        state = self._refresh(state, method)
        refreshed, self._shot_seconds = time.perf_counter(), 0.0
        advance = method.model_step(state, self)
        before, state = state.model, advance.state
        if self.sums:
            state = state.steered(latest=Evidence.of(self.sums))
        state = steering.steer(state, before, advance.misfit, self.plan)
        if state.done == 0:
            state = replace(state, first_energy=advance.extension_energy)
        record = Record(
            misfit=advance.misfit,
            extension_energy=advance.extension_energy / (state.first_energy or np.nan),
            simulations=self._simulations,
            damping=state.control.damping,
            hessian_seconds=refreshed - begun,
            shot_seconds=self._shot_seconds,
            update_seconds=time.perf_counter() - refreshed - self._shot_seconds,
        )
        self._simulations = 0
        return replace(state, done=state.done + 1), record

    def sum_shots(self, state: State) -> xr.Dataset:
        """Take the method's step for every shot, with its multipliers, and return the sums."""
        method = self.method(state)
        work = self.shared(state, method)
        if sizes := method.multiplier_sizes(self.plan):
            forgets = method.forgets_multipliers(state, self.plan)
            work = replace(
                work,
                old_multipliers=None if forgets else self._multipliers(state.done),
                new_multipliers=self._blank_multipliers(state.done + 1, sizes),
            )
        return self._sum(work, self._deblurring)

    def fitted(self, state: State, sums: xr.Dataset, first: bool = False) -> State:
        """Return the state with its wavelet fitted to the data, by the predictions in `sums`."""
        return calibration.fitted(state, sums, self.plan, first)

    def shared(self, state: State, method: Method) -> Pass:
        """Return what all shots share in a pass of a method over them."""
        return Pass(
            plan=self.plan,
            method=method,
            iteration=state.done + 1,
            model=state.model,
            background=state.background,
            wavelet=state.wavelet,
            unfiltered=calibration.unfiltered(state.wavelet, self.problem.wavelet, self.plan),
            gathers=self.gathers,
            field_memory=self.resources.field_memory,
            warmup_remaining=state.warmup_remaining,
            bridges=state.done < state.control.bridging,
            multiplier_scale=state.control.multiplier_scale,
            gains=state.gains,
            strengths=state.strengths,
            whitening=state.memory.get("whitening"),
            fits_decay="fits_decay" in state.memory,
        )

    @staticmethod
    def needed(state: State, plan: Plan, finished: bool) -> set[str]:
        """Return the names under `scratch` that the iteration after `state` will read."""
        rebuildable = {"gathers", f"hessian-{state.done // plan.stage.refresh}"}
        if state.control.succeeded:
            return set() if finished else {"gathers"}
        return {f"multipliers-{state.done}"} | (set() if finished else rebuildable)

    def _refresh(self, state: State, method: Method) -> State:
        """Make the solver ready, on a new Hessian if the old one has had its iterations."""
        if not method.inverse.damped:
            self._deblurring = Deblurring(method.inverse.solver(self.plan.stage, Factors()))
            return state.steered(damping=np.nan)
        epoch, age = divmod(state.done, self.plan.stage.refresh)
        if age == 0:
            state = replace(state, background=state.model)
        if self.refreshed is None or self.refreshed.epoch != epoch:
            self.refreshed = refresh(
                self.shared(replace(state, model=state.background), Prediction()),
                self.problem.survey.stations,
                self.problem.seed,
                epoch,
                f"{self.scratch}/hessian-{epoch}",
                self.resources.keeps_greens(self.plan),
                self.resources.compute,
                damping=state.control.damping if age else None,
                noise=state.control.latest.noise * self.plan.recipe.adaptive,
            )
            self._simulations += self.refreshed.simulations if age == 0 else 0
        self._deblurring = self.refreshed.deblurring
        return state.steered(damping=self.refreshed.damping)

    def _predict(self, state: State) -> xr.Dataset:
        return self._sum(self.shared(state, Prediction()), Deblurring())

    def _sum(self, work: Pass, deblurring: Delayed | Deblurring) -> xr.Dataset:
        begun = time.perf_counter()
        (sums,) = self.resources.compute(iteration_graph(work, deblurring, self.example))
        self._shot_seconds += time.perf_counter() - begun
        self._simulations += int(total(sums, "simulations"))
        if total(sums, "data_energy") == 0:
            raise InputError(
                f"No sample is left in stage {self.plan.number}: the traces are dead, muted or "
                "without energy in its band. Check the data, the offsets and the mutes."
            )
        if not all(
            np.isfinite(sums[name]).all() for name in ("totals", "numerator", "denominator")
        ):
            raise DivergenceError(
                f"Iteration {work.iteration} of stage {self.plan.number} turned non-finite. The "
                "run keeps its last good state. Start a new one with more damping or a shorter "
                "step."
            )
        self._sums_before, self.sums = self.sums, sums
        return sums

    def _multipliers(self, done: int) -> zarr.Array:
        group = stores.open_group(f"{self.scratch}/multipliers-{done}", "multipliers")
        return stores.array_in(group, "values")

    def _blank_multipliers(self, done: int, sizes: dict[str, int]) -> zarr.Array:
        group = stores.create_group(f"{self.scratch}/multipliers-{done}", "multipliers")
        return stores.create_array(group, "values", {"shot": self.plan.shots} | sizes, {"shot": 1})
