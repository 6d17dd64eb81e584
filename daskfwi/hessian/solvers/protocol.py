"""What the iteration asks of a solver, and what it tells it about a shot."""

from dataclasses import dataclass
from typing import Protocol

from numpy.typing import NDArray

from daskfwi.waves.operator import Shot


@dataclass(frozen=True)
class ShotSystem:
    """One shot's equations: its active `channels`, and their `rows` in the stored Hessian."""

    shot: Shot
    channels: NDArray
    rows: NDArray

    @property
    def interval(self) -> float:
        return self.shot.operator.clock.interval

    def blur(self, traces: NDArray) -> NDArray:
        """Return S Sᵀ traces, at the cost of two simulations."""
        return self.shot.forward(self.shot.adjoint(traces, self.channels), self.channels)


class Solver(Protocol):
    """Applies the inverse of Q = S Sᵀ + `shift` × I, more or less exactly."""

    @property
    def shift(self) -> float: ...

    def solve(self, residual: NDArray, system: ShotSystem) -> NDArray:
        """Return the deblurred residual. Both are (active channel, frame)."""
