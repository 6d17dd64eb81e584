"""One shot's step in the dual form, after arXiv 2412.09458.

The background model and its Hessian stay fixed, while a multiplier ε on the source side gathers
the scattering by the model's change δm::

    λ = Sᵀ Q⁻¹ (d − S (b − ε))      u = A⁻¹ (b − ε + λ)      ε ← λ + δm ∂tt u

δm is known only once all shots are summed, so λ and ∂tt u are stored and ε is formed next time.
"""

import numpy as np
from numpy.typing import NDArray

from daskfwi.inversion.shot_step import Filter, ShotResult
from daskfwi.waves.operator import Shot
from daskfwi.waves.wavefield import Wavefield


def dual_step(
    shot: Shot, observed: NDArray, fields: NDArray | None, change: NDArray, deblur: Filter
) -> tuple[ShotResult, NDArray]:
    """Return the step, and the `fields` λ and ∂tt u Δt² for the next.

    λ and ε lack their taper here.
    """
    operator = shot.operator
    volume, clock = operator.volume, operator.clock
    multiplier = np.zeros((clock.count, volume.size), np.float32)
    if fields is not None:
        scattering = volume.to_frame(change / clock.step**2) / np.maximum(operator.taper, 1e-6)
        multiplier = fields[0] + scattering.astype(np.float32) * fields[1]
    predicted = shot.predict(_as_wavefield(shot, -multiplier))
    deblurred = deblur(observed - predicted)
    extension = _as_array(shot.extend(deblurred))
    acceleration = _as_array(
        shot.accelerate(_as_wavefield(shot, extension - multiplier)), clock.step**2
    )
    numerator = np.einsum("tn,tn->n", extension, acceleration, dtype=float) / clock.step**2
    denominator = np.einsum("tn,tn->n", acceleration, acceleration, dtype=float) / clock.step**4
    sums = volume.from_frame(np.stack([numerator, denominator]) * clock.interval)
    return ShotResult(predicted, deblurred, *sums), np.stack([extension, acceleration])


def _as_array(field: Wavefield, factor: float = 1.0) -> NDArray:
    return field.read(0, field.count) * np.float32(field.scale * factor)


def _as_wavefield(shot: Shot, frames: NDArray) -> Wavefield:
    field = shot.operator.blank_field()
    field.scale = float(np.abs(frames).max())
    field.write(0, frames / (field.scale or 1))
    return field
