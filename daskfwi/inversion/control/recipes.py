"""The constants of the iteration: the paper's, and ours. docs/method.md gives the reasons."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from daskfwi.inversion.settings import Stage
    from daskfwi.physics.protocol import Physics

_DELAY = 5  # the paper's k0


@dataclass(frozen=True)
class Recipe:
    damping: float
    #: λ = Sᵀ (Δd + lookahead × δdᵉ). Algorithm 1 has 1; the usual order of ADMM gives 2.
    lookahead: float
    step: float
    #: Smoothing of every update, in cells.
    smoothing_cells: float
    #: The share of the update's largest denominator that is added to all of them.
    floor: float
    #: Whether to back off when the misfit rises.
    safeguard: bool
    #: Whether the damping is raised to suit the noise.
    automatic: bool = False
    #: A warm-up's first updates are smoothed over this many cells, down and along the surface.
    early_cells: tuple[float, float] = (0.0, 0.0)
    #: No update is smoothed over fewer cells than this, unless the stage gives its `smoothing`.
    least_cells: tuple[float, float] = (0.0, 0.0)
    #: Nor, in depth, over less than this share of the depth.
    depth_smoothing: float = 0.0
    #: The first updates also weigh each field by frequency to minus this power.
    early_tilt: float = 0.0
    #: Whether the residual steers: the warm-up's length, bridging, the step and the stage's end.
    adaptive: bool = False
    #: Whether an adaptive warm-up bridges first arrivals that are a cycle off.
    bridges: bool = True
    #: The most of their size that multipliers keep from one iteration to the next.
    memory: float = 1.0
    #: Whether flawed traces are left out, and a failed run's model is withheld.
    screens: bool = False
    #: Whether L-BFGS weighs all frequencies of the band alike.
    whitens: bool = False
    #: Rows above a model with no water or free surface on top, which follow its top row.
    margin: int = 0
    #: Whether the Hessian comes from coarser and shorter simulations, sketches and patches.
    cheap_hessian: bool = False
    #: Whether the grid may be coarser along the surface of the sea, with a stencil made for that.
    coarse_grid: bool = False
    #: Whether the source is extended in proportion to the starting model's slowness.
    favours_slow: bool = False
    #: Whether L-BFGS forgives each shot a gain that varies smoothly with offset.
    fits_decay: bool = False
    #: L-BFGS smooths over this many more cells at first, and less as it learns the curvature.
    early_width: float = 0.0


PAPER = Recipe(
    damping=1e-2, lookahead=1.0, step=1.0, smoothing_cells=1.0, floor=1e-3, safeguard=False
)
#: The default of runs of format version 1, with which they go on.
FIRST = Recipe(
    damping=1e-3,
    lookahead=2.0,
    step=1.5,
    smoothing_cells=0.5,
    floor=3e-4,
    safeguard=True,
    automatic=True,
    early_cells=(5.0, 16.0),
    early_tilt=8.0,
)
TUNED = replace(
    FIRST,
    adaptive=True,
    memory=0.7,
    screens=True,
    whitens=True,
    margin=4,
    cheap_hessian=True,
    coarse_grid=True,
    favours_slow=True,
    fits_decay=True,
    early_width=0.45,
)


def recipe_for(stage: Stage, tuned: Recipe = TUNED) -> Recipe:
    """Return the stage's recipe, with the constants that the stage overrides."""
    recipe = PAPER if stage.recipe == "paper" else tuned
    if "recipe" not in stage.method_at(0).own_keys:
        recipe = replace(
            PAPER,
            screens=recipe.screens,
            whitens=recipe.whitens,
            margin=recipe.margin,
            cheap_hessian=recipe.cheap_hessian,
            coarse_grid=recipe.coarse_grid,
            fits_decay=recipe.fits_decay,
            early_width=recipe.early_width,
        )
    if stage.method_at(0).inverse.dense:
        recipe = replace(recipe, cheap_hessian=False)
    if stage.damping == "auto":
        recipe = replace(recipe, damping=TUNED.damping, automatic=True)
    elif stage.damping:
        recipe = replace(recipe, damping=stage.damping, automatic=False)
    return replace(recipe, step=stage.step) if stage.step else recipe


def for_physics(recipe: Recipe, stage: Stage, physics: Physics) -> Recipe:
    """Return a tuned recipe as a solid, or a fluid's several components, need it."""
    if "vs" in physics.earth:  # Its extension is weighed by energy, and these were made for fluids.
        recipe = replace(recipe, favours_slow=False, fits_decay=False, early_width=0.0)
    if not recipe.adaptive:
        return recipe
    if physics.surface_waves:
        # They resolve thin layers near the surface, but little along it or at depth. They disperse,
        # so that their onset says little of their phase.
        return replace(
            recipe,
            early_cells=(0.0, 40.0),
            least_cells=(0.0, 5.0),
            depth_smoothing=0.35,
            early_tilt=0.0,
            floor=0.03,
            bridges=False,
        )
    if "vs" in physics.earth or stage.step:
        return recipe
    # With more components the extension holds more of the scattering, and the step overshoots.
    return replace(recipe, step=recipe.step / len(physics.components))


def retention(iteration: int, recipe: Recipe = PAPER) -> float:
    """Return the factor k / (k + k0), up to a cap, that damps the multipliers after iteration k."""
    return min(iteration / (iteration + _DELAY), recipe.memory)
