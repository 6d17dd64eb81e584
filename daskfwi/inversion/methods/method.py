"""What a method must say about itself, and the two steps that it takes in an iteration."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, ClassVar, Protocol

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from daskfwi.inversion.methods.inverses import Inverse
from daskfwi.inversion.update import constrain, model_change

if TYPE_CHECKING:
    from daskfwi.inversion.iteration import ShotWork
    from daskfwi.inversion.plan import Plan
    from daskfwi.inversion.settings import Stage
    from daskfwi.inversion.state import State

Filter = Callable[[NDArray], NDArray]
#: The keys of a stage that every method reads.
_COMMON_KEYS = frozenset(
    [
        "band",
        "iterations",
        "method",
        "recipe",
        "spacing",
        "peak",
        "step",
        "smoothing",
        "total_variation",
        "target_misfit",
        "patience",
    ]
)


@dataclass(frozen=True)
class ShotResult:
    """One shot's share of an iteration. The update is −Σ numerator / Σ denominator over shots."""

    predicted: NDArray
    deblurred: NDArray
    numerator: NDArray
    denominator: NDArray
    #: What the shot stores for its next step, in the shape of `Method.multiplier_sizes`.
    multipliers: NDArray | None = None
    #: The shot's share of what the method minimises, if that is not the misfit.
    objective: float = 0.0
    #: A factor on each predicted trace that the method has fitted, and that the misfit forgives.
    gain: NDArray | float = 1.0


@dataclass(frozen=True)
class Advance:
    """The state after a model's step, and the misfit and ‖δb‖² of the model before it."""

    state: State
    misfit: float
    extension_energy: float = np.nan


class Shots(Protocol):
    """What a stage does for a method's model step."""

    plan: Plan

    def sum_shots(self, state: State) -> xr.Dataset:
        """Take the method's step for every shot, and return the sums of `iteration_graph`."""

    def reject(self) -> None:
        """Say that the latest sums belong to a trial model that is not kept."""

    def fitted(self, state: State, sums: xr.Dataset) -> State:
        """Return the state with its wavelet fitted to the data, by the predictions in `sums`."""


@dataclass(frozen=True)
class Method(ABC):
    """A formulation of the inversion, with its way to invert the data-space Hessian."""

    inverse: Inverse = field(default_factory=Inverse)

    #: Its name in the field's words, for the reference pages.
    formulation: ClassVar[str]
    #: The wave equations that one shot's step solves, besides those of `inverse`.
    own_simulations: ClassVar[int]
    #: The keys of a stage that it reads, besides the common ones and those of `inverse`.
    own_keys: ClassVar[frozenset[str]] = frozenset()
    #: Whole wavefields that a shot holds in memory, besides the two that may go to disk.
    held_wavefields: ClassVar[int] = 0

    @property
    def keys(self) -> frozenset[str]:
        return _COMMON_KEYS | self.own_keys | self.inverse.keys

    def successor(self, stage: Stage) -> Method | None:
        """Return the method that takes over once no cycle is skipped, if one does."""
        return None

    def simulations(self, stage: Stage) -> int:
        """Return the wave equations that an iteration solves for each shot."""
        return self.own_simulations + self.inverse.simulations(stage)

    def spared_simulations(self, stage: Stage) -> int:
        """Return how many of each shot's simulations the whole stage does without."""
        return 0

    def multiplier_sizes(self, plan: Plan) -> dict[str, int] | None:
        """Return the axes of what each shot stores between iterations, or None for nothing."""
        return None

    def forgets_multipliers(self, state: State, plan: Plan) -> bool:
        """Tell whether the iteration that follows `state` starts from zero multipliers."""
        return state.done == 0 or state.control.multiplier_scale == 0

    @abstractmethod
    def shot_step(self, work: ShotWork) -> ShotResult:
        """Take one shot's step. This runs on a worker."""

    def model_step(self, state: State, shots: Shots) -> Advance:
        """Sum the shots' steps, and update the model and the wavelet. This runs on the driver."""
        plan, sums = shots.plan, shots.sum_shots(state)
        change = model_change(
            sums["numerator"].to_numpy(),
            sums["denominator"].to_numpy(),
            plan,
            state.warmup_remaining,
        )
        model = constrain(self.changed(state, change, plan), state.model, plan)
        return Advance(
            replace(shots.fitted(state, sums), model=model),
            misfit_of(sums),
            total(sums, "extension_energy") if "multipliers" in self.keys else np.nan,
        )

    def changed(self, state: State, change: NDArray, plan: Plan) -> NDArray:
        """Return the next model, before its constraints, from the ratio of the shots' sums."""
        return state.model + change * plan.recipe.step * state.control.step


class Prediction(Method):
    """Only compares a model with the data."""

    own_simulations = 1

    def shot_step(self, work: ShotWork) -> ShotResult:
        predicted, zero = work.shot.predict(), np.zeros(())
        return ShotResult(predicted, np.zeros_like(predicted), zero, zero)


def total(sums: xr.Dataset, name: str) -> float:
    return float(sums["totals"].sel(total=name))


def misfit_of(sums: xr.Dataset) -> float:
    """Return the weighted residual's energy as a share of the weighted data's."""
    return total(sums, "residual_energy") / total(sums, "data_energy")
