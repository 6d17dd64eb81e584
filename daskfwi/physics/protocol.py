"""What the Hessian and the inversion ask of a physics. They know nothing else of it.

A physics writes its wave equation so that it is linear in its unknowns, as the acoustic one is in
squared slowness. A *model* is an array (unknown, z, [y,] x) of them. A *channel* is a receiver
and a component, and traces are float64 arrays (channel, sample). Inner products are integrals
over time and space, so S Sᵀ depends on neither the grid nor the time axis.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from daskfwi.waves.aperture import Window, grid_within
from daskfwi.waves.grid import POINTS_PER_WAVELENGTH, Grid
from daskfwi.waves.time_axis import TimeAxis
from daskfwi.waves.wavefield import DEFAULT_MEMORY, Wavefield

#: Arrays (z, [y,] x) in SI units, under the names that users know, such as "velocity".
Parameters = Mapping[str, NDArray]


class Shot(Protocol):
    """The modelling operator S = P A⁻¹ of one source b, and the fields that an update needs."""

    wavelet: NDArray
    #: Each channel's position, and its place in the physics' `components`.
    receivers: NDArray
    components: NDArray
    #: The wave equations solved so far.
    simulations: int

    @property
    def operator(self) -> "Operator": ...

    def predict(self, extension: Wavefield | None = None) -> NDArray:
        """Return the traces S b, or S (b + δb) with an extension."""

    def extend(self, traces: NDArray) -> Wavefield:
        """Return the source extension δb = Sᵀ traces."""

    def accelerate(
        self, extension: Wavefield | None = None, wavelet: NDArray | None = None
    ) -> Wavefield:
        """Return ∂A/∂m u for u = A⁻¹ (b + δb), perhaps with another `wavelet` in b."""

    def predict_and_accelerate(self) -> tuple[NDArray, Wavefield]:
        """Return the results of `predict` and `accelerate` from a single simulation."""

    def correlate(self, traces: NDArray, acceleration: Wavefield) -> tuple[NDArray, NDArray]:
        """Return the time integrals of Sᵀ traces × `acceleration`, and of the latter's square.

        Each has a model's shape. Minus their ratio is the change that explains Sᵀ traces best.
        """

    def adjoint(self, traces: NDArray, channels: NDArray | slice = ...) -> Wavefield:
        """Return Sᵀ traces for some channels: the exact transpose of an untapered `forward`."""

    def forward(self, field: Wavefield, channels: NDArray | slice = ...) -> NDArray:
        """Return the traces that a tapered source throughout the model gives at some channels."""


class Operator(Protocol):
    """The wave equation in one model, on one time axis. Threads may share it."""

    grid: Grid
    time_axis: TimeAxis

    def shot(
        self,
        source: NDArray,
        receivers: NDArray,
        wavelet: NDArray,
        components: NDArray | None = None,
    ) -> Shot:
        """Return one shot's operator. By default every channel has the first component."""

    def green(
        self,
        position: NDArray,
        component: int,
        pulse: NDArray,
        stride: tuple[int, ...],
        use: Callable[[int, NDArray], None],
    ) -> None:
        """Simulate a channel's Green function for a `pulse` that is given at every time step.

        It is handed to ``use(first, block)`` in float32 blocks (time, [field,] z, [y,] x), at every
        `stride`-th node and times the root of the taper. Summed products of these give S Sᵀ.
        """

    def blank_field(self) -> Wavefield:
        """Return room for one wavefield."""

    def values(self, field: Wavefield) -> NDArray:
        """Return a wavefield as an array (time, field, z, [y,] x)."""

    def field(self, values: NDArray) -> Wavefield:
        """Return the wavefield that has these `values`."""

    def scattering(self, change: NDArray, acceleration: NDArray) -> NDArray:
        """Return the extension, less its taper, that undoes a change of model, as snapshots."""

    def products(self, one: NDArray, other: NDArray) -> NDArray:
        """Return the time integral of the product of two arrays of snapshots, as a model."""


@dataclass(frozen=True, eq=False)
class Physics(ABC):
    """A wave equation and the earth that an inversion starts from, on one grid."""

    grid: Grid
    earth: Parameters
    #: The lowest and highest value of each unknown, and always of "velocity".
    bounds: Mapping[str, tuple[float, float]]
    unknowns: tuple[str, ...] = ("velocity",)
    components: tuple[str, ...] = ("pressure",)
    source: str = "pressure"
    #: The frequencies that will be simulated, in Hz, over which Q is to be constant.
    band: tuple[float, float] | None = None
    #: Where the velocities hold if the earth attenuates, in Hz; by default the band's centre.
    reference_frequency: float | None = None
    #: The depth of a free surface with relief, at each node of ([y,] x), in metres.
    surface: NDArray | None = None
    #: A factor on the geophones' traces, in kg/m²s, that makes them comparable with pressure.
    impedance: float = 1.0

    #: How many values a Green function or a stored wavefield has at each node.
    fields: ClassVar[int] = 1
    #: How many arrays of the padded grid's size a simulation works on.
    working_arrays: ClassVar[int] = 3
    #: The nodes that the shortest wavelength needs.
    points_per_wavelength: ClassVar[float] = POINTS_PER_WAVELENGTH
    #: Whether it can do with fewer, on a grid that is `optimised`.
    optimisable: ClassVar[bool] = False

    @property
    @abstractmethod
    def start(self) -> NDArray:
        """The model that `earth` amounts to."""

    @property
    @abstractmethod
    def slowest(self) -> float:
        """The speed of the slowest wave that a grid must carry, in m/s."""

    @property
    @abstractmethod
    def longest_step(self) -> float:
        """The longest time step that is stable for every model within the bounds, in seconds."""

    @property
    def reciprocal(self) -> bool:
        """Whether sources and receivers may change places."""
        return self.components == (self.source,)

    @property
    def surface_waves(self) -> bool:
        """Whether Rayleigh waves run along the top of the model."""
        return False

    @abstractmethod
    def on(self, grid: Grid) -> Self:
        """Return the same physics and earth on another grid."""

    def balanced(self, stations: NDArray) -> Self:
        """Return the physics with geophones in units of pressure, if it has hydrophones too."""
        if "pressure" not in self.components or len(self.components) == 1:
            return self
        cells = np.rint((stations - self.grid.origin) / self.grid.spacing).astype(int)
        nodes = np.clip(cells, 0, np.subtract(self.grid.shape, 1)).T
        impedances = (self.earth["density"] * self.earth["velocity"])[*nodes]
        return replace(self, impedance=float(np.median(impedances)))

    def within(self, window: Window) -> Self:
        """Return the same physics in a part of the grid, for the same part of a model."""
        return replace(
            self,
            grid=grid_within(self.grid, window),
            earth={name: values[window] for name, values in self.earth.items()},
            surface=None if self.surface is None else self.surface[window[1:]],
        )

    @abstractmethod
    def parameters(self, model: NDArray) -> dict[str, NDArray]:
        """Return "velocity" and the other unknowns of a model, as users know them."""

    @abstractmethod
    def bounded(self, model: NDArray) -> NDArray:
        """Return the nearest model that is physical and within the bounds."""

    @abstractmethod
    def operator(
        self,
        model: NDArray,
        time_axis: TimeAxis,
        *,
        taper: NDArray | None = None,
        threads: int = 1,
        memory: int = DEFAULT_MEMORY,
        dtype: DTypeLike = np.float32,
    ) -> Operator:
        """Return the wave equation in a model.

        `taper` says where, from 0 to 1, a source may be extended. A wavefield of more than
        `memory` bytes goes to a temporary file.
        """
