"""Pressure waves in a fluid with density and Q, whose unknowns are squared slowness and density."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates

from daskfwi.errors import InputError
from daskfwi.physics.acoustic.physics import Acoustic
from daskfwi.physics.default_grid import low_passed
from daskfwi.physics.protocol import Physics
from daskfwi.physics.viscoacoustic.ground import Ground
from daskfwi.physics.viscoacoustic.operator import Experiment, FluidOperator
from daskfwi.physics.viscoacoustic.propagator import Fluid
from daskfwi.waves.grid import STENCIL, Grid
from daskfwi.waves.regrid import regrid, regrid_velocity
from daskfwi.waves.rock.attenuation import Solids, constant_q
from daskfwi.waves.rock.gardner import EXPONENT, LIGHTEST_ROCK, gardner_density
from daskfwi.waves.time_axis import TimeAxis

#: The highest density over the lowest. Up to this, no arrangement of them makes a wave grow.
WIDEST_CONTRAST = 6.0
_CONSTANT_DENSITY = 1000.0
_WARP = 1.07  # how far the longest time step raises the frequency that the solids feel


@dataclass(frozen=True, eq=False)
class Viscoacoustic(Physics):
    """The equation (m / ρ) J ∂tt p − ∇·(∇p / ρ) = f, for pressure p and squared slowness m.

    The earth has "velocity" in m/s, and may have "density" ρ in kg/m³ and "q". J is a filter in
    time that keeps Q constant over `band`. A pressure source is f = w δ / ρ, so that a uniform
    density drops out. A force is f = −∇·(F δ / ρ), and a geophone records −∫ ∇p / ρ dt.
    """

    #: Whether the density of all but water follows the fourth root of the velocity.
    gardner: bool = False
    #: Whether sources and receivers have changed places, so that it is the density at a
    #: pressure channel that scales its trace.
    exchanged: bool = False
    #: The grid and density that the earth came with, once it has been moved to another grid.
    given: tuple[Grid, NDArray] | None = None

    working_arrays: ClassVar[int] = 12

    def __post_init__(self) -> None:
        velocity = self.earth["velocity"]
        if "density" not in self.earth:
            constant = np.full(velocity.shape, _CONSTANT_DENSITY)
            density = gardner_density(velocity) if self.gardner else constant
            object.__setattr__(self, "earth", {**self.earth, "density": density})
        if self.gardner and "density" in self.unknowns:
            raise InputError(
                "Density cannot both follow Gardner's rule and be an unknown. Choose one of them."
            )
        for name in {"density", "q"} & set(self.earth):
            if not np.all(self.earth[name] > 0):
                raise InputError(f"{name} must be positive everywhere. Check its file and units.")
        ground = Ground(self.grid, self.surface) if self.surface is not None else None
        below = ... if ground is None else ground.crop(ground.below)
        least, most = (densities[below] for densities in self._density_range())
        if not least.size:
            raise InputError("The surface lies below the whole model. Give its z in metres, down.")
        if most.max() > WIDEST_CONTRAST * least.min():
            raise InputError(
                f"The density runs from {least.min():.4g} to {most.max():.4g} kg/m³, but may vary "
                f"at most {WIDEST_CONTRAST:g}-fold. Check its units and bounds. Air is modelled by "
                "free_surface or surface, and not by a low density."
            )

    @property
    def start(self) -> NDArray:
        values = {"velocity": self.earth["velocity"] ** -2.0, "density": self.earth["density"]}
        return np.array([values[name] for name in self.unknowns], float)

    @property
    def slowest(self) -> float:
        return Acoustic(self.grid, self.earth, self.bounds).slowest

    @property
    def longest_step(self) -> float:
        ground = Ground(self.grid, self.surface)
        most, least = (ground.layout.pad(density**-0.5) for density in self._density_range())
        peak = (2 * np.abs(STENCIL).sum() + STENCIL[0]) * sum(h**-2 for h in self.grid.spacing)
        stiffening = 1 + ground.largest_potential(least, most) / peak
        fastest = self.bounds["velocity"][1] * math.sqrt(stiffening / self._creep()[1].min())
        return self.grid.stable_step(fastest)

    @property
    def reciprocal(self) -> bool:
        return self.components == (self.source.replace("force", "velocity"),)

    def on(self, grid: Grid) -> Self:
        density = self._under_ground("density")
        given = self.given or ((self.grid, density) if np.ptp(density) else None)
        earth = {
            "velocity": regrid_velocity(self.earth["velocity"], self.grid, grid),
            "density": _regrid_density(density, self.grid, grid),
        }
        if "q" in self.earth:
            loss = regrid(1 / self._under_ground("q"), self.grid, grid)
            earth["q"] = 1 / np.maximum(loss, np.finfo(float).tiny)
        surface = self.surface
        if surface is not None:
            old, new = (Grid(g.shape[1:], g.spacing[1:], g.origin[1:]) for g in (self.grid, grid))
            surface = _interpolated(surface, old, new)
        return replace(self, grid=grid, earth=earth, surface=surface, given=given)

    def parameters(self, model: NDArray) -> dict[str, NDArray]:
        values = dict(zip(self.unknowns, model, strict=True))
        moved = "velocity" in values
        return values | {
            "velocity": values["velocity"] ** -0.5 if moved else self.earth["velocity"]
        }

    def bounded(self, model: NDArray) -> NDArray:
        lowest, highest = self.bounds["velocity"]
        limits = {**self.bounds, "velocity": (highest**-2, lowest**-2)}
        pairs = zip(self.unknowns, model, strict=True)
        return np.array([np.clip(values, *limits[name]) for name, values in pairs])

    def operator(self, model: NDArray, time_axis: TimeAxis, **options: Any) -> FluidOperator:
        values = self.parameters(model)
        velocity, tie = values["velocity"], None
        density = values["density"] if "density" in values else self._density_at(velocity)
        if self.gardner:
            tie = -self._exponent / 2 * velocity**2
        return FluidOperator(
            Ground(self.grid, self.surface),
            Fluid(velocity, density, *self._creep()),
            Experiment(
                self.source, self.components, self.exchanged, self.unknowns, tie, self._gains
            ),
            time_axis,
            self.bounds["velocity"][1],
            **options,
        )

    def _gains(self, positions: NDArray, motion: NDArray) -> NDArray:
        """Return the factor on each pressure source, or on each geophone where there is `motion`.

        A source just above the seabed is in water, though a coarse grid blends it with the rock.
        """
        blend: NDArray | float = 1.0
        if self.given:
            here = _sampled(self.grid, self._under_ground("density"), positions)
            blend = here / _sampled(*self.given, positions)
        return np.where(motion, self.impedance, blend)

    @property
    def _exponent(self) -> NDArray:
        return EXPONENT * (self.earth["density"] >= LIGHTEST_ROCK)

    def _density_at(self, velocity: NDArray | float) -> NDArray:
        density = np.asarray(self.earth["density"], float)
        if not self.gardner:
            return density
        return density * (velocity / self.earth["velocity"]) ** self._exponent

    def _density_range(self) -> list[NDArray]:
        """Return the lowest and the highest density that each node can come to have."""
        if "density" in self.unknowns:
            return [np.full(self.grid.shape, float(bound)) for bound in self.bounds["density"]]
        return [self._density_at(bound) for bound in self.bounds["velocity"]]

    def _under_ground(self, name: str) -> NDArray:
        """Return a parameter with the ground's top value continued through the air."""
        values = self.earth[name]
        if self.surface is None:
            return values
        depths = self.grid.coords["z"]
        top = np.searchsorted(depths, self.surface, "right").clip(0, len(depths) - 1)
        rows = np.arange(len(depths)).reshape(-1, *[1] * top.ndim)
        return np.take_along_axis(values, np.maximum(rows, top), 0)

    def _creep(self) -> tuple[Solids, NDArray]:
        """Return the solids, and the compliance at infinite frequency over 1 / ρv²."""
        if "q" not in self.earth:
            none = Solids(np.zeros(0), np.zeros((0, *self.grid.shape)), creep=True)
            return none, np.ones(self.grid.shape)
        if self.band is None:
            raise ValueError("An earth with Q needs the band over which Q is to be constant.")
        q, (low, high) = self._under_ground("q"), self.band
        try:
            solids = constant_q(q, (low, _WARP * high), creep=True)
        except ValueError as error:
            raise InputError(str(error)) from None
        # Kjartansson's law takes the velocity to where the solids are exact, inside the band.
        reference = self.reference_frequency or (low + high) / 2
        inside = min(max(reference, low), high)
        dispersion = (inside / reference) ** (np.arctan(1 / q) / np.pi)
        return solids, 1 / (solids.unrelaxed(inside) * dispersion**2)


