"""Pressure waves in a fluid of constant density, whose one unknown is squared slowness."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from daskfwi.physics.acoustic.operator import WaveOperator
from daskfwi.physics.protocol import Physics
from daskfwi.waves.grid import Grid
from daskfwi.waves.regrid import regrid_velocity
from daskfwi.waves.time_axis import TimeAxis

_SLOWING = 1.25  # of the lower bound: the grid allows for a model that becomes this slow


class Acoustic(Physics):
    """The equation m ∂tt u − ∇²u = f, for pressure u and squared slowness m."""

    optimisable = True

    @property
    def start(self) -> NDArray:
        return self.earth["velocity"][None] ** -2.0

    @property
    def slowest(self) -> float:
        return min(float(self.earth["velocity"].min()), _SLOWING * self.bounds["velocity"][0])

    @property
    def longest_step(self) -> float:
        return self.grid.stable_step(self.bounds["velocity"][1])

    def on(self, grid: Grid) -> Self:
        velocity = regrid_velocity(self.earth["velocity"], self.grid, grid)
        return replace(self, grid=grid, earth={"velocity": velocity})

    def parameters(self, model: NDArray) -> dict[str, NDArray]:
        return {"velocity": model[0] ** -0.5}

    def bounded(self, model: NDArray) -> NDArray:
        lowest, highest = self.bounds["velocity"]
        return np.clip(model, highest**-2, lowest**-2)

    def operator(self, model: NDArray, time_axis: TimeAxis, **options: Any) -> WaveOperator:
        fastest = self.bounds["velocity"][1]
        return WaveOperator(self.grid, model[0] ** -0.5, time_axis, fastest, **options)
