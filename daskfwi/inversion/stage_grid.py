"""Chooses the coarsest grid that carries a stage's waves and holds the detail that they see."""

from dataclasses import replace

from daskfwi.errors import InputError
from daskfwi.inversion.problem import Problem
from daskfwi.inversion.settings import Stage
from daskfwi.waves.grid import FEWEST_POINTS_PER_WAVELENGTH, OPTIMISED_POINTS_PER_WAVELENGTH, Grid

#: The model's own cells serve from the first share of the spacing wanted to the second.
_FINER, _COARSER = 0.85, 1.02


def stage_grid(problem: Problem, stage: Stage, number: int, coarse: bool) -> Grid:
    """Return the grid of a stage (counted from one), or explain why it cannot have one.

    Under water the grid may be `coarse` along the surface, with an optimised stencil. The slowest
    waves then run where nothing is inverted, and the beds below vary mostly with depth. On land,
    those waves resolve the ground between the stations, and need all their nodes.
    """
    own, high, wanted = problem.grid, stage.band[1], problem.physics.points_per_wavelength
    shortest = problem.physics.slowest / high
    usual = shortest / wanted
    coarse = coarse and problem.physics.optimisable and problem.water_depth is not None
    along = shortest / OPTIMISED_POINTS_PER_WAVELENGTH if coarse else usual
    if stage.spacing is None:
        widest = (usual, *[along] * (len(own.shape) - 1))
        spacing = tuple(
            step if _FINER * usual < step < _COARSER * most else most
            for step, most in zip(own.spacing, widest, strict=True)
        )
    else:
        points = problem.initial.min() / (high * stage.spacing)
        if points < FEWEST_POINTS_PER_WAVELENGTH * (1 - 1e-6):
            raise InputError(
                f"Stage {number} has only {points:.1f} points per wavelength at {high:g} Hz. "
                "Leave spacing out, or lower it to "
                f"{stage.spacing * points / wanted:.3g} m."
            )
        spacing = (stage.spacing,) * len(own.shape)
    grid = replace(own.with_spacing(spacing), optimised=coarse and max(spacing) > _COARSER * usual)
    if min(grid.shape) < 4:
        raise InputError(
            f"At {high:g} Hz the model is under one wavelength across ({grid.shape} nodes). Check "
            f"the units of its spacing (m) and of stage {number}'s band (Hz)."
        )
    if grid.size > 2**31:
        raise InputError(
            f"Stage {number} needs a grid of {grid.shape} nodes, which cannot fit memory. Lower "
            "the band, or check the units of the model's spacing (m) and the bounds (m/s)."
        )
    return grid
