"""A stage of an inversion, and the weights on the data. Pipeline files use the same keys."""

import warnings
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, model_validator

from daskfwi.core.settings import Count, NonNegative, Positive, Settings, explain
from daskfwi.errors import InputError
from daskfwi.inversion.methods.method import Method
from daskfwi.inversion.methods.table import AFTER_SCHEDULE, METHODS

if TYPE_CHECKING:
    MethodName = str
else:
    MethodName = Literal[tuple(METHODS)]


class _Public(Settings):
    """Raises InputError when made directly in Python."""

    def __init__(self, /, **settings: Any) -> None:
        try:
            super().__init__(**settings)
        except ValidationError as error:
            raise InputError(explain(error)) from None


class Stage(_Public):
    """One band of frequencies on one grid. Only `band` and `iterations` are needed.

    Examples
    --------
    >>> Stage(band=(2, 6), iterations=50).method
    'direct'
    """

    band: tuple[NonNegative, Positive]
    """Corner frequencies in Hz. The grid and the time step follow from the upper one."""
    iterations: Count
    """Model updates."""
    method: MethodName = "direct"
    """The formulation, with its way to invert the Hessian. "lbfgs" is ordinary FWI."""
    recipe: Literal["tuned", "paper"] = "tuned"
    """The recipe "paper" is Algorithm 1 as printed; "tuned" needs far fewer simulations."""
    spacing: Positive | None = None
    """Of the grid, in metres. By default about four nodes span the shortest wavelength."""
    peak: Positive | None = None
    """Shape the spectra of data and wavelet to that of a Ricker wavelet with this peak, in Hz."""
    receivers: Count | None = None
    """How many receivers are active. By default about 100 for each shot, if there are that many."""
    refresh: Count = 5
    """Rebuild the Hessian, on newly drawn receivers, every so many iterations."""
    damping: Positive | Literal["auto"] | None = None
    """μ as a fraction of the band's largest eigenvalue, or "auto" to suit the noise. By default
    "auto" in the tuned recipe, and 0.01 in the paper's."""
    multipliers: bool = True
    """Without them the method is wavefield reconstruction inversion."""
    scalar_after: Count | None = None
    """Change to the scalar Hessian after this many iterations."""
    inner_iterations: Count = 10
    """Of CG or GMRES, for each shot."""
    threshold: NonNegative = 1e-3
    """For "sparse": couplings between frequencies below this share of the largest are dropped."""
    warmup: Annotated[int, Field(ge=0)] | None = None
    """Iterations over which wide smoothing and a weight on low frequencies fade. By default none
    for a good start, and most of the stage for a poor one."""
    step: Positive | None = None
    """A factor on the model update. Set by the recipe."""
    smoothing: NonNegative | None = None
    """Standard deviation in metres of a Gaussian on every update. Set by the recipe."""
    total_variation: NonNegative = 0.0
    """Strength of edge-preserving denoising after every update; 0.002 is mild, 0.02 strong."""
    target_misfit: Positive | None = None
    """End the stage once the misfit is this low: the noise's share of the energy, if you know
    it."""
    patience: Count | None = None
    """End the stage after this many iterations in which the lowest misfit fell by less than 1%."""
    greens: Literal["auto", "store", "memory"] = "auto"
    """Whether Green functions go through a Zarr store. "auto" keeps small ones in memory."""
    compression: Literal["sketch", "dct", "wavelet", "none"] | None = None
    """Compress Green functions in space. By default the tuned recipe takes a random "sketch" of
    those above 128 MiB, whose size follows the receivers and neither the grid nor `tolerance`."""
    tolerance: Annotated[float, Field(ge=0, lt=1)] = 0.003
    """The share of their energy that compression may drop: about the Hessian's relative error."""
    keep_bits: Annotated[int, Field(ge=1, le=23)] | None = None
    """Round Green functions to this many bits of mantissa. By default storage is lossless."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.band[0] >= self.band[1]:
            raise ValueError(
                f"the band {list(self.band)} must rise. Give the lower frequency first."
            )
        if self.damping == "auto" and not self.builds_hessian:
            raise ValueError(
                f"automatic damping needs a direct Hessian, unlike {self.method!r}. Give a number."
            )
        if self.scalar_after and "scalar_after" not in METHODS[self.method].keys:
            raise ValueError(
                f"scalar_after does not apply to the method {self.method!r}. Remove it."
            )
        return self

    @property
    def builds_hessian(self) -> bool:
        return METHODS[self.method].inverse.needs_greens

    def method_at(self, done: int) -> Method:
        """Return the method of the iteration that follows `done` others."""
        scheduled = self.scalar_after and done >= self.scalar_after
        return AFTER_SCHEDULE if scheduled else METHODS[self.method]

    def warn_of_unused_keys(self, number: int) -> None:
        """Name the keys that are set to no effect, because the method does not read them."""
        if unused := sorted(self.model_dump(exclude_defaults=True).keys() - self.method_at(0).keys):
            warnings.warn(
                f"The method {self.method!r} of stage {number} does not use {', '.join(unused)}. "
                "Remove that, or choose another method.",
                stacklevel=5,
            )


class Weights(_Public):
    """Which samples count, and how much. Offsets are distances from the source, in metres."""

    min_offset: NonNegative = 0.0
    """Nearer traces are left out. So are those within a cell and a half of the source, always."""
    max_offset: Positive | None = None
    """Farther traces are left out."""
    offset_power: float = 0.0
    """Traces are weighted by offset to this power."""
    max_time: Positive | None = None
    """Later samples are left out, and not simulated. In seconds."""
    mute_before: tuple[tuple[NonNegative, float], ...] = ()
    """Pairs of offset and time: samples before this line are muted."""
    mute_after: tuple[tuple[NonNegative, float], ...] = ()
    """Pairs of offset and time: samples after this line are muted."""
    early_arrivals: Positive | None = None
    """Keep only so many seconds after each trace's first break, and no trace without one. In
    Python, the shots' variable `first_break` holds the picks; by default they are picked."""

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.max_offset is not None and self.max_offset <= self.min_offset:
            raise ValueError("max_offset must be above min_offset.")
        for line in (self.mute_before, self.mute_after):
            if sorted(line) != list(line):
                raise ValueError("a mute's pairs must be [offset, time], with rising offsets.")
        return self
