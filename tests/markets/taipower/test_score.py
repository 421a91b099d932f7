from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from gridring.core.daily_windows import Window
from gridring.markets.taipower.hourly_rates import ScoringRules
from gridring.markets.taipower.services import DReg, EDReg
from tests.support.laws import HOUR, MIDNIGHT, unit
from tests.support.scoring import Second, block_of

CHARGING = (Window("00:00", "04:00", -2500),)


def scored(service, seconds, start=MIDNIGHT, **facts):
    """Each second is its frequency, the power that answered it, and perhaps the SoC."""
    scorer = service.scorer(unit(**facts))
    scorer.add(
        block_of(
            Second(start + index, frequency_hz, *(soc or [50]) * 2, power_kw)
            for index, (frequency_hz, power_kw, *soc) in enumerate(seconds)
        )
    )
    return scorer


@pytest.mark.parametrize(
    ("frequency_hz", "power_kw", "points"),
    [
        (60.0, 450, 100),
        (60.0, 475, 100),  # 99.5 rounds up,
        (60.0, 525, 99),  # and so does 98.5.
        (60.0, 526, 98),
        (60.0, -950, 90),
        (59.5, 0, 0),
        (None, 0, 0),
        (6553.5, -5000, 0),
    ],
)
def test_a_second_loses_its_distance_from_the_band(frequency_hz, power_kw, points):
    assert scored(EDReg(), [(frequency_hz, power_kw)]).score()["sbspm_min"] == points


def test_the_band_moves_with_the_shift_and_stops_at_the_award():
    assert scored(EDReg(shift=CHARGING), [(60.0, 0)]).score()["sbspm_min"] == 59
    assert scored(EDReg(shift=CHARGING), [(60.4, -5000)]).score()["sbspm_min"] == 100


@pytest.mark.parametrize(("bad_s", "rate", "index"), [(3, 100, 1), (4, 0, -1)])
def test_three_bad_seconds_cost_nothing_and_four_cost_the_hour(bad_s, rate, index):
    scorer = scored(DReg(), [(60, 0)] * 5 + [(59.5, 0)] * bad_s + [(60, 0)] * 5)
    score = scorer.score()
    assert (score["hourly_rate_min"], score["quality_index_min"]) == (rate, index)
    assert (score["sbspm_min"], score["below_100_s"]) == (0, bad_s)
    assert score["sbspm_mean"] == pytest.approx(1000 / (10 + bad_s), abs=1e-4)
    assert scorer.verdict().passed is (rate == 100)


def test_the_rolling_window_runs_across_the_hour():
    seconds = [(60, 0)] * 4 + [(59.5, 0)] * 4
    periods = scored(DReg(), seconds, MIDNIGHT + HOUR - 6).verdict().periods
    assert [period["Rate"] for period in periods] == [100, 0]


@pytest.mark.parametrize(
    ("rate", "index"),
    [(95, 1), (94, 0.8), (93, 0.6), (92, 0.4), (91, 0.2), (90, 0), (70, 0), (69, -1)],
)
def test_quality_index(rate, index):
    assert ScoringRules().quality_index(rate) == index


def test_a_paused_shift_is_not_owed():
    seconds = [(59.5, 5000)] + [(60, 0)] * 899 + [(60, -2500)]
    assert scored(EDReg(shift=CHARGING), seconds).score()["sbspm_min"] == 100


def test_an_hour_with_no_award_is_not_scored():
    score = scored(DReg(award_kw=0.0), [(59.5, 0)] * 5).score()
    assert (score["scored_s"], score["sbspm_min"]) == (0, None)


@pytest.mark.parametrize(
    ("soc_pct", "power_kw", "awarded", "protected"),
    [
        (86, 0, 59, 100),
        (86, -2500, 100, 59),
        (84, 0, 59, 59),
        (85, 0, 59, 100),
        (85, -2500, 100, 100),
    ],
)
def test_a_cut_shift_is_scored_both_ways(soc_pct, power_kw, awarded, protected):
    score = scored(EDReg(shift=CHARGING, strategy="banded"), [(60, power_kw, soc_pct)]).score()
    assert (score["sbspm_min"], score["protected_sbspm_min"]) == (awarded, protected)


def test_the_hour_that_daylight_saving_repeats_is_two_hours():
    start = datetime(2025, 11, 2, 1, tzinfo=ZoneInfo("America/New_York")).timestamp()
    scorer = scored(DReg(), [(60, 0)] * (HOUR + 5), start, zone="America/New_York")
    assert len(scorer.verdict().periods) == 2
