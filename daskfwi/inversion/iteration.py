"""One iteration's pass over the shots, as a labelled Dask graph.

Batches of shots run in parallel. Each reads its own gathers and multipliers and writes its own new
multipliers, so the driver sees only the sums, which are the size of the model.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr
from dask.delayed import Delayed
from numpy.typing import NDArray

from daskfwi.core import stores
from daskfwi.core.graphs import ordered_sum, shared_value, task, unique
from daskfwi.core.labels import coordinate
from daskfwi.inversion.control.evidence import MEASURES, measures, shown
from daskfwi.inversion.data.calibration import PARTS, gain_sums, matching_spectra, of_shot
from daskfwi.inversion.data.gathers import Gather, GatherStore
from daskfwi.inversion.data.lags import Comparison
from daskfwi.inversion.deblurring import Deblurring
from daskfwi.inversion.methods.method import Filter, Method
from daskfwi.inversion.plan import Plan
from daskfwi.physics.protocol import Operator, Shot
from daskfwi.physics.windowed import WindowedOperator
from daskfwi.waves.layout import layout_of

_UPDATES_PER_TASK = 4e7  # of nodes in each simulation: enough to hide a task's overhead
_FEWEST_TASKS = 16
TOTALS = (
    "traces",
    "residual_energy",
    "data_energy",
    "extension_energy",
    "simulations",
    "objective",
)


@dataclass(frozen=True)
class Pass:
    """What all shots share in one pass of a method over them."""

    plan: Plan
    method: Method
    iteration: int
    model: NDArray
    #: The model that the current Hessian belongs to.
    background: NDArray
    wavelet: NDArray
    #: The wavelet as it is before the stage's filter.
    unfiltered: NDArray
    gathers: GatherStore
    field_memory: int
    old_multipliers: zarr.Array | None = None
    new_multipliers: zarr.Array | None = None
    warmup_remaining: float = 0.0
    bridges: bool = False
    #: The safeguard's factor on the old multipliers.
    multiplier_scale: float = 1.0
    #: As in `State`.
    gains: NDArray = field(default_factory=lambda: np.zeros(0))
    strengths: NDArray = field(default_factory=lambda: np.zeros(0))
    #: A gain on the residual at each frequency of the "matching" sums, for methods that whiten it.
    whitening: NDArray | None = None
    #: Whether such methods forgive each shot a gain with offset.
    fits_decay: bool = False

    def operator(self, model: NDArray) -> Operator:
        """Return the wave equation in a model, with each shot in its aperture if it may be."""
        plan = self.plan
        # Wavefields that a method keeps from one step to the next span the whole grid.
        whole = self.method.held_wavefields > 0
        make = plan.physics.operator if whole else partial(WindowedOperator, plan.physics)
        return make(
            model, plan.time_axis, taper=plan.taper, threads=plan.threads, memory=self.field_memory
        )

    def for_shot(self, index: int, operator: Operator, deblurring: Deblurring) -> "ShotWork":
        gather = self.gathers.read(index, self.plan)
        if self.gains.size:
            scale = self.strengths[index] * self.gains[gather.channels, None]
            gather = replace(gather, observed=gather.observed / scale)
        return ShotWork(self, index, gather, operator, deblurring)


@dataclass
class ShotWork:
    """What a method is given for one shot's step. It counts the simulations of its shots."""

    shared: Pass
    index: int
    gather: Gather
    operator: Operator
    deblurring: Deblurring
    _shots: list[Shot] = field(default_factory=list)

    @cached_property
    def shot(self) -> Shot:
        """The shot's operator in the current model."""
        return self._shot(self.operator, self.shared.wavelet)

    @property
    def multipliers(self) -> NDArray | None:
        """What the shot stored in its last step, or None if that is to count as zero."""
        old = self.shared.old_multipliers
        return None if old is None else self.shared.multiplier_scale * stores.read(old, self.index)

    @property
    def simulations(self) -> int:
        return sum(shot.simulations for shot in self._shots)

    def shot_in(self, model: NDArray) -> Shot:
        """Return the shot's operator in another model."""
        return self._shot(self.shared.operator(model), self.shared.wavelet)

    def deblur(self, shot: Shot) -> Filter:
        """Return δd ↦ W Q⁻¹ W δd, where W holds the gather's weights."""
        return self.deblurring.weighted(shot, self.gather.weight, self.shared.plan.stage.band)

    def unrecorded(self) -> NDArray | float:
        """Predict what the samples that were never recorded would add to the filtered data.

        The filter spreads a muted arrival far beyond its mute, and the data lack that part too.
        """
        if self.gather.recorded is None:
            return 0.0
        predicted = self._shot(self.operator, self.shared.unfiltered).predict()
        return self.shared.plan.filtered((1 - self.gather.recorded) * predicted)

    def _shot(self, operator: Operator, wavelet: NDArray) -> Shot:
        gather, own = self.gather, of_shot(wavelet, self.index)
        self._shots.append(operator.shot(gather.source, gather.receivers, own, gather.components))
        return self._shots[-1]


