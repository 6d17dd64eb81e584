"""Regular grids, and the spacing and time step that a band and a velocity range call for."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

#: Eighth-order weights of the second derivative, for the centre and one to four nodes away.
STENCIL = np.array([-205 / 72, 8 / 5, -1 / 5, 8 / 315, -1 / 560])
#: Weights of the same reach keep the phase error under 0.06% down to this many nodes a wavelength.
#: They minimise the largest ratio of that error to the wavenumber, and are exact for long waves.
OPTIMISED_POINTS_PER_WAVELENGTH = 3.3
_OPTIMISED_ARM = np.array([1.72421232, -0.26937529, 0.04914161, -0.0055616])
_OPTIMISED_STENCIL = np.array([-2 * _OPTIMISED_ARM.sum(), *_OPTIMISED_ARM])
#: Nodes in the shortest wavelength when we choose the grid: the phase error is then 0.3%.
POINTS_PER_WAVELENGTH = 4.0
#: With fewer nodes than this in the shortest wavelength the phase error passes 2%.
FEWEST_POINTS_PER_WAVELENGTH = 3.0
_SHARE_OF_STABILITY_LIMIT = 0.97


@dataclass(frozen=True)
class Grid:
    """Nodes along (z, x) or (z, y, x), in metres. A free surface lies on the top row."""

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    origin: tuple[float, ...]
    free_surface: bool = False
    #: Nodes in the absorbing layer along z and y. Nine reflect about 0.5%, and thirteen 0.2%.
    layer: int = 9
    #: Whether stencil and points are optimised for waves of under four nodes.
    optimised: bool = False

    @property
    def dims(self) -> tuple[str, ...]:
        return ("z", "x") if len(self.shape) == 2 else ("z", "y", "x")

    @property
    def coords(self) -> dict[str, NDArray]:
        axes = zip(self.dims, self.shape, self.spacing, self.origin, strict=True)
        return {dim: start + step * np.arange(size) for dim, size, step, start in axes}

    @property
    def cell(self) -> float:
        """Area or volume of one cell."""
        return math.prod(self.spacing)

    @property
    def stencil(self) -> NDArray:
        """The weights of the second derivative, for the centre and one to four nodes away."""
        return _OPTIMISED_STENCIL if self.optimised else STENCIL

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def with_spacing(self, spacing: tuple[float, ...]) -> "Grid":
        """Return the smallest grid with this spacing and the same origin that covers this one."""
        shape = tuple(
            math.ceil((size - 1) * old / new - 1e-6) + 1
            for size, old, new in zip(self.shape, self.spacing, spacing, strict=True)
        )
        return replace(self, shape=shape, spacing=spacing)

    def suited_to(self, needed: float) -> "Grid":
        """Split or merge whole cells until the spacing lies between `needed` and half of it."""
        ratios = [length / needed for length in self.spacing]
        factors = [
            1 / math.ceil(ratio - 1e-6) if ratio > 0.5 else math.ceil(0.5 / ratio - 1e-6)
            for ratio in ratios
        ]
        return self.with_spacing(tuple(np.multiply(self.spacing, factors).tolist()))

    def stable_step(self, fastest: float) -> float:
        """Return the longest safe time step for velocities up to `fastest`."""
        peak = -self.stencil[0] + 2 * np.abs(self.stencil[1:]).sum()
        limit = 2 / (fastest * math.sqrt(peak * sum(step**-2 for step in self.spacing)))
        return _SHARE_OF_STABILITY_LIMIT * limit
