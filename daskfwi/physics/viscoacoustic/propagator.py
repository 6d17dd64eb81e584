"""Solves m J ∂tt u − ∇²u + V u = f, where J is the creep of standard linear solids.

J is a filter in time at each node, by the trapezoidal rule, and V is the potential of
`daskfwi.physics.viscoacoustic.ground`. Neither joins two nodes, so the operator is as reciprocal as
the acoustic one, and its exact adjoint is the same simulation run backwards, attenuation and all.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from daskfwi.physics.acoustic.propagator import Propagator
from daskfwi.physics.viscoacoustic.ground import Ground
from daskfwi.physics.viscoacoustic.kernels import LocalTerms, advance
from daskfwi.waves.buffers import ProbeBuffer, SourceBuffer
from daskfwi.waves.ports import Probe, Source, peak_of
from daskfwi.waves.rock.attenuation import Solids
from daskfwi.waves.simd import LANES, aligned_zeros

_SPARE_MASS = 1.06  # as the time step keeps 3% short of its limit
_STAGGER = 9 * LANES  # between arrays, so that they do not fight over the cache's sets


class Fluid(NamedTuple):
    """A model, as arrays (z, [y,] x) in SI units."""

    velocity: NDArray
    density: NDArray
    solids: Solids
    #: The compliance at infinite frequency, over 1 / (density × velocity²).
    unrelaxed: NDArray


class FluidPropagator(Propagator):
    """The wave equation in one fluid. Safe to share between threads."""

    def __init__(
        self, ground: Ground, fluid: Fluid, step: float, fastest: float, **options: Any
    ) -> None:
        super().__init__(ground.grid, fluid.velocity, step, fastest, **options)
        layout, solids = self.layout, fluid.solids
        #: One over the square root of the density, on the stepped nodes.
        self.root = layout.pad(fluid.density**-0.5)
        potential, excess = ground.surface_terms
        if np.ptp(self.root[ground.below]):
            potential = potential + ground.potential(self.root)
        half = solids.rates * step / 2
        decay, prompt = (1 - half) / (1 + half), half / (1 + half)
        creep = 1 + np.tensordot(prompt, solids.strengths, 1)
        inertia = layout.pad(fluid.unrelaxed * creep)
        # A node that nearly touches the surface would ring too fast for the step. Mass slows it,
        # and hardly changes the wave, which is nearly zero there.
        added = _SPARE_MASS * step**2 / 4 * excess / layout.pad(fluid.unrelaxed)
        courant = self.medium.courant.reshape(layout.stored)[layout.stepped]
        courant *= ground.below / (inertia * (1 + added * layout.pad(fluid.velocity**2)))
        if ground.has_relief:
            self.medium = self.medium._replace(free_surface=False)
        stored = self._stored(
            np.where(np.abs(potential) * self._unit**2 > 1e-12, potential, 0)
            * self._unit**2
            * courant
        )
        gain = aligned_zeros((len(decay), stored.size), self.dtype)
        for solid, strength in enumerate(solids.strengths):
            share = prompt[solid] * (1 + decay[solid])
            gain[solid] = self._stored(layout.pad(share * strength / creep))
        self.terms = LocalTerms(stored, decay.astype(self.dtype), gain, self._stored(inertia))

    def run(  # type: ignore[override]
        self,
        sources: Sequence[Source],
        probes: Sequence[Probe],
        *,
        backwards: bool = False,
        acceleration: Probe | None = None,
        lit: NDArray | None = None,
    ) -> NDArray:
        """Simulate from rest, with up to two sources and two probes of u, until these are full.

        A further probe may pick the `acceleration` J ∂tt u, times the step's square. Return the
        boxes that the wave has reached. A run backwards that only serves to be multiplied with that
        wave may be given them as `lit`.
        """
        every_probe = [*probes, *([acceleration] if acceleration else [])]
        if not (0 < len(sources) <= 2 and len(probes) <= 2 and every_probe):
            raise ValueError("A simulation takes one or two sources, and one or two probes.")
        scale = max(abs(source.scale) for source in sources) or 1.0
        feeds = [
            SourceBuffer(source, self._gain(source, scale), self._block(source), backwards)
            for source in sources
        ]
        last = max((probe.count - 1) * len(probe.taps) for probe in every_probe)
        rolling = [self._block(probe) for probe in every_probe if probe.home is None]
        block = min([*rolling, *(feed.block for feed in feeds)])
        drains = [ProbeBuffer(probe, self.dtype, block, last, backwards) for probe in every_probe]
        size, closed = self.medium.courant.size, (self._closed, self._closed)
        sizes = (size, size, self.layout.tiles[1], self.terms.gain.size, size * bool(acceleration))
        ends = np.cumsum(np.add(sizes, _STAGGER))
        fields = tuple(np.split(aligned_zeros(int(ends[-1]), self.dtype), ends[:-1]))
        front = self._wavefront(sources, last, lit, peak_of(sources))
        with ThreadPoolExecutor(self.threads) as pool:
            for start in range(0, last + 1, block):
                stop = min(start + block, last + 1)
                inputs = (*(feed.port(start, stop) for feed in feeds), *closed)[:2]
                ports = [drain.port() for drain in drains]
                outputs = (*(*ports[: len(probes)], *closed)[:2], (*ports, *closed)[len(probes)])
                self._sweep((fields, inputs, outputs, front), start, stop, pool)
                for drain in drains:
                    drain.deliver(stop, scale * self._unit**2)
        return front.reached

    def _kernel(self) -> tuple[Any, tuple]:
        return advance, (self.medium, self.terms)

    def _stored(self, values: NDArray) -> NDArray:
        """Lay values on the stepped nodes out as the kernel's fields are."""
        stored = aligned_zeros(self.layout.stored, self.dtype)
        stored[self.layout.stepped] = values
        return stored.ravel()
