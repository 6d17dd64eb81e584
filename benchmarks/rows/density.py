"""One simulation with variable density, on the same padded grid and the same steps."""

from contextlib import ExitStack
from functools import partial

import numpy as np
from measure import OURS, Options, alternate, require_agreement, say, show_times, spread
from peers import Peer
from problems import PAPER_SPACING, PAPER_STEP, PeerGrid, marmousi, ricker_on, square_grid

from daskfwi.physics.choice import physics_for
from daskfwi.waves.rock.gardner import gardner_density
from daskfwi.waves.time_axis import TimeAxis
from rows.simulation import PAPER_SHAPE, PAPER_TIME_AXIS

#: Each peer's class, and how far its traces may differ. A staggered grid sees thin beds otherwise.
_PEERS = {
    "Devito, our form": ("devito_density.Potential", 1e-3),
    "Devito, staggered": ("devito_density.Staggered", 3e-3),
    "Deepwave": ("deepwave_density.Acoustic", 3e-3),
}


def with_density(options: Options) -> None:
    """One simulation of Marmousi II with Gardner's density, at the paper's size, on one core."""
    grid = square_grid(PAPER_SHAPE, PAPER_SPACING)
    time_axis = TimeAxis(PAPER_STEP, 7, 60, 0.0) if options.small else PAPER_TIME_AXIS
    velocity, padded, wavelet = marmousi(grid), PeerGrid(grid), ricker_on(time_axis)
    density = gardner_density(velocity)
    # The source is central, so that there is time to compare before each side's own edges echo.
    source = PAPER_SPACING * (np.array(grid.shape) // 2)
    receivers = source + PAPER_SPACING * np.c_[np.full(273, -4), 2 * np.arange(-136, 137)]
    quiet = time_axis.times < (grid.shape[0] - 4) * PAPER_SPACING / velocity.max()

    def simulation(**earth: np.ndarray) -> partial:
        physics = physics_for(grid, {"velocity": velocity} | earth, band=(3, 7))
        shot = physics.operator(physics.start, time_axis).shot(source, receivers, wavelet)
        shot.predict()
        return partial(shot.predict)

    actions = {OURS: simulation(density=density)}
    others = {
        "constant density": simulation(),
        "density and Q": simulation(density=density, q=np.full(grid.shape, 50.0)),
    }
    ours = actions[OURS]()
    arguments = padded.arguments(velocity, time_axis, wavelet, receivers)
    with ExitStack() as stack:
        for name, (solver, limit) in _PEERS.items():
            peer = stack.enter_context(Peer())
            peer.make(solver, **arguments, density=padded.pad(density))
            actions[name] = partial(peer.call, "simulate", source=padded.cells(source))
            theirs = actions[name]()
            require_agreement(name, theirs[:, quiet], ours[:, quiet], limit, "traces before echoes")
        times = alternate(actions | others, options.repeats)
    show_times({name: times[name] for name in actions})
    for name in others:
        say(f"ours with {name}", spread(times[name], " s"))