def iteration_graph(work: Pass, deblurring: Delayed | Deblurring, example: int) -> xr.Dataset:
    """Return the lazy sums over shots, and the predicted gather of the shot `example`."""
    plan, shared = work.plan, shared_value("iteration", work)
    operator = task("model", Pass.operator, shared, work.model)
    deblurring = shared_value("deblurring", deblurring)
    size = shots_per_task(plan)
    ranges = [range(first, min(first + size, plan.shots)) for first in range(0, plan.shots, size)]
    batches = [task("shots", _batch, shared, operator, deblurring, r, example) for r in ranges]
    sums = ordered_sum("sum-shots", batches)
    coords: dict[str, Any] = {
        "unknown": list(plan.physics.unknowns),
        "total": list(TOTALS),
        "measure": list(MEASURES),
        "part": list(PARTS),
        "wavelet": np.arange(plan.shots if plan.each_shot else 1),
        "moment": ["weight", "weighted"],
        "along_trace": ["lag", "offset"],
        **dict(zip(("shown_shot", "shown_channel"), shown(plan), strict=True)),
        "side": ["observed", "predicted"],
        "channel": np.arange(plan.channels),
        "frequency": np.fft.rfftfreq(2 * plan.time_axis.count, plan.time_axis.interval),
        "time": plan.time_axis.times,
        **plan.grid.coords,
    }

    def lazy(name: str, *dims: str, dtype: type = float) -> tuple[tuple[str, ...], da.Array]:
        shape = tuple(len(coords[dim]) for dim in dims)
        picked = task(name, _Sums.array, sums, name, shape)
        return dims, da.from_delayed(picked, shape, dtype, name=unique(name))

    variables = {
        "numerator": lazy("numerator", "unknown", *plan.grid.dims),
        "denominator": lazy("denominator", "unknown", *plan.grid.dims),
        "sensitivity": lazy("sensitivity", "unknown", *plan.grid.dims),
        "totals": lazy("totals", "total"),
        "evidence": lazy("evidence", "measure"),
        "gains": lazy("gains", "moment", "channel"),
        "matching": lazy("matching", "wavelet", "part", "frequency", dtype=complex),
        "lags": lazy("lags", "shown_shot", "along_trace", "shown_channel"),
        "example": lazy("example", "side", "channel", "time"),
    }
    measured = ("frequency", "time", *plan.grid.dims)
    return xr.Dataset(variables, coords | {dim: coordinate(dim, coords[dim]) for dim in measured})


def shots_per_task(plan: Plan) -> int:
    """Return a batch size that depends on the problem alone, as the order of sums must."""
    updates = math.prod(layout_of(plan.grid).shape) * plan.time_axis.steps
    return max(min(math.ceil(_UPDATES_PER_TASK / updates), plan.shots // _FEWEST_TASKS), 1)


class _Sums(dict[Any, Any]):
    """Named arrays that add up; a name that is absent counts as zero.

    An array with a row for each shot is held as entries (name, row), so that no task has it all.
    """

    def array(self, name: str, shape: tuple[int, ...]) -> NDArray:
        if name in self:
            return self[name]
        whole = np.full(shape, 0j if name == "matching" else np.nan)
        for key, row in self.items():
            if isinstance(key, tuple) and key[0] == name:
                whole[key[1]] = row
        return whole

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums({name: self.get(name, 0) + other.get(name, 0) for name in self | other})


def _batch(
    shared: Pass, operator: Operator, deblurring: Deblurring, shots: range, example: int
) -> _Sums:
    plan, zero = shared.plan, np.zeros(shared.model.shape)
    sums = _Sums(
        numerator=zero,
        denominator=zero,
        sensitivity=zero,
        totals=np.zeros(len(TOTALS)),
        evidence=np.zeros(len(MEASURES)),
        gains=np.zeros((2, plan.channels)),
    )
    if example in shots:
        sums["example"] = np.full((2, plan.channels, plan.time_axis.count), np.nan)
    for index in shots:
        work = shared.for_shot(index, operator, deblurring)
        gather = work.gather
        if len(gather.channels) == 0:
            continue
        own, predicted = _step(work)
        sums += own
        if index == example:
            sums["example"][:, gather.channels] = gather.observed, predicted
    return sums


def _step(work: ShotWork) -> tuple[_Sums, NDArray]:
    """Take one shot's step and store its multipliers. Return its sums and its prediction."""
    shared, gather, lost = work.shared, work.gather, work.unrecorded()
    work.gather = replace(gather, observed=gather.observed + lost)
    result = shared.method.shot_step(work)
    if shared.new_multipliers is not None and result.multipliers is not None:
        stores.write(shared.new_multipliers, work.index, result.multipliers)
    predicted = result.predicted - lost
    residual = work.gather.observed - result.gain * result.predicted
    unexplained = residual - work.deblurring.shift * result.deblurred
    totals = (
        len(gather.channels),
        np.sum((gather.weight * residual) ** 2),
        np.sum((gather.weight * work.gather.observed) ** 2),
        np.vdot(result.deblurred, unexplained),  # ‖δb‖², if Q is inverted exactly
        work.simulations,
        result.objective,
    )
    plan, comparison = shared.plan, Comparison.of(gather, predicted, shared.plan)
    sums = _Sums(
        numerator=result.numerator,
        denominator=result.denominator,
        sensitivity=np.abs(result.numerator),
        totals=np.array(totals),
        evidence=measures(gather, comparison, plan),
        gains=gain_sums(gather, comparison, plan),
    )
    sums["matching", work.index * plan.each_shot] = matching_spectra(gather, predicted, plan)
    shots, channels = shown(plan)
    for row in np.flatnonzero(shots == work.index):
        lags = np.full((2, plan.channels), np.nan)
        lags[:, gather.channels] = comparison.lag, gather.signed_offsets
        sums["lags", row] = lags[:, channels]
    return sums, predicted
