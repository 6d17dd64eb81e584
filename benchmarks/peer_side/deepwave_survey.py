"""Accurate shots from Deepwave: off-grid points, a thick PML and an optional free surface."""

import warnings
from dataclasses import dataclass

import deepwave
import numpy as np
import torch
from numpy.typing import NDArray

warnings.filterwarnings("ignore", "the Hicks interpolation window")  # differs from old releases

_PML = 20
_MARGIN = 4  # nodes around the model, for the tails of off-grid points


@dataclass
class Modeller:
    """`velocity` is (z, x), and `wavelet` has one sample for each time `step`.

    The first node is at x = 0 and one cell deep, since a free surface lies that far above it.
    """

    velocity: NDArray
    spacing: float
    step: float
    wavelet: NDArray
    peak: float
    free_surface: bool

    def shot(self, source: NDArray, receivers: NDArray) -> NDArray:
        """Return traces (receiver, step) for positions (z, x) in metres."""
        torch.set_flush_denormal(True)
        top = 0 if self.free_surface else _MARGIN
        velocity = np.pad(self.velocity, ((top, _MARGIN), (_MARGIN, _MARGIN)), mode="edge")

        def cells(positions: NDArray) -> deepwave.Hicks:
            return deepwave.Hicks(
                torch.tensor(positions / self.spacing + (top - 1, _MARGIN)).reshape(1, -1, 2),
                free_surfaces=[self.free_surface, False, False, False],
                free_surface_locs=[-1.0] * 4,
                model_shape=velocity.shape,
                dtype=torch.float32,
            )

        output = deepwave.scalar(
            torch.tensor(velocity).float(),
            self.spacing,
            self.step,
            source_amplitudes=torch.tensor(self.wavelet).float()[None, None],
            source_locations=cells(source),
            receiver_locations=cells(receivers),
            accuracy=8,
            courant_number=0.75,
            boundary=["free" if self.free_surface else "pml", "pml", "pml", "pml"],
            pml_width=[0 if self.free_surface else _PML, _PML, _PML, _PML],
            pml_freq=self.peak,
        )
        return output.receiver_amplitudes[0].numpy()
