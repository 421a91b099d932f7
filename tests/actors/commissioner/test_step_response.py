"""The fit of a unit's response, on samples worked out here in closed form."""

import math
from itertools import pairwise
from random import Random

import pytest

from actors.commissioner import step_response

LEVELS_KW = [0, 140, -140, 570, 0, -570, 0, *[570, -570] * 4]


def through_two_lags(setpoints, at_s):
    """0.7 s dead, then two lags of 0.25 s."""
    power_kw = 0
    for (_, before_kw), (from_s, after_kw) in pairwise(setpoints):
        lags = max(0, at_s - from_s - 0.7) / 0.25
        power_kw += (after_kw - before_kw) * (1 - (1 + lags) * math.exp(-lags))
    return power_kw


@pytest.mark.parametrize("seed", range(5))
def test_a_unit_that_moves_unlike_the_model_gets_its_own_gain_and_noise(seed):
    random = Random(seed)
    setpoints = [(4.2 * n + random.uniform(0, 0.5), kw) for n, kw in enumerate(LEVELS_KW)]
    times_s = [0.6 * n for n in range(1, 105)]
    samples = [
        (at_s, 0.978 * through_two_lags(setpoints, at_s) - 21 + random.gauss(0, 1))
        for at_s in times_s
    ]
    found = step_response.fit(setpoints, samples)
    assert found.gain == pytest.approx(0.978, rel=0.002)
    assert found.noise_kw < 1.6
    assert len(found.fitted_kw) == len(samples)
