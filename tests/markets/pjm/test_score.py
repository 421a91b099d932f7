from datetime import UTC

import pytest

from gridring.markets.pjm.score import Prices, RegulationScorer
from gridring.simulation.plant.regulation_signal import SeededSignal
from tests.support.scoring import Second, block_of

_SOURCE = SeededSignal(1)
SIGNAL = [_SOURCE.signal(second) for second in range(7200)]


def score(response, signal=SIGNAL, rules="2017", prices=None):
    scorer = RegulationScorer(2000, UTC, rules, prices)
    scorer.add(
        block_of(
            Second(3600 + at, None, 50, 50, 100 + 2000 * response(at), None, 100, value)
            for at, value in enumerate(signal)
        )
    )
    return scorer.score()


def parts(figures):
    return [figures[key] for key in ("accuracy", "delay", "precision", "performance")]


def test_a_perfect_follower_scores_1_also_where_the_signal_rests():
    resting = [-1.0] * 900 + SIGNAL[:2700]
    assert parts(score(SIGNAL.__getitem__)) == parts(score(resting.__getitem__, resting)) == [1] * 4


def test_ten_seconds_of_delay_are_free():
    assert parts(score(lambda s: SIGNAL[max(s - 10, 0)])) == pytest.approx([1] * 4, abs=0.001)


def test_a_late_follower_loses_delay_and_precision():
    accuracy, delay, precision, _ = parts(score(lambda s: SIGNAL[max(s - 60, 0)]))
    assert (accuracy, delay) == pytest.approx((1, 250 / 300), abs=0.025)
    assert precision < 0.6


def test_a_scaled_follower_loses_only_precision():
    figures = score(lambda s: 0.8 * SIGNAL[s])
    assert parts(figures)[:2] == [1, 1]
    assert 0.8 <= figures["precision"] < 0.86
    square = [1.0 if second // 100 % 2 else -1.0 for second in range(3600)]
    figures = score(lambda s: 0.8 * square[s], square, rules="2025")
    assert (figures["precision"], figures["performance"]) == pytest.approx((0.8, 0.8))


def test_a_dead_follower_earns_nothing():
    figures = score(
        lambda s: 0, [-1.0] * 900 + SIGNAL, prices=Prices(rmccp=9, rmpcp=9, rega_mileage=5)
    )
    assert (figures["accuracy"], figures["delay"], figures["credit"]) == (0, 0, 0)
    assert figures["performance"] < 0.1


@pytest.mark.parametrize(("rega_mileage", "ratio"), [(7, 10), (0, 700)])
def test_mileage_and_credit(rega_mileage, ratio):
    square = [1.0 if second // 100 % 2 else -1.0 for second in range(3600)]
    prices = Prices(rmccp=(0, 20, *[0] * 22), rmpcp=3, rega_mileage=rega_mileage)
    figures = score(square.__getitem__, square, prices=prices)
    assert (figures["mileage"], figures["credit"]) == pytest.approx((70, 2 * (20 + ratio * 3)))


def test_under_the_rules_of_2025_ten_seconds_of_delay_are_free_too():
    figures = score(lambda s: SIGNAL[max(s - 10, 0)], rules="2025")
    assert figures["performance"] == pytest.approx(1, abs=0.001)


@pytest.mark.parametrize(("share", "credit"), [(0.95, 5.0667), (0.24, 0)])
def test_the_credit_of_five_minutes_in_2025_against_historic_mileage(share, credit):
    square = [1.0 if second // 100 % 2 else -1.0 for second in range(300)]
    prices = Prices(rmccp=30, rmpcp=2, historic_mileage=48)
    figures = score(lambda s: share * square[s], square, "2025", prices)
    assert (figures["performance"], figures["credit"]) == pytest.approx((share, credit))


@pytest.mark.parametrize("rules", ["2017", "2025"])
@pytest.mark.parametrize("power_kw", [None, 0], ids=["no output", "no signal"])
def test_a_second_with_no_data_counts_as_failed(rules, power_kw):
    scorer = RegulationScorer(2000, UTC, rules, None)
    for at, value in enumerate(SIGNAL[:3600]):
        scorer.add(block_of([Second(3600 + at, None, 50, 50, 2000 * value, signal=value)]))
        assert scorer.losing() is None
    scorer.add(block_of(Second(at, None, 50, 50, power_kw) for at in range(7200, 10_800)))
    assert (scorer.score()["performance"], scorer.score()["performance_min"]) == (0.5, 0)
    assert scorer.losing()
