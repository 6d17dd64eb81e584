"""One elastic simulation, with the same stencil, grid and steps on every side."""

from contextlib import ExitStack
from functools import partial

import numpy as np
from measure import OURS, Options, alternate, require_agreement, say, show_times, spread
from peers import Peer
from problems import PAPER_SPACING, PeerGrid, marmousi, ricker_on, square_grid

from daskfwi.physics.choice import physics_for
from daskfwi.waves.rock.gardner import gardner_density
from daskfwi.waves.time_axis import TimeAxis
from rows.simulation import PAPER_SHAPE

_PEERS = {"Devito": "devito_elastic.Staggered", "Deepwave": "deepwave_elastic.Elastic"}
_WATER_ROWS = 15
# Deepwave's cautious bound on stability would split any step above 1.9 ms in two.
_STEP, _EVERY = 0.0018, 12


def with_shear(options: Options) -> None:
    """One elastic simulation of Marmousi II under water, at the paper's size, on one core."""
    grid = square_grid(PAPER_SHAPE, PAPER_SPACING)
    time_axis = TimeAxis(_STEP, _EVERY, 40 if options.small else 200, 0.0)
    velocity, padded, wavelet = marmousi(grid), PeerGrid(grid), ricker_on(time_axis)
    solid = np.arange(grid.shape[0])[:, None] >= _WATER_ROWS
    rock = {"vs": solid * velocity / 1.85, "density": gardner_density(velocity)}
    # The source is central, so that there is time to compare before each side's own edges echo.
    source = PAPER_SPACING * (np.array(grid.shape) // 2)
    receivers = source + PAPER_SPACING * np.c_[np.full(273, -4), 2 * np.arange(-136, 137)]
    quiet = time_axis.times < (grid.shape[0] - 4) * PAPER_SPACING / velocity.max()

    def simulation(surface: np.ndarray | None = None, **more: np.ndarray) -> partial:
        earth = {"velocity": velocity} | rock | more
        physics = physics_for(grid, earth, band=(3, 7), surface=surface)
        axis = (
            time_axis
            if surface is None
            else TimeAxis(physics.longest_step, _EVERY, time_axis.count, 0)
        )
        shot = physics.operator(physics.start, axis).shot(source, receivers, wavelet)
        shot.predict()
        return partial(shot.predict)

    actions = {OURS: simulation()}
    others = {
        "Q": simulation(q=np.full(grid.shape, 50.0)),
        "topography": simulation(100 + 100 * np.sin(grid.coords["x"] / 1000)),
    }
    ours = actions[OURS]()
    arguments = padded.arguments(velocity, time_axis, wavelet, receivers)
    arguments |= {name: padded.pad(values) for name, values in rock.items()}
    with ExitStack() as stack:
        for name, solver in _PEERS.items():
            peer = stack.enter_context(Peer())
            peer.make(solver, **arguments)
            actions[name] = partial(peer.call, "simulate", source=padded.cells(source))
            theirs = actions[name]()
            require_agreement(name, theirs[:, quiet], ours[:, quiet], 1e-3, "traces before echoes")
        times = alternate(actions | others, options.repeats)
    show_times({name: times[name] for name in actions})
    for name in others:
        say(f"ours with {name}", spread(times[name], " s"))
