"""A run's state after one iteration, as the bytes of a single NumPy archive without pickles."""

import io
import json
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daskfwi.errors import StoreError
from daskfwi.inversion.state import State

#: The history's columns, and their units.
HISTORY = {
    "stage": "1",
    "misfit": "1",
    "extension_energy": "1",
    "model_error": "1",
    "damping": "1",
    "simulations": "1",
    "seconds": "s",
    "hessian_seconds": "s",
    "shot_seconds": "s",
    "update_seconds": "s",
}


@dataclass(frozen=True)
class Checkpoint:
    """`stage` counts from one, and is zero with no `state` before the first iteration."""

    velocity: NDArray
    stage: int = 0
    state: State | None = None
    #: The change of model in earlier stages.
    earlier: NDArray = field(default_factory=lambda: np.zeros(0))
    #: One row for each iteration.
    history: NDArray = field(default_factory=lambda: np.zeros((0, len(HISTORY))))
    #: The iterations whose models are saved.
    snapshots: tuple[int, ...] = (0,)
    #: Arrays for the report: an example gather, the wavelet and the eigenvalues.
    exhibits: dict[str, NDArray] = field(default_factory=dict)
    finished: bool = False

    def to_bytes(self) -> bytes:
        arrays: dict[str, Any] = {
            "velocity": self.velocity,
            "earlier": self.earlier,
            "history": self.history,
        }
        arrays |= {f"exhibit.{name}": values for name, values in self.exhibits.items()}
        if self.state is not None:
            state = {entry.name: getattr(self.state, entry.name) for entry in fields(State)}
            arrays |= {f"memory.{name}": values for name, values in state.pop("memory").items()}
            arrays |= {f"state.{name}": values for name, values in state.items()}
        header = {
            "stage": self.stage,
            "snapshots": self.snapshots,
            "finished": self.finished,
            "columns": list(HISTORY),
        }
        buffer = io.BytesIO()
        np.savez(buffer, header=json.dumps(header), **arrays)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes, url: str) -> "Checkpoint":
        try:
            with np.load(io.BytesIO(content), allow_pickle=False) as archive:
                arrays = dict(archive)
            header = json.loads(arrays["header"].item())
            state: dict[str, Any] = {
                name: v if v.ndim else v.item() for name, v in _under("state.", arrays).items()
            }
            return cls(
                velocity=arrays["velocity"],
                stage=header["stage"],
                state=State(**state, memory=_under("memory.", arrays)) if state else None,
                earlier=arrays["earlier"],
                history=arrays["history"],
                snapshots=tuple(header["snapshots"]),
                exhibits=_under("exhibit.", arrays),
                finished=header["finished"],
            )
        except MemoryError:
            raise
        except Exception as error:  # A damaged archive can fail in any of its parsers.
            raise StoreError(
                f"The checkpoint {url} is damaged ({error}). Restore it from a backup, or start a "
                "new run from the last model in models.zarr."
            ) from error


def _under(prefix: str, arrays: dict[str, NDArray]) -> dict[str, NDArray]:
    return {
        name.removeprefix(prefix): values
        for name, values in arrays.items()
        if name.startswith(prefix)
    }
