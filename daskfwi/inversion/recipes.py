"""The constants of the iteration: the paper's, and ours."""

from dataclasses import dataclass, replace

from daskfwi.inversion.settings import Stage


@dataclass(frozen=True)
class Recipe:
    damping: float
    #: λ = Sᵀ (Δd + lookahead × δdᵉ). Algorithm 1 has 1; the usual order of ADMM gives 2.
    lookahead: float
    step: float
    #: Smoothing along the surface starts at this many cells, and shrinks over so many iterations.
    lateral_cells: float
    lateral_iterations: int
    #: Smoothing of every update, in cells.
    smoothing_cells: float
    #: Whether to back off when the misfit rises.
    safeguard: bool
    #: The multipliers are damped by k / (k + delay) at iteration k.
    delay: float = 5.0
    memory: float = 1.0
    momentum: float = 0.0
    floor: float = 1e-3
    gain: float = 0.0
    tilt: float = 0.0
    tilt_iterations: int = 40

    def retention(self, iteration: int) -> float:
        return min(iteration / (iteration + self.delay), self.memory)


PAPER = Recipe(
    damping=1e-2,
    lookahead=1.0,
    step=1.0,
    lateral_cells=0.0,
    lateral_iterations=1,
    smoothing_cells=1.0,
    safeguard=False,
)
TUNED = Recipe(
    damping=1e-3,
    lookahead=2.0,
    step=1.5,
    lateral_cells=9.0,
    lateral_iterations=40,
    smoothing_cells=1.0,
    safeguard=True,
    tilt=4.0,
)


def recipe_for(stage: Stage) -> Recipe:
    """Return the stage's recipe, with the constants that the stage overrides."""
    recipe = PAPER if stage.recipe == "paper" else TUNED
    if isinstance(stage.damping, float):
        recipe = replace(recipe, damping=stage.damping)
    return replace(recipe, step=stage.step) if stage.step else recipe
