import pytest
from hypothesis import given
from hypothesis.strategies import floats, sampled_from

from gridring.markets.taipower.envelope import CURVES, Envelope


@pytest.mark.parametrize(
    ("curve", "frequency_hz", "lower", "upper"),
    [
        ("dreg0.5", 59.99, -9, 9),
        ("dreg0.5", 59.90, 10.83, 22.57),
        ("dreg0.5", 59.85, 23.22, 31.04),
        ("dreg0.5", 59.80, 35.61, 39.52),
        ("dreg0.5", 59.75, 48, 48),
        ("dreg0.5", 59.60, 79.2, 79.2),
        ("dreg0.5", 59.50, 100, 100),
        ("dreg0.5", 58.00, 100, 100),
        ("dreg0.25", 59.86, 52, 52),
        ("dreg0.25", 59.75, 100, 100),
        ("dreg0.25", 59.92, 21.5, 30.5),
    ],
)
def test_edges_and_their_mirror_above_60_hz(curve, frequency_hz, lower, upper):
    edges_pct = Envelope(CURVES[curve]).edges_pct
    assert edges_pct(frequency_hz) == pytest.approx((lower, upper), abs=0.005)
    assert edges_pct(120 - frequency_hz) == pytest.approx((-upper, -lower), abs=0.005)


@given(sampled_from(sorted(CURVES)), floats(59, 61), floats(-1, 1), floats(0, 20))
def test_output_never_leaves_the_band(curve, frequency_hz, lean, margin_pct):
    envelope = Envelope(CURVES[curve])
    lower, upper = envelope.edges_pct(frequency_hz)
    assert lower - 1e-9 <= envelope.output_pct(frequency_hz, lean, margin_pct) <= upper + 1e-9
