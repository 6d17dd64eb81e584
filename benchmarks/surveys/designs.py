"""Fourteen small surveys of several scales and geometries. Lengths are in metres, points (z, x).

Half are held out: the defaults are never tuned on them.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from surveys.flaws import Flaws

_OVERTHRUST = "models/overthrust_vp_25m_800x186.bin"
_MARMOUSI = "models/marmousi2_vp_12.5m.npy"


@dataclass(frozen=True)
class Design:
    """A true earth and its survey, with what a user would know of them."""

    true: NDArray
    start: NDArray
    spacing: float
    sources: NDArray
    receivers: NDArray
    peak: float  # of the Ricker wavelet, in Hz
    duration: float
    band: tuple[float, float]
    iterations: int
    bounds: tuple[float, float]
    zone: dict[str, tuple[float, float]]
    water_depth: float | None = None
    free_surface: bool = False
    point_sources: bool = False
    known_wavelet: bool = True
    flaws: Flaws = field(default_factory=Flaws)


def fast_land() -> Design:
    """Folded and faulted hard rock under a free surface, from a gradient."""
    z, x = _nodes(900, 4000, 20)
    age = z - 70 * np.sin(x / 420) + 90 * np.tanh((x - 2300 - 0.6 * z) / 30)
    beds = 140 * np.tanh(3 * np.sin(age / 48)) + 170 * _random_field(z.shape, (4, 16), seed=1)
    return Design(
        true=3500 + 1.9 * age + beds,
        start=3500 + 1.9 * z,
        spacing=20,
        sources=_points(30, np.linspace(130, 3870, 14)),
        receivers=_points(20, np.linspace(60, 3940, 80)),
        peak=14,
        duration=1.25,
        band=(9, 20),
        iterations=30,
        bounds=(2600, 6000),
        zone={"z": (0, 600), "x": (400, 3600)},
        free_surface=True,
    )


def overthrust(first: float = 5500) -> Design:
    """Ten kilometres of the SEG/EAGE Overthrust model on land, from their mean log."""
    whole = np.fromfile(_public(_OVERTHRUST), "<f4").reshape(800, 186).T
    true = _halved(whole)[:53, round(first / 50) :][:, :201]
    return Design(
        true=true,
        start=_smooth_log(true, 6),
        spacing=50,
        sources=_points(40, np.linspace(300, 9700, 14)),
        receivers=_points(25, np.linspace(100, 9900, 83)),
        peak=5,
        duration=4.0,
        band=(3, 7),
        iterations=30,
        bounds=(2200, 6000),
        zone={"z": (0, 1800), "x": (1000, 9000)},
    )


def flawed_land() -> Design:
    """Another part of Overthrust, with a free surface and every flaw but point sources."""
    flaws = Flaws(noise=0.15, noisy=0.02, spike=0.02, clipped=0.03, reversed=3, uneven=True)
    return replace(overthrust(500), free_surface=True, known_wavelet=False, flaws=flaws)


def ring() -> Design:
    """A phantom 6 cm wide in a water tank, inside a ring of ultrasonic transducers."""
    z, x = _nodes(0.1, 0.1, 0.0006)
    true = np.full(z.shape, 1500.0)
    for depth, along, radius, speed in (
        (0.050, 0.050, 0.030, 1560),
        (0.040, 0.042, 0.009, 1660),
        (0.061, 0.058, 0.007, 1450),
        (0.060, 0.038, 0.003, 1640),
    ):
        true[np.hypot(z - depth, x - along) < radius] = speed
    return Design(
        true=gaussian_filter(true, 0.8),
        start=np.full(z.shape, 1500.0),
        spacing=0.0006,
        sources=_circle(12, turn=0.04),
        receivers=_circle(64, turn=0),
        peak=250e3,
        duration=78e-6,
        band=(150e3, 350e3),
        iterations=20,
        bounds=(1350, 1800),
        zone={"z": (0.02, 0.08), "x": (0.02, 0.08)},
    )


def slow_ring() -> Design:
    """A slow oval that delays waves by a cycle, with noise and an unknown wavelet."""
    z, x = _nodes(0.1, 0.1, 0.0006)
    inside = np.hypot((z - 0.053) / 0.029, (x - 0.047) / 0.022) < 1
    true = np.where(inside, 1350 + 30 * _random_field(z.shape, (7, 7), seed=2), 1500)
    return replace(
        ring(),
        true=gaussian_filter(true, 0.8),
        band=(190e3, 330e3),
        iterations=25,
        bounds=(1200, 1700),
        known_wavelet=False,
        flaws=Flaws(noise=0.2),
    )


def crosswell() -> Design:
    """Dipping beds and a slow lens between wells 120 m apart, from a constant velocity."""
    z, x = _nodes(220, 140, 1.5)
    speeds = np.random.default_rng(3).normal(2750, 190, 14)
    beds = speeds[((z + 0.12 * x) // 18).astype(int)]
    lens = 380 * np.exp(-(((z - 120) / 14) ** 2) - ((x - 75) / 32) ** 2)
    return Design(
        true=gaussian_filter(beds - lens, 1.0),
        start=np.full(z.shape, 2650.0),
        spacing=1.5,
        sources=_points(np.linspace(15, 205, 14), 10),
        receivers=_points(np.linspace(10, 210, 51), 130),
        peak=190,
        duration=0.12,
        band=(110, 280),
        iterations=25,
        bounds=(1900, 3500),
        zone={"z": (30, 190), "x": (15, 125)},
    )


def wide_band(first: float = 6500) -> Design:
    """The faults of Marmousi II over two octaves in one stage, from a gradient."""
    true = _halved(np.load(_public(_MARMOUSI)))[10:79, round(first / 25) :][:, :221]
    z, _ = _nodes(1700, 5500, 25)
    return Design(
        true=np.where(z <= 200, 1500, true),
        start=np.interp(z, [200, 1700], [1500, 2900]),
        spacing=25,
        sources=_points(30, np.linspace(200, 5300, 12)),
        receivers=_points(180, np.linspace(50, 5450, 73)),
        peak=4.5,
        duration=4.0,
        band=(2, 8),
        iterations=30,
        bounds=(1400, 4500),
        zone={"z": (201, 1300), "x": (500, 5000)},
        water_depth=200,
    )


def flawed_marine() -> Design:
    """Another part of Marmousi II, with true point sources and every other flaw."""
    flaws = Flaws(noise=0.1, noisy=0.02, spike=0.02, clipped=0.03, reversed=2, uneven=True)
    fine = wide_band(8500)
    start = fine.start[::2, ::2]
    return replace(
        fine,
        true=np.where(start > 1500, _halved(fine.true), 1500),
        start=start,
        spacing=50,
        peak=3.2,
        band=(2, 4.5),
        point_sources=True,
        known_wavelet=False,
        flaws=flaws,
    )


def noisy_land() -> Design:
    """A third part of Overthrust, with steady noise and an unknown wavelet."""
    flaws = Flaws(noise=0.1)
    return replace(overthrust(9500), known_wavelet=False, flaws=flaws)


def flawed_crosswell() -> Design:
    """The survey between wells, with every flaw but point sources."""
    flaws = Flaws(noise=0.2, noisy=0.03, spike=0.02, clipped=0.02, reversed=2, uneven=True)
    return replace(crosswell(), known_wavelet=False, flaws=flaws)


def sea_surface() -> Design:
    """A third part of Marmousi II, with ghosts, surface multiples and an unknown wavelet."""
    fine = wide_band(3500)
    return replace(fine, peak=3.5, band=(2.5, 5), free_surface=True, known_wavelet=False)


def walkaway() -> Design:
    """Surface shots into two wells, through an anticline with a slow crest, with noise."""
    z, x = _nodes(1200, 1600, 12.5)
    age = z + 110 * np.exp(-(((x - 850) / 380) ** 2))
    crest = 330 * np.exp(-(((z - 620) / 70) ** 2) - ((x - 850) / 210) ** 2)
    beds = 110 * _random_field((1400,), (28,), seed=4)[age.astype(int)]
    wells = [_points(np.linspace(100, 1150, 36), along) for along in (250, 1400)]
    return Design(
        true=2100 + 1.1 * age + beds - crest,
        start=2100 + z,
        spacing=12.5,
        sources=_points(20, np.linspace(60, 1540, 14)),
        receivers=np.concatenate(wells),
        peak=16,
        duration=1.0,
        band=(9, 24),
        iterations=25,
        bounds=(1700, 4200),
        zone={"z": (0, 900), "x": (250, 1400)},
        flaws=Flaws(noise=0.1),
    )


def weathering() -> Design:
    """Slow soil of uneven thickness on bedrock, under a spread of 190 m, from a gradient."""
    z, x = _nodes(45, 200, 1.0)
    base = 13 + 3 * _random_field((x.shape[1],), (11,), seed=5)
    soil = 650 + 28 * z + 40 * _random_field(z.shape, (2, 9), seed=6)
    return Design(
        true=gaussian_filter(np.where(z < base, soil, 1500 + 9 * z), 1.5),
        start=np.interp(z, [0, 22, 45], [620, 1600, 1900]),
        spacing=1.0,
        sources=_points(2, np.linspace(8, 192, 13)),
        receivers=_points(1.5, np.linspace(5, 195, 64)),
        peak=38,
        duration=0.34,
        band=(22, 55),
        iterations=30,
        bounds=(450, 2400),
        zone={"z": (0, 26), "x": (20, 180)},
        free_surface=True,
    )


def flawed_ring() -> Design:
    """The first phantom, with every flaw but point sources."""
    flaws = Flaws(noise=0.15, noisy=0.03, spike=0.02, clipped=0.02, reversed=3, uneven=True)
    return replace(ring(), known_wavelet=False, flaws=flaws)


TUNING: dict[str, Callable[[], Design]] = {
    "fast-land": fast_land,
    "ring": ring,
    "wide-band": wide_band,
    "flawed-marine": flawed_marine,
    "flawed-land": flawed_land,
    "overthrust": overthrust,
    "flawed-crosswell": flawed_crosswell,
}
HELD_OUT: dict[str, Callable[[], Design]] = {
    "slow-ring": slow_ring,
    "crosswell": crosswell,
    "noisy-land": noisy_land,
    "sea-surface": sea_surface,
    "walkaway": walkaway,
    "weathering": weathering,
    "flawed-ring": flawed_ring,
}


def _public(name: str) -> Path:
    path = Path(os.environ.get("DASKFWI_DATA", "."), name)
    if not path.is_file():
        raise FileNotFoundError(f"Set DASKFWI_DATA to the folder that holds {name}.")
    return path


def _nodes(depth: float, length: float, spacing: float) -> list[NDArray]:
    axes = (spacing * np.arange(round(size / spacing) + 1.0) for size in (depth, length))
    return np.meshgrid(*axes, indexing="ij")


def _points(z: ArrayLike, x: ArrayLike) -> NDArray:
    return np.column_stack(np.broadcast_arrays(z, x)).astype(float)


def _circle(count: int, turn: float) -> NDArray:
    angle = turn + 2 * np.pi * np.arange(count) / count
    return 0.05 + 0.043 * _points(np.sin(angle), np.cos(angle))


def _random_field(shape: tuple[int, ...], widths: tuple[float, float], seed: int) -> NDArray:
    values = gaussian_filter(np.random.default_rng(seed).standard_normal(shape), widths)
    return values / values.std()


def _halved(velocity: NDArray) -> NDArray:
    """Keep every second node, after smoothing the slowness against aliasing."""
    return 1 / gaussian_filter(1 / velocity.astype(float), 0.8)[::2, ::2]


def _smooth_log(velocity: NDArray, cells: float) -> NDArray:
    log = 1 / gaussian_filter1d((1 / velocity).mean(axis=1), cells, mode="nearest")
    return np.tile(log[:, None], velocity.shape[1])
