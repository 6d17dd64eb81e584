"""P and S waves in an isotropic earth of two dimensions, whose fluids have a vs of zero."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates

from daskfwi.errors import InputError
from daskfwi.physics.elastic import rock
from daskfwi.physics.elastic.mesh import Mesh, first_in_ground, mesh_of
from daskfwi.physics.elastic.operator import FIELD, ElasticOperator
from daskfwi.physics.elastic.rock import Rock
from daskfwi.physics.elastic.stability import stable_step
from daskfwi.physics.protocol import Physics
from daskfwi.waves.grid import Grid
from daskfwi.waves.regrid import regrid
from daskfwi.waves.rock.attenuation import Solids, constant_q
from daskfwi.waves.time_axis import TimeAxis

_DENSITY = 1000.0  # kg/m³, where none is given
_SLOWING = 1.25  # of the lower bound: the grid allows for a model that becomes this slow
_RAYLEIGH = 0.92  # of vs


@dataclass(frozen=True, eq=False)
class Elastic(Physics):
    """The equations ρ ∂t v = ∇·σ + f and c ∂t σ = ε(v) + q, for velocity v and stress σ.

    The earth holds "velocity" and "vs" in m/s, and perhaps "density" in kg/m³ and "q", which is
    that of both waves. `daskfwi.physics.elastic.rock` says what a model is. z points down.
    """

    #: Whether sources and receivers have changed places, so that it is the density at a
    #: pressure channel that scales its trace.
    exchanged: bool = False

    working_arrays: ClassVar[int] = 35

    def __post_init__(self) -> None:
        if len(self.grid.shape) != 2:
            raise InputError(
                "Elastic waves are modelled in 2D only, and this model is 3D. Leave vs out, or "
                "take a section of the model."
            )
        if absent := {self.source, *self.components} - set(FIELD):
            raise InputError(
                f"A 2D elastic model has no {min(absent)}. Use pressure, or x or z components."
            )

    @property
    def fields(self) -> int:  # type: ignore[override]
        return len(rock.fields_of(self.unknowns))

    @property
    def mesh(self) -> Mesh:
        return mesh_of(self.grid, self.surface)

    @cached_property
    def ground(self) -> dict[str, NDArray]:
        """The earth with all its parameters. Above the surface the ground below it goes on."""
        shape = self.grid.shape
        earth = {"vs": np.zeros(shape), "density": np.full(shape, _DENSITY), **self.earth}
        rows = np.maximum(np.arange(shape[0])[:, None], first_in_ground(self.mesh.relief))
        return {name: np.take_along_axis(v, rows, 0).astype(float) for name, v in earth.items()}

    @cached_property
    def solids(self) -> Solids | None:
        """The standard linear solids that give the earth its Q."""
        if "q" not in self.earth:
            return None
        if self.band is None:
            raise ValueError("An earth that attenuates needs a band to hold its Q over.")
        return constant_q(self.ground["q"], self.band)

    @cached_property
    def unrelaxed(self) -> NDArray:
        """The moduli at infinite frequency, over those that the velocities give."""
        if self.solids is None or self.band is None:
            return np.ones(())
        return self.solids.unrelaxed(self.reference_frequency or sum(self.band) / 2)

    @property
    def start(self) -> NDArray:
        return np.ones((len(self.unknowns), *self.grid.shape))

    @property
    def slowest(self) -> float:
        vs, speeds = self.ground["vs"], [self._slowest("velocity")]
        if vs.any():
            speeds.append(self._slowest("vs") * (_RAYLEIGH if self.mesh.free_surface else 1))
        # Rows that follow a slope cross a wave more quickly than level ones.
        slope = np.quantile(np.abs(np.diff(self.mesh.relief)), 0.9)
        return min(speeds) / float(np.hypot(1, slope * self.grid.spacing[0] / self.grid.spacing[1]))

    @property
    def fastest(self) -> float:
        """The highest speed that any wave can have within the bounds, in m/s."""
        highest = max(self.bounds["velocity"][1], self.ground["velocity"].max())
        return float(highest * np.sqrt(self.unrelaxed.max()))

    @property
    def longest_step(self) -> float:
        density = [self.ground["density"].min(), self.ground["density"].max()]
        density += self.bounds["density"] if "density" in self.unknowns else []
        shear = float(rock.most_shear(self.ground).max())
        return stable_step(self.mesh, self.fastest, shear, max(density) / min(density))

    @property
    def reciprocal(self) -> bool:
        """Whether sources and receivers may change places, with `exchanged` set."""
        return [FIELD[name] for name in self.components] == [FIELD[self.source]]

    @property
    def surface_waves(self) -> bool:
        return self.mesh.free_surface and bool(np.mean(self.ground["vs"][0] > 0) > 0.5)

    def density_at(self, positions: NDArray) -> NDArray:
        """Return the starting earth's density at points (z, x) in metres."""
        cells = (np.reshape(positions, (-1, 2)) - self.grid.origin) / self.grid.spacing
        return map_coordinates(self.ground["density"], cells.T, order=1, mode="nearest")

    def on(self, grid: Grid) -> Self:
        """Average compliances and density. A node is fluid if half of its cell or more is."""

        def moved(values: NDArray) -> NDArray:
            return regrid(values, self.grid, grid)

        start, solid = self.rock(self.start), self.ground["vs"] > 0
        bulk, shear, density = start.coefficients
        share, bulk, density = moved(1.0 * solid), 1 / moved(bulk), moved(density)
        shear = (share > 0.5 + 1e-9) * share / np.maximum(moved(np.where(solid, shear, 0)), 1e-300)
        shear = np.minimum(shear, bulk * max((start.shear / start.bulk).max(), 1))
        earth = Rock(bulk / density, shear / density, density).parameters
        if "q" in self.earth:
            earth["q"] = 1 / np.maximum(moved(1 / self.ground["q"]), 1e-300)
        surface = self.surface
        if surface is not None:
            surface = np.interp(grid.coords["x"], self.grid.coords["x"], surface)
        return replace(self, grid=grid, earth=earth, surface=surface)

    def rock(self, model: NDArray) -> Rock:
        """Return the rock that a model describes."""
        return Rock.of(self.ground, dict(zip(self.unknowns, model, strict=True)))

    def parameters(self, model: NDArray) -> dict[str, NDArray]:
        values = self.rock(model).parameters
        in_ground = np.arange(self.grid.shape[0])[:, None] >= first_in_ground(self.mesh.relief)
        return {
            name: np.where(in_ground, values[name], self.earth.get(name, values[name]))
            for name in ("velocity", *self.unknowns)
        }

    def bounded(self, model: NDArray) -> NDArray:
        changes = dict(zip(self.unknowns, model, strict=True))
        return np.array(list(rock.bounded(self.ground, changes, self.bounds).values()))

    def operator(self, model: NDArray, time_axis: TimeAxis, **options: Any) -> ElasticOperator:
        return ElasticOperator(self, model, time_axis, **options)

    def _slowest(self, name: str) -> float:
        values = self.ground[name]
        least = float(values[values > 0].min())
        return min(least, _SLOWING * self.bounds[name][0]) if name in self.unknowns else least
