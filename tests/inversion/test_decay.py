"""The gain with offset that L-BFGS forgives a shot."""

import numpy as np
import pytest

from daskfwi.inversion.data.decay import offset_gain
from daskfwi.inversion.data.gathers import Gather


def fitted(offsets, gain, predicted, components=None):
    receivers = np.column_stack([0 * offsets, offsets])
    components = np.zeros(len(offsets), int) if components is None else components
    observed = gain[:, None] * predicted
    gather = Gather(
        np.zeros(2), receivers, components, np.arange(len(offsets)), observed, 1 + 0 * observed
    )
    return offset_gain(gather, predicted, predicted)[:, 0]


@pytest.mark.parametrize("seed", range(5))
def test_each_components_gain_is_recovered_in_any_unit(seed):
    rng = np.random.default_rng(seed)
    offsets, components = rng.uniform(0.1, 1, 40), rng.integers(0, 2, 40)
    gain = np.where(components, 1.2 - 0.7 * np.sqrt(offsets), 0.5 + np.sqrt(offsets))
    length, amplitude = 10.0 ** rng.uniform(-3, 4), 10.0 ** rng.uniform(-12, 12)
    predicted = amplitude * rng.normal(size=(40, 30))
    assert fitted(length * offsets, gain, predicted, components) == pytest.approx(gain)


def test_reversed_traces_are_not_rewarded():
    predicted = np.random.default_rng(0).normal(size=(10, 30))
    assert fitted(np.arange(1.0, 11), -np.ones(10), predicted) == pytest.approx(0.2)


def test_equal_offsets_and_silent_predictions():
    predicted = np.array([[1.0, 2], [3, -1], [0, 0]])
    assert fitted(np.full(3, 50.0), np.full(3, 2.0), predicted) == pytest.approx([2, 2, 1])