def _regrid_density(density: NDArray, old: Grid, new: Grid) -> NDArray:
    """Regrid the logarithm, which is what reflects. A low-pass keeps a seabed's echo best."""
    logarithm = np.log(density)
    if old.origin != new.origin or min(np.divide(new.spacing, old.spacing)) <= 1:
        return np.exp(regrid(logarithm, old, new))
    overshoot = 0.1 * min(np.ptp(logarithm), math.log(WIDEST_CONTRAST) - np.ptp(logarithm))
    limits = logarithm.min() - overshoot, logarithm.max() + overshoot
    return np.exp(low_passed(logarithm, old, new).clip(*limits))


def _sampled(grid: Grid, values: NDArray, positions: NDArray) -> NDArray:
    cells = (positions - grid.origin) / grid.spacing
    return map_coordinates(values, cells.T, float, order=1, mode="nearest")


def _interpolated(surface: NDArray, old: Grid, new: Grid) -> NDArray:
    """Interpolate depths linearly. Averaging them could leave a station in the air."""
    cells = [
        (start + step * np.arange(size) - first) / length
        for start, step, size, first, length in zip(
            new.origin, new.spacing, new.shape, old.origin, old.spacing, strict=True
        )
    ]
    places = np.meshgrid(*cells, indexing="ij")
    return map_coordinates(np.asarray(surface, float), places, order=1, mode="nearest")
