"""Chooses the physics, the start, the weights and the stages that suit some records."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from daskfwi.core.survey import Survey
from daskfwi.inversion.arrivals.delay import traveltimes
from daskfwi.inversion.arrivals.tomography import rounded
from daskfwi.pipeline.first_breaks import fitted_start, start_grid
from daskfwi.pipeline.proposal.measures import (
    crosses_water,
    phase_speeds,
    seabed_below_stations,
    surface_wave_speed,
)
from daskfwi.pipeline.proposal.reading import Reading, station_depths
from daskfwi.pipeline.schema import ModelTable

_VS_OVER_PHASE_SPEED, _DEPTH_OVER_WAVELENGTH = 1.1, 0.4
_SURELY_WATER = 0.9  # of the seabed's estimated depth
_HIGHEST_VS = 0.6  # of the P velocity
_FEWEST_PERIODS = 2  # in a traveltime, for a waveform to say more than its first break
_NEXT_STAGE = 1.5  # The upper frequency grows by at most this factor.
_WHEN_FINER = "To add detail to a run that ended well, uncomment this stage and repeat the command."


@dataclass
class Table:
    """A table of a pipeline, with a reason for each key. A key that begins with # is a hint."""

    heading: str
    keys: dict[str, Any] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    #: If it says when the table is wanted, all of it is written as comments.
    optional: str = ""

    def add(self, key: str, value: Any, reason: str) -> None:
        """Set a key, unless it is set."""
        if key not in self.keys:
            self.keys[key], self.reasons[key] = value, reason


