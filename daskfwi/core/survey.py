"""The positions of a survey's sources and receivers."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from daskfwi.errors import InputError
from daskfwi.waves.grid import Grid

_EDGE_TOLERANCE = 0.01  # of a cell: rounding in a header does not put a point outside


class Survey:
    """Source and receiver positions in metres, with z positive down.

    Parameters
    ----------
    source_x, source_z, source_y
        One value for each shot. A single number serves all of them. Give y in 3D only.
    receiver_x, receiver_z, receiver_y
        One value for each receiver of a fixed spread, or an array (shot, receiver) for a moving
        one, with NaN where a shot has fewer receivers.

    Examples
    --------
    >>> Survey(source_x=[500, 1500], source_z=10, receiver_x=range(0, 2001, 50), receiver_z=10)
    <Survey: 2 shots, 41 receivers, fixed spread, x from 0 to 2000 m>
    """

    def __init__(
        self,
        *,
        source_x: ArrayLike,
        source_z: ArrayLike,
        receiver_x: ArrayLike,
        receiver_z: ArrayLike,
        source_y: ArrayLike | None = None,
        receiver_y: ArrayLike | None = None,
    ) -> None:
        if (source_y is None) != (receiver_y is None):
            raise InputError("Give both source_y and receiver_y for a 3D survey, or neither.")
        self.dims = ("z", "x") if source_y is None else ("z", "y", "x")
        #: Positions (shot, axis), the axes being `dims`.
        self.sources = _stack("source", source_z, source_y, source_x)
        #: Positions (receiver, axis), or (shot, receiver, axis) for a moving spread.
        self.receivers = _stack("receiver", receiver_z, receiver_y, receiver_x)
        if self.sources.ndim != 2 or not np.isfinite(self.sources).all():
            raise InputError("Source positions must be finite, with one value for each shot.")
        if self.receivers.shape[:-2] not in ((), (len(self.sources),)):
            raise InputError(
                f"Receiver positions have the shape {self.receivers.shape[:-1]}. Give them as "
                f"(receiver) or as (shot, receiver) with {len(self.sources)} shots."
            )
        if not np.isfinite(self.receivers).all(axis=-1).any():
            raise InputError("No receiver has a finite position. Give them in metres.")

    @classmethod
    def of(cls, shots: "xr.Dataset | Survey") -> "Survey":
        """Return the survey that the coordinates of some shots describe."""
        if isinstance(shots, Survey):
            return shots
        names = [f"{kind}_{dim}" for kind in ("source", "receiver") for dim in "xz"]
        missing = [name for name in names if name not in getattr(shots, "variables", ())]
        if missing:
            raise InputError(
                f"The shots lack the coordinates {', '.join(missing)}. read_shots and simulate "
                "return a Dataset that has them."
            )
        names += [name for name in ("source_y", "receiver_y") if name in shots.variables]
        order = ("shot", "receiver")
        return cls(
            **{
                name: shots[name].transpose(*order, missing_dims="ignore").to_numpy()
                for name in names
            }
        )

    @property
    def moving(self) -> bool:
        """Whether each shot has its own receiver positions."""
        return self.receivers.ndim == 3

    @property
    def spread(self) -> NDArray:
        """Receiver positions (shot, receiver, axis), whether or not they move."""
        return np.broadcast_to(self.receivers, (len(self.sources), *self.receivers.shape[-2:]))

    @property
    def stations(self) -> NDArray:
        """The distinct receiver positions (station, axis)."""
        flat = self.receivers.reshape(-1, len(self.dims))
        return np.unique(flat[np.isfinite(flat).all(axis=1)], axis=0)

    @property
    def cheaper_reversed(self) -> bool:
        """Whether exchanging sources and receivers, by reciprocity, saves simulations."""
        fixed = not self.moving and bool(np.isfinite(self.receivers).all())
        return fixed and len(self.receivers) < len(self.sources)

    @property
    def coords(self) -> dict[str, tuple]:
        """The positions as xarray coordinates: source_x, receiver_x and so on."""
        spread = ("shot", "receiver") if self.moving else ("receiver",)
        kinds = (("source", ("shot",), self.sources), ("receiver", spread, self.receivers))
        return {
            f"{kind}_{dim}": (dims, positions[..., axis], {"units": "m"})
            for kind, dims, positions in kinds
            for axis, dim in enumerate(self.dims)
        }

    def reversed(self) -> "Survey":
        """Return the survey with sources and receivers exchanged."""
        return self.moved_to(self.receivers, self.sources)

    def inside(self, grid: Grid) -> "Survey":
        """Return the survey once it is known to lie in the model."""
        if self.dims != grid.dims:
            raise InputError(
                f"The survey is {len(self.dims)}D but the model is {len(grid.dims)}D. A (z, y, x) "
                "model needs source_y and receiver_y, and a (z, x) model must not have them."
            )
        first, spacing = np.array(grid.origin), np.array(grid.spacing)
        last = first + spacing * (np.array(grid.shape) - 1)
        for kind, points in (("source", self.sources), ("receiver", self.stations)):
            low, high = points.min(axis=0), points.max(axis=0)
            slack = _EDGE_TOLERANCE * spacing
            for axis in np.flatnonzero((low < first - slack) | (high > last + slack)):
                raise InputError(
                    f"The survey lies outside the model: {kind}_{self.dims[axis]} runs from "
                    f"{low[axis]:.10g} to {high[axis]:.10g} m, the model from {first[axis]:.10g} "
                    f"to {last[axis]:.10g} m. {self._remedy(last - first)}"
                )
        return self.moved_to(
            np.clip(self.sources, first, last), np.clip(self.receivers, first, last)
        )

    def _remedy(self, extent: NDArray) -> str:
        reach = np.ptp(np.vstack([self.sources, self.stations]), axis=0)
        if extent[-1] < reach[-1] <= extent[0]:
            return "It would fit if z and x were exchanged: is the model transposed? Set its axes."
        return "Check the model's spacing and origin, and the units of both (metres; z down)."

    def moved_to(self, sources: NDArray, receivers: NDArray) -> "Survey":
        """Return a survey with these positions, whose last axis is (z, [y,] x) in metres."""
        return Survey(
            **{
                f"{kind}_{dim}": positions[..., axis]
                for kind, positions in (("source", sources), ("receiver", receivers))
                for axis, dim in enumerate(self.dims)
            }
        )

    def __repr__(self) -> str:
        return f"<Survey: {describe_survey(self)}>"

    def _repr_html_(self) -> str:
        return xr.Dataset(coords=self.coords, attrs={"survey": describe_survey(self)})._repr_html_()


def describe_survey(survey: Survey) -> str:
    """Say in a line how many shots and receivers a survey has, and where they lie."""
    x = np.concatenate([survey.sources[:, -1], survey.stations[:, -1]]).round(6) + 0.0
    shots, receivers = len(survey.sources), survey.receivers.shape[-2]
    return (
        f"{shots} shot{'s' * (shots > 1)}, {receivers} receiver{'s' * (receivers > 1)}, "
        f"{'moving' if survey.moving else 'fixed'} spread, x from {x.min():g} to {x.max():g} m"
    )


def _stack(kind: str, *axes: ArrayLike | None) -> NDArray:
    arrays = [np.atleast_1d(np.asarray(axis, float)) for axis in axes if axis is not None]
    try:
        positions = np.stack(np.broadcast_arrays(*arrays), axis=-1)
    except ValueError:
        shapes = " and ".join(str(array.shape) for array in arrays)
        raise InputError(
            f"The {kind} coordinates have the shapes {shapes}. Give them one shape, or single "
            "numbers."
        ) from None
    if positions.size == 0:
        raise InputError(f"The survey has no {kind}s. Give at least one position.")
    return positions
