from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from gridring.core.daily_windows import Window
from gridring.markets.law import Situation
from gridring.markets.taipower.award_schedule import AwardSchedule
from gridring.markets.taipower.services import DReg, EDReg
from gridring.markets.taipower.shift_pause import PauseRule
from tests.support.laws import HOUR, MIDNIGHT, REFERENCE_SHIFT, at, unit


def law(service, memory=None, now_s=0, **facts):
    return service.law(unit(**facts), memory or {}, now_s, MIDNIGHT + now_s)


def all_day(power_kw, **settings):
    return EDReg(shift=(Window("00:00", "24:00", power_kw),), strategy="banded", **settings)


@pytest.mark.parametrize(
    ("frequency_hz", "lowest_mw", "highest_mw"),
    [
        (59.99, 2.1, 3.9),
        (59.90, 4.08, 5.26),
        (59.85, 5.32, 6.10),
        (59.80, 6.56, 6.95),
        (59.75, 7.8, 7.8),
        (59.60, 10, 10),
        (59.50, 10, 10),
    ],
)
def test_a_10_mw_award_with_a_3_mw_shift(frequency_hz, lowest_mw, highest_mw):
    edreg = law(all_day(3000), power_kw=10_000)
    assert edreg.decide(at(0, frequency_hz, 50)) == pytest.approx(1000 * lowest_mw, abs=5)
    assert edreg.decide(at(0, frequency_hz, 90)) == pytest.approx(1000 * highest_mw, abs=5)


@pytest.mark.parametrize(
    ("frequency_hz", "ratio"),
    [(60.02, -0.59), (59.98, -0.59), (59.97, -0.5652), (59.96, -0.5404), (59.95, -0.5157)],
)
def test_banded_output_while_charging_from_10_percent(frequency_hz, ratio):
    banded = law(EDReg(shift=REFERENCE_SHIFT, strategy="banded"))
    assert banded.decide(at(0, frequency_hz, 10)) / 5000 == pytest.approx(ratio, abs=5e-5)


@pytest.mark.parametrize(("soc_pct", "power_kw"), [(82.5, -450), (82.6, 0), (87.5, 0), (87.6, 450)])
def test_banded_picks_an_edge_by_soc(soc_pct, power_kw):
    assert law(DReg(strategy="banded")).decide(at(0, 60, soc_pct)) == pytest.approx(power_kw)


@pytest.mark.parametrize(
    ("shift_kw", "story"),
    [
        (-2500, [(84.9, True), (85, False), (80, False), (79.9, True), (84, True)]),
        (2500, [(10.1, True), (10, False), (15, False), (15.1, True), (11, True)]),
    ],
)
def test_banded_cuts_and_resumes_a_shift(shift_kw, story):
    banded = law(all_day(shift_kw))
    assert [(soc, abs(banded.decide(at(0, 60, soc))) > 1000) for soc, _ in story] == story


def test_a_cut_is_remembered():
    first = law(all_day(-2500))
    first.decide(at(0, 60, 85))
    assert law(all_day(-2500), first.memory).decide(at(1, 60, 83)) == 0


@pytest.mark.parametrize("extreme_hz", [59.5, 60.5, 59.1])
def test_the_shift_pauses_until_900_s_after_the_last_extreme_reading(extreme_hz):
    edreg = law(all_day(2500))
    edreg.decide(at(10, extreme_hz))
    edreg.decide(at(50.7, extreme_hz))
    assert edreg.decide(at(949.9)) == -450
    assert "paused" in edreg.reason
    assert edreg.decide(at(950)) == 2050


def test_no_pause_just_inside_the_thresholds():
    edreg = law(all_day(2500))
    edreg.decide(at(0, 59.501))
    edreg.decide(at(1, 60.499))
    assert edreg.decide(at(2)) == 2050


@pytest.mark.parametrize(
    ("extreme_hz", "shift_kw", "power_kw"),
    [(59.5, 2500, 2050), (59.5, -2500, -450), (60.5, 2500, -450), (60.5, -2500, -2950)],
)
def test_pausing_only_a_shift_that_opposes_the_frequency(extreme_hz, shift_kw, power_kw):
    edreg = law(all_day(shift_kw, pause=PauseRule(applies_to="opposing")))
    edreg.decide(at(0, extreme_hz))
    assert edreg.decide(at(1)) == power_kw


@pytest.mark.parametrize("jump_s", [HOUR, -HOUR])
def test_a_clock_step_neither_ends_nor_stretches_a_pause(jump_s):
    edreg = law(all_day(2500))
    edreg.decide(at(0, 59.4))
    assert edreg.decide(Situation(899, MIDNIGHT + 899 + jump_s, 60, 50)) == -450
    assert edreg.decide(Situation(900, MIDNIGHT + 900 + jump_s, 60, 50)) == 2050


def test_an_order_replaces_the_shift():
    assert law(all_day(2500)).decide(at(0, ordered_kw=-1000)) == -1450


def test_each_hour_has_its_own_award():
    dreg = law(DReg(award_kw=(1000.0, 0.0, *[5000.0] * 22)))
    assert [dreg.decide(at(hour * HOUR, 59.7)) for hour in range(3)] == [1000, 0, 5000]


def test_a_window_can_run_through_midnight():
    schedule = AwardSchedule(ZoneInfo("Asia/Taipei"), [10] * 24, [Window("23:45", "00:15", 7)])
    assert [schedule.terms_kw(MIDNIGHT + s)[1] for s in (-901, -900, 899, 900)] == [0, 7, 7, 0]


@pytest.mark.parametrize(("month", "day", "quarters"), [(3, 30, 0), (6, 1, 4), (10, 26, 8)])
def test_a_schedule_follows_the_wall_clock_through_daylight_saving(month, day, quarters):
    zone = ZoneInfo("Europe/Berlin")
    schedule = AwardSchedule(zone, [10] * 24, [Window("02:00", "03:00", 1)])
    start = datetime(2025, month, day, tzinfo=zone).timestamp()
    assert sum(schedule.terms_kw(start + 900 * q)[1] for q in range(40)) == quarters


def test_lookahead_fills_before_a_discharge_and_empties_before_a_charge():
    edreg = law(EDReg(shift=REFERENCE_SHIFT))
    assert edreg.decide(at(15 * HOUR, soc_pct=80)) == pytest.approx(-350)
    assert edreg.decide(at(23 * HOUR, soc_pct=30)) == pytest.approx(350)


def test_lookahead_with_no_shift_rests_at_half_full():
    assert law(DReg()).decide(at(0, soc_pct=50)) == 0


def test_a_schedule_that_cannot_fit_is_warned_of_before_it_starts():
    service = EDReg(shift=(Window("16:00", "22:00", 2500),))
    edreg = law(service)
    edreg.decide(at(HOUR))
    # 15 h at 350 kW bring SoC to 89.9 %, which lasts for 4.7 h at 2150 kW.
    assert "2500 kW will not fit: SoC reaches its floor before 20:45" in edreg.warning
    assert list(service.warnings(unit(), 50, MIDNIGHT + HOUR)) == [edreg.warning]


def test_the_reference_schedule_fits_from_10_percent_and_not_from_50():
    service = EDReg(shift=REFERENCE_SHIFT)
    assert list(service.warnings(unit(), 10, MIDNIGHT)) == []
    assert "ceiling" in next(service.warnings(unit(), 50, MIDNIGHT))
