"""Deepwave's compiled scalar propagator, with sources and receivers on nodes."""

import deepwave
import numpy as np
import torch
from numpy.typing import NDArray
from solver import Solver

# Just stable, so that Deepwave never splits a step.
_COURANT, _STAGGERED_COURANT = 0.78, 0.76


class DeepwaveSolver(Solver):
    def __post_init__(self) -> None:
        super().__post_init__()
        torch.set_flush_denormal(True)
        self._inner = tuple(slice(before, -after) for before, after in self.layers)
        self._signature = torch.tensor(self.on_steps(self.wavelet[:, None]).T[None])
        spectrum = np.abs(np.fft.rfft(self.wavelet))
        self._peak = float(spectrum.argmax() / (self.count * self.every * self.step))
        # Deepwave's source has the opposite sign, and is not divided by the size of a cell.
        self._gain = -(self.spacing**-self.velocity.ndim)
        self.set_velocity(self.velocity)

    def set_velocity(self, velocity: NDArray) -> None:
        self._model = torch.tensor(velocity[self._inner], dtype=torch.float32, requires_grad=True)

    def simulate(self, source: NDArray) -> NDArray:
        with torch.no_grad():
            return self._frames(self._propagate(source, self.steps, 1))

    def forward(self, source: NDArray) -> NDArray:
        self._traces = self._propagate(source, self.count * self.every, self.every)
        return self._frames(self._traces)

    def backward(self, residual: NDArray) -> NDArray:
        seed = torch.from_numpy(self.on_steps(residual.T * (-self._gain * self.step))).T
        (by_velocity,) = torch.autograd.grad(self._traces, self._model, seed)
        return np.pad((by_velocity * self._model.detach() ** 3 / -2).numpy(), self.layers)

    def _frames(self, traces: torch.Tensor) -> NDArray:
        return traces.detach().numpy()[:, :: self.every] * self._gain

    def _nodes(self, cells: NDArray) -> torch.Tensor:
        corner = [before for before, _ in self.layers]
        return torch.tensor(np.rint(np.atleast_2d(cells) - corner)).long()[None]

    def _options(self, staggered: bool = False) -> dict[str, object]:
        """Return the keywords that all of Deepwave's propagators share."""
        return {
            "accuracy": 8,
            "courant_number": _STAGGERED_COURANT if staggered else _COURANT,
            "pml_width": np.ravel(self.layers).tolist(),
            "pml_freq": self._peak,
            "check_output_finite": False,
        }

    def _propagate(self, source: NDArray, steps: int, sampling: int) -> torch.Tensor:
        return deepwave.scalar(
            self._model,
            self.spacing,
            self.step,
            source_amplitudes=self._signature[..., :steps],
            source_locations=self._nodes(source),
            receiver_locations=self._nodes(self.receivers),
            model_gradient_sampling_interval=sampling,
            **self._options(),
        ).receiver_amplitudes[0]
