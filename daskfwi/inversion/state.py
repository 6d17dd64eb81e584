"""All that a stage carries from one iteration to the next, but for the multipliers."""

import math
from dataclasses import dataclass, field

from numpy.typing import NDArray


@dataclass(frozen=True)
class State:
    """Models are squared slowness on the stage's grid."""

    model: NDArray
    wavelet: NDArray
    #: The model with the lowest misfit so far.
    best: NDArray
    #: The model that the current Hessian belongs to.
    background: NDArray
    #: Kept here, so that adding iterations to a run does not stretch it.
    warmup: int = 0
    done: int = 0
    misfit: float = math.inf
    best_misfit: float = math.inf
    #: The misfit when it last fell by a useful amount, and the iterations done by then.
    milestone: float = math.inf
    milestone_at: int = 0
    #: The safeguard: the lowest misfit since it last acted, and its factors on the stored
    #: multipliers and on the update.
    recent_misfit: float = math.inf
    fade: float = 1.0
    step: float = 1.0
    damping: float = math.nan
    first_energy: float = math.nan
    #: Whatever else a method remembers, such as the pairs of L-BFGS.
    memory: dict[str, NDArray] = field(default_factory=dict)

    @property
    def youth(self) -> float:
        """A factor that falls from one to zero over the warm-up."""
        return max(1 - self.done / self.warmup, 0) if self.warmup else 0.0


@dataclass(frozen=True)
class Record:
    """One iteration. Misfit and energy are those of the model that it started from."""

    misfit: float
    extension_energy: float
    simulations: int
    damping: float
    hessian_seconds: float
    shot_seconds: float
    update_seconds: float
