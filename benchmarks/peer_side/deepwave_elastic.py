"""Deepwave's elastic propagator, with a pressure source and hydrophones on nodes."""

from dataclasses import dataclass

import deepwave
import numpy as np
import torch
from deepwave_solver import DeepwaveSolver
from numpy.typing import NDArray


@dataclass
class Elastic(DeepwaveSolver):
    vs: NDArray
    density: NDArray

    def simulate(self, source: NDArray) -> NDArray:
        node, rock = tuple(np.rint(source).astype(int)), (self.velocity, self.vs, self.density)
        rock = tuple(torch.tensor(values[self._inner], dtype=torch.float32) for values in rock)
        gain = self.step * (self.velocity[node] ** 2 - self.vs[node] ** 2) / self.spacing**2
        rate = self._signature[..., : self.steps].cumsum(-1)
        with torch.no_grad():
            traces = deepwave.elastic(
                *deepwave.vpvsrho_to_lambmubuoyancy(*rock),
                self.spacing,
                self.step,
                sources={"pressure_rate": (rate, self._nodes(source))},
                receivers={"p": self._nodes(self.receivers)},
                **self._options(staggered=True),
            ).receiver_amplitudes_p[0]
        return traces.numpy()[:, :: self.every] * gain
