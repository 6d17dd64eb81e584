"""Deepwave's variable-density propagator, which steps pressure and particle velocity."""

from dataclasses import dataclass

import deepwave
import numpy as np
import torch
from deepwave_solver import DeepwaveSolver
from numpy.typing import NDArray


@dataclass
class Acoustic(DeepwaveSolver):
    density: NDArray

    def simulate(self, source: NDArray) -> NDArray:
        # The source is a rate of volume, whose derivative in time is w δ / ρ.
        gain = self.step / self.density[tuple(np.rint(source).astype(int))] * -self._gain
        with torch.no_grad():
            traces = deepwave.acoustic(
                self._model,
                torch.tensor(self.density[self._inner], dtype=torch.float32),
                self.spacing,
                self.step,
                sources={
                    "volume_rate": (
                        self._signature[..., : self.steps].cumsum(-1),
                        self._nodes(source),
                    )
                },
                receivers={"p": self._nodes(self.receivers)},
                **self._options(staggered=True),
            ).receiver_amplitudes_p[0]
        return traces.numpy()[:, :: self.every] * gain
