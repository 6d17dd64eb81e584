"""Shots in water over an elastic seabed, by Deepwave, into a hydrophone and two geophones."""

from dataclasses import dataclass

import deepwave
import numpy as np
import torch
from numpy.typing import NDArray

_COURANT = 0.45


@dataclass
class Seabed:
    """An earth on square cells. Stations are (row, column) of its nodes."""

    velocity: NDArray
    vs: NDArray
    density: NDArray
    spacing: float
    times: NDArray
    wavelet: NDArray
    peak: float

    def shot(self, source: NDArray, receivers: NDArray) -> dict[str, NDArray]:
        """Return each component as (receiver, time), for the wavelet of an acoustic source."""
        step = _COURANT * self.spacing / float(self.velocity.max())
        fine = np.arange(0, self.times[-1] + 2 * step, step)
        wavelet = np.fft.irfft(np.fft.rfft(self.wavelet), 16 * len(self.wavelet)) * 16
        signature = np.interp(fine, np.arange(len(wavelet)) * self.times[1] / 16, wavelet)
        rate = signature.cumsum() * step * (self.velocity[tuple(source)] / self.spacing) ** 2
        rock = (torch.tensor(values).float() for values in (self.velocity, self.vs, self.density))
        # Each velocity lies half a cell ahead of its node, so two of them make a station's.
        pairs = {
            name: torch.tensor(np.concatenate([receivers, receivers - back]))[None]
            for name, back in (("y", (1, 0)), ("x", (0, 1)))
        }
        with torch.no_grad():
            waves = deepwave.elastic(
                *deepwave.vpvsrho_to_lambmubuoyancy(*rock),
                self.spacing,
                step,
                sources={
                    "pressure_rate": (
                        torch.tensor(rate).float()[None, None],
                        torch.tensor(source)[None, None],
                    )
                },
                receivers={"p": torch.tensor(receivers)[None], **pairs},
                accuracy=8,
                pml_width=24,
                pml_freq=self.peak,
            )

        def sampled(traces: torch.Tensor, delay: float) -> NDArray:
            values = [np.interp(self.times, fine - delay, trace) for trace in traces[0].numpy()]
            return np.reshape(values, (-1, len(receivers), len(self.times))).mean(axis=0)

        return {
            "pressure": sampled(waves.receiver_amplitudes_p, 0),
            "velocity_z": sampled(waves.receiver_amplitudes_y, step / 2),
            "velocity_x": sampled(waves.receiver_amplitudes_x, step / 2),
        }
