from datetime import UTC

import pytest

from gridring.core.storage import Storage
from gridring.markets.europe.fcr.alert_state import GridState
from gridring.markets.europe.fcr.services import Droop, Fcr
from gridring.markets.law import Situation, Unit

UNIT = Unit(50, UTC, 1250, Storage(1250, 5, 95, 0.95, 0.95))


def output_kw(service, frequency_hz, soc_pct=50):
    return service.law(UNIT, {}, 0, 0).decide(Situation(0, 0, frequency_hz, soc_pct))


@pytest.mark.parametrize(
    ("frequency_hz", "power_kw"), [(50.01, 0), (49.99, 0), (49.989, 55), (50.1, -500), (49.7, 1000)]
)
def test_the_line_passes_through_50_hz_outside_the_dead_band(frequency_hz, power_kw):
    assert output_kw(Fcr(award_kw=1000), frequency_hz) == pytest.approx(power_kw)


@pytest.mark.parametrize(
    ("frequency_hz", "soc_pct", "power_kw"),
    [(49.992, 70, 40), (49.992, 40, 0), (50.008, 40, -40), (49.9, 70, 600), (49.9, 40, 500)],
)
def test_the_switches_act_only_towards_the_middle(frequency_hz, soc_pct, power_kw):
    service = Fcr(award_kw=1000, use_dead_band=True, over_fulfil=True)
    assert output_kw(service, frequency_hz, soc_pct) == pytest.approx(power_kw)


@pytest.mark.parametrize(
    ("curve", "points"),
    [
        ("dynamic-containment", {49.99: 0, 49.8: 5, 49.65: 52.5, 50.6: -100}),
        ("dynamic-moderation", {50.015: 0, 50.1: -5, 49.8: 100}),
        ("dynamic-regulation", {49.985: 0, 49.8925: 50, 50.2: -100}),
        ("fcr-n", {50: 0, 49.95: 50, 50.2: -100}),
        ("fcr-d-up", {49.9: 0, 49.7: 50, 50.5: 0}),
        ("fcr-d-down", {49.5: 0, 50.3: -50, 50.5: -100}),
        (((-0.1, 80), (0.1, -20)), {50: 30}),
    ],
)
def test_the_other_curves(curve, points):
    service = Droop(award_kw=100, curve=curve)
    assert {hz: output_kw(service, hz) for hz in points} == pytest.approx(points)


@pytest.mark.parametrize(
    ("deviation_hz", "after_s"),
    [(0.05, None), (0.051, 900), (-0.1, 900), (0.101, 300), (0.2, 300), (-0.201, 0)],
)
def test_when_an_alert_begins(deviation_hz, after_s):
    state = GridState(300, None)
    seconds = (s for s in range(2000) if state.observe(deviation_hz, 50, s) and state.alert)
    assert next(seconds, None) == after_s


def test_a_break_starts_the_count_again_and_an_alert_ends_only_within_50_mhz():
    state, alerts = GridState(300, None), []
    for second, deviation_hz in enumerate([0.06] * 899 + [0.05] + [0.06] * 899 + [0.3, 0.06, 0.05]):
        state.observe(deviation_hz, 50, second)
        alerts.append(state.alert)
    assert (any(alerts[:-3]), alerts[-3:]) == (False, [True, True, False])


def test_a_reversal_starts_from_the_present_weight_and_leaving_needs_both_conditions():
    state, weights = GridState(300, (10, 90)), []
    stages = (
        [(0.3, 91)] * 151
        + [(0.0, 91)] * 30
        + [(0.3, 80)] * 30
        + [(0.0, 80)] * 61
        + [(0.3, 91)] * 31
    )
    for second, (deviation_hz, soc_pct) in enumerate(stages):
        state.observe(deviation_hz, soc_pct, second)
        weights.append(300 * state.weight)
    assert [weights[s] for s in (150, 210, 271, 302)] == pytest.approx([150, 210, 151, 180])
