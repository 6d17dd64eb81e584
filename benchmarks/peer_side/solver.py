"""What the Devito and the Deepwave solver have in common: the problem, and the misfit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray


@dataclass
class Solver(ABC):
    """Solves m ∂tt u − ∇²u = w(t) δ(x − xs) by leapfrog and eighth-order differences, in float32.

    Arrays cover the padded grid, and positions count its cells. Traces are (receiver, frame).
    """

    velocity: NDArray
    #: Thickness of the absorbing layer at both ends of each axis.
    layers: list[tuple[int, int]]
    spacing: float
    step: float
    #: Interpolates frames onto steps: (steps per frame, frames around the step).
    taps: NDArray
    #: On frames.
    wavelet: NDArray
    #: On one line of nodes along x.
    receivers: NDArray

    def __post_init__(self) -> None:
        self.every, self.count = len(self.taps), len(self.wavelet)
        self.steps = (self.count - 1) * self.every + 1
        self._shots: list[tuple[NDArray, NDArray, NDArray]] = []

    @abstractmethod
    def simulate(self, source: NDArray) -> NDArray:
        """Return the traces of one shot."""

    @abstractmethod
    def set_velocity(self, velocity: NDArray) -> None:
        """Change the model."""

    @abstractmethod
    def forward(self, source: NDArray) -> NDArray:
        """Return the traces of one shot, and keep its field on frames."""

    @abstractmethod
    def backward(self, residual: NDArray) -> NDArray:
        """Return the gradient for the last `forward`, given weighted observed minus predicted."""

    def add_shot(self, source: NDArray, weight: NDArray, residual: NDArray | float = 0.0) -> None:
        """Add a shot whose observed traces are the present model's plus `residual`."""
        self._shots.append(
            (source, np.float32(self.forward(source) + residual), np.float32(weight**2))
        )

    def compile_gradient(self) -> None:  # noqa: B027
        """Do ahead of time whatever the first gradient would have to."""

    def gradient(self, velocity: NDArray) -> tuple[float, NDArray]:
        """Return ½ ∫ (weight × residual)² dt over all shots, and its derivative by m."""
        self.set_velocity(velocity)
        misfit, gradient = 0.0, np.zeros(velocity.shape)
        for source, observed, weight in self._shots:
            residual = observed - self.forward(source)
            weighted = weight * residual
            misfit += float(np.sum(weighted * residual, dtype=float))
            gradient += self.backward(weighted)
        return misfit * self.every * self.step / 2, gradient

    def on_steps(self, frames: NDArray) -> NDArray:
        """Interpolate (frame, channel) to (step, channel), up to the last frame's end."""
        length = self.taps.shape[1]
        padded = np.pad(np.float32(frames), (((length - 1) // 2, length // 2), (0, 0)))
        windows = sliding_window_view(padded, length, axis=0).transpose(0, 2, 1)
        return (np.float32(self.taps) @ windows).reshape(-1, frames.shape[1])
