"""Standard linear solids against the definition of Q and Kjartansson's constant-Q dispersion."""

import numpy as np
import pytest

from daskfwi.waves.rock.attenuation import constant_q


@pytest.mark.parametrize(
    ("band", "count"), [((12, 22), 1), ((3, 20), 2), ((2, 80), 3), ((1e5, 6e5), 2)]
)
def test_q_is_constant_over_the_band_at_every_node(band, count):
    q = np.exp(np.random.default_rng(0).uniform(np.log(10), np.log(1000), (6, 50)))
    solids = constant_q(q, band)
    assert solids.strengths.shape == (count, *q.shape)
    assert solids.strengths.min() >= 0
    for frequency in np.geomspace(*band, 97):
        modulus = solids.modulus(frequency)
        np.testing.assert_allclose(modulus.real / modulus.imag, q, rtol=0.05)


@pytest.mark.parametrize("q", [5, 10, 100])
def test_velocities_hold_at_the_reference_and_disperse_as_constant_q_demands(q):
    solids = constant_q(q, (3, 30))
    for frequency, tolerance in ((8, 1e-12), (4, 0.04 / q), (24, 0.04 / q)):
        velocity = 1 / np.real((solids.unrelaxed(8) * solids.modulus(frequency)) ** -0.5)
        expected = (frequency / 8) ** (np.arctan(1 / q) / np.pi)
        assert velocity == pytest.approx(expected, rel=tolerance)


def test_infinite_q_is_lossless_and_a_band_may_start_at_zero():
    solids = constant_q([np.inf, 20], (0, 10))
    assert solids.modulus(5)[0] == solids.unrelaxed(5)[0] == 1
    assert solids.modulus(0.2)[1].real / solids.modulus(0.2)[1].imag == pytest.approx(20, rel=0.05)


@pytest.mark.parametrize("q", [0, -5, np.nan])
def test_q_must_be_positive(q):
    with pytest.raises(ValueError, match="Q must be positive"):
        constant_q([30, q], (3, 10))
