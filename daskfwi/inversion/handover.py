"""Carries the model from one stage's grid to the next, and back to the user's.

Only the *change* of squared slowness is moved between grids, so detail of the initial model that a
coarse stage cannot hold, such as the seabed, comes through untouched.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from daskfwi.inversion.plan import Plan
from daskfwi.inversion.problem import Problem
from daskfwi.inversion.update import within_bounds
from daskfwi.waves.grid import Grid
from daskfwi.waves.regrid import regrid


@dataclass(frozen=True)
class Handover:
    """What the last of `plans` inherits: the `earlier` stages' change, on the finest grid yet."""

    problem: Problem
    plans: Sequence[Plan]
    earlier: NDArray

    @classmethod
    def first(cls, problem: Problem, plan: Plan) -> "Handover":
        return cls(problem, [plan], np.zeros(plan.grid.shape))

    @cached_property
    def start(self) -> NDArray:
        """The stage's first model."""
        grid = self.plans[-1].grid
        return self._changed(_move(self.earlier, self._finest, grid), grid)

    def velocity(self, model: NDArray) -> NDArray:
        """Return a model of this stage as velocity on the initial model's grid."""
        grid = self.problem.grid
        return self._changed(self._change(model, grid), grid) ** -0.5

    def onward(self, model: NDArray, plan: Plan) -> "Handover":
        """Return what the next stage inherits, if this one ends on `model`."""
        following = replace(self, plans=[*self.plans, plan])
        return replace(following, earlier=self._change(model, following._finest))

    @property
    def _finest(self) -> Grid:
        return min((plan.grid for plan in self.plans), key=lambda grid: grid.cell)

    def _change(self, model: NDArray, grid: Grid) -> NDArray:
        own = _move(model - self.start, self.plans[-1].grid, grid)
        return own + _move(self.earlier, self._finest, grid)

    def _changed(self, change: NDArray, grid: Grid) -> NDArray:
        problem = self.problem
        initial = regrid(problem.initial**-2, problem.grid, grid)
        return within_bounds(initial + change * problem.below_water(grid), problem.bounds)


def _move(change: NDArray, source: Grid, target: Grid) -> NDArray:
    return regrid(change, source, target, order=3)