class Setup:
    """The tables of a pipeline for the records of a `Reading`, with a `summary` and `cautions`."""

    def __init__(self, reading: Reading) -> None:
        self.reading, self.survey = reading, Survey.of(reading.shots)
        self.geophones = "pressure" not in reading.shots
        self.sample, self.spectra = reading.sample, reading.spectra
        self.depths = station_depths(reading.shots)
        self.data = Table("[data]", dict(reading.keys), dict(reading.reasons))
        self.model, self.weights = Table("[model]"), Table("[weights]")
        self.wavelet = Table("[wavelet]")
        self.stages: list[Table] = []
        self.cautions: list[str] = []
        self.water = self._water()
        self.model.add("initial", "first-breaks", "a smooth P velocity is fitted to them")
        group = surface_wave_speed(self.sample) if self.geophones else None
        # Rayleigh waves are modelled on a line only.
        elastic = self._surface_waves(group) if group and reading.dimensions == 2 else None
        self.summary = elastic or self._body_waves(group)

    @property
    def tables(self) -> list[Table]:
        return [self.data, self.wavelet, self.model, self.weights, *self.stages]

    def _surface_waves(self, group: float) -> str | None:
        """Propose an elastic inversion, unless the waves' phase speeds give no start for it."""
        low, high = self.spectra.band
        top = min(high, max(1.8 * low, 0.6 * self.spectra.peak))
        end, longest = self.sample.times[-1], self.sample.offsets.max()
        reach = min(longest, max(group * (end - 1.5 / low), longest / 4))
        frequencies = np.geomspace(low, min(high, _NEXT_STAGE * top), 7)
        speeds = phase_speeds(self.sample, frequencies, group, reach)
        if speeds is None:
            return None
        wavelengths = speeds / frequencies
        depth = rounded(min(wavelengths[0], reach))
        self._field_sources()
        self._grid(
            (speeds[-1] / frequencies[-1] / 6, "six cells to the shortest wavelength"),
            (depth, "the longest surface wave's length; it feels little below half of that"),
        )
        self._land()
        log = zip(wavelengths[::-3], speeds[::-3], strict=True)
        self._shear(
            [(_DEPTH_OVER_WAVELENGTH * w, _VS_OVER_PHASE_SPEED * c) for w, c in log],
            f"from phase speeds of {speeds[0]:.0f} m/s at {low:.3g} Hz to {speeds[-1]:.0f} m/s at "
            f"{frequencies[-1]:.3g} Hz",
        )
        self.model.add("density", 1900, "kg/m³, usual for soil; a constant has no effect")
        self.model.add("q", 20, "usual for soil; raise it for rock")
        self.model.add("unknowns", ["vs"], "surface waves barely feel the P velocity")
        nearest = rounded(np.interp(top, frequencies, wavelengths) / 2.5)
        self.weights.add("min_offset", nearest, "nearer, no surface wave has formed")
        if reach < longest:
            self.weights.add("max_offset", rounded(reach), "further out the record ends too soon")
        elif (last := rounded(1.3 * reach / group + 2 / low)) < end:
            self.weights.add("max_time", last, "the surface waves have passed by then")
        self.weights.add("offset_power", 0.5, "makes up for the loss with distance")
        self._stages(low, top, high, 40)
        return f"Surface waves of about {group:.0f} m/s rule the records: they are inverted for vs."

    def _body_waves(self, group: float | None) -> str:
        """Propose an acoustic inversion. `group` is the speed of any surface waves."""
        low, high = self.spectra.band
        top = min(high, max(2 * low, 0.9 * self.spectra.peak))
        survey, picks = self.survey, self.reading.picks
        times = traveltimes(picks, survey, None, self.geophones)
        offsets = np.linalg.norm(survey.spread - survey.sources[:, None], axis=2)
        known = (times > 0.25 / high) & (offsets > 0)
        speeds = offsets[known] / times[known] if known.any() else self.sample.offsets * high
        simulated = self.spectra.noiseless and not self.geophones
        if simulated:
            self.data.add("spreading", "line", "records without noise are taken to be simulated")
            self.wavelet.add("estimate", True, "one wavelet for all shots; or give file or ricker")
        else:
            self._field_sources()
        step, reach = (
            np.quantile(speeds, 0.02) / min(high, _NEXT_STAGE * top) / 5,
            np.nanmax(offsets),
        )
        below = reach / 4, "diving waves reach about a quarter of the longest offset"
        if np.ptp(self.depths) > reach / 3:
            below = 0.0, "the waves cross between stations at depth, so little lies below those"
        elif self.water and below[0] < 2 * self.water[0]:
            below = self.water[0] + below[0], "a quarter of the longest offset below the seabed"
        self._grid((step, "five cells to the shortest wavelength"), below)
        if self.geophones:
            self._land()
            self._early_arrivals(group, 2 / (low + top))
        else:
            self._sea(simulated)
        short = self.geophones and bool(np.nanmax(times) * top < _FEWEST_PERIODS)
        self._stages(low, top, high, 10 if short else 40)
        if short:
            self.cautions.append(
                f"The first arrivals cross the spread in under {_FEWEST_PERIODS} periods, so their "
                "waveforms may add nothing to the start."
            )
        if group is None:
            return "The records are inverted as acoustic waves, for the P velocity."
        early = "The early arrivals are inverted for the P velocity"
        if self.reading.dimensions == 2:
            return f"{early}, as the surface waves show no clear mode."
        return f"{early}. For the surface waves, name one line's records."

    def _early_arrivals(self, group: float | None, period: float) -> None:
        window, sample = rounded(3 / self.spectra.peak), self.sample
        reason = "three periods after each first break; acoustics cannot fit later shear waves"
        self.weights.add("early_arrivals", window, reason)
        if group and (inside := sample.offsets < group * (sample.breaks + window)).any():
            nearest = min(sample.offsets[inside].max(), np.median(sample.offsets))
            self.weights.add("min_offset", rounded(nearest), "nearer, surface waves fill that time")
        # The last two periods before max_time are tapered.
        last = rounded(float(self.reading.picks.max()) + window + 2 * period)
        if last < sample.times[-1]:
            self.weights.add("max_time", last, "later samples are muted, and need no simulation")

    def _field_sources(self) -> None:
        if self.geophones:
            self.data.add("source", "force_z", "a hammer, weight or vibrator is assumed")
        if self.reading.dimensions == 2:
            self.data.add("spreading", "point", "real sources are points, and 2D ones are lines")
        self.wavelet.add("estimate", "each", "in the field, no two shots are alike")

    def _grid(self, spacing: tuple[float, str], depth: tuple[float, str]) -> None:
        step, deepest = rounded(spacing[0]), max(self.depths.max(), 0)
        self.model.add("spacing", [step] * 3 if self.reading.dimensions == 3 else step, spacing[1])
        bottom = max(deepest + max(depth[0], 8 * step), 1.1 * deepest)
        self.model.add("depth", rounded(bottom, 3 if deepest > depth[0] else 2), depth[1])

    def _sea(self, simulated: bool) -> None:
        if self.depths.min() <= 0:
            reason = "needs source_depth and receiver_depth, as pressure is zero at z = 0"
            self.model.add("# free_surface", True, reason)
        elif simulated:
            self.model.add("# free_surface", True, "if the records hold ghosts and multiples")
        else:
            self.model.add("free_surface", True, "field records hold ghosts and multiples")
        if self.water:
            self.model.add("water_depth", *self.water)
        if self.water and not simulated:
            self.model.add("density", "gardner", "gives the seabed its reflection strength")

    def _water(self) -> tuple[float, str] | None:
        """Return a depth down to which there surely is water, and how that is known."""
        if self.geophones or not crosses_water(self.sample):
            return None
        top = max(self.survey.sources[:, 0].min(), self.survey.stations[:, 0].min(), 0)
        if below := seabed_below_stations(self.sample, 1 / self.spectra.peak):
            reason = "a little above the seabed, by its reflection; the water is kept fixed"
            return rounded(_SURELY_WATER * (self.depths.min() + below)), reason
        return rounded(top), "at least: the first breaks cross water. Give its true depth"

    def _land(self) -> None:
        depths, step = self.survey.stations[:, 0], np.min(self.model.keys["spacing"])
        if np.abs(depths).max() > step / 2 or self.depths.min() < 0:
            self.model.add("surface", "stations", f"the relief is {np.ptp(depths):.3g} m")
        else:
            self.model.add("free_surface", True, "the geophones stand on level ground")

    def _shear(self, log: Iterable[tuple[float, float]], reason: str) -> None:
        """Add the S velocity, and bounds that keep the fitted P velocity well above it."""
        depths, vs = np.transpose(list(log))
        # The top is slower, and the bottom faster, than any wave's average over them.
        depths = np.array([0, *depths[1:], self.model.keys["depth"]]) + self.depths.min()
        vs = np.array([0.95 * vs[0], *vs[1:], 1.15 * vs[-1]])
        table, shots = ModelTable(**self.model.keys), self.reading.shots
        grid = start_grid(table, shots, None)
        vp = fitted_start(table, grid, shots, self.reading.picks, None)
        slowest = vp.min("x").to_numpy()
        lowest = vs[0] / _HIGHEST_VS
        if (np.interp(vp["z"], depths, vs) > _HIGHEST_VS * np.maximum(slowest, 1.1 * lowest)).any():
            lowest = vs.max() / _HIGHEST_VS
        if slowest.min() < 1.1 * lowest:
            bounds = [rounded(1.1 * lowest), rounded(max(vp.attrs["bounds"][1], 2 * lowest))]
            self.model.add("bounds", bounds, "keeps the P velocity well above vs")
        pairs = [[rounded(z, 3), rounded(v)] for z, v in zip(depths, vs, strict=True)]
        self.model.add("vs", pairs, f"depth and m/s, {reason}")
        bounds = [rounded(0.72 * vs.min()), rounded(1.5 * vs.max())]
        self.model.add("vs_bounds", bounds, "the lower one sets the grid, and so the cost")

    def _stages(self, low: float, top: float, high: float, iterations: int) -> None:
        found = f"signal stands out from {low:.3g} to {high:.3g} Hz"
        first = Table("[[stage]]")
        low = min(low, top / 1.5)
        first.add("band", [rounded(low), rounded(top)], f"{found}; low ones skip fewer cycles")
        first.add(
            "iterations", iterations, "raise it and repeat the command if the misfit still falls"
        )
        self.stages.append(first)
        if high > 1.2 * top:
            second = Table("[[stage]]", optional=_WHEN_FINER)
            band = [rounded(low), rounded(min(high, _NEXT_STAGE * top))]
            second.add("band", band, "on a finer grid, so each iteration costs more")
            second.add("iterations", iterations // 2, "it starts near its answer")
            self.stages.append(second)
