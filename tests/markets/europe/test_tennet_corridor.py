"""FCR's corridor, on outputs that a test makes up."""

from datetime import UTC
from itertools import pairwise

import pytest

from gridring.core.storage import Storage
from gridring.markets.europe.fcr.services import Fcr
from gridring.markets.law import Situation, Unit
from gridring.simulation.plant.grid_frequency import SeededGrid
from tests.support.cases import long
from tests.support.data import column, recording
from tests.support.scoring import Second, block_of

UNIT = Unit(50, UTC, 1250, Storage(1250, 5, 95, 0.95, 0.95))
_GRID = SeededGrid(50, 0.03, 4)
HOUR_HZ = [_GRID.frequency_hz(second) for second in range(3601)]


def line_kw(hertz):
    return 0 if abs(round(hertz - 50, 6)) <= 0.01 else max(-1000, min(1000, 5000 * (50 - hertz)))


def scored(output_kw, frequencies_hz=HOUR_HZ):
    """`output_kw` gives the power at a second, or None."""
    scorer = Fcr(award_kw=1000).scorer(UNIT)
    scorer.add(
        block_of(
            Second(at, hertz, 50, 50, output_kw(at + 1), end_frequency_hz=end_hz)
            for at, (hertz, end_hz) in enumerate(pairwise(frequencies_hz))
        )
    )
    return scorer


def late(by_s, frequencies_hz=HOUR_HZ, share=1):
    return lambda second: share * line_kw(frequencies_hz[max(0, second - by_s)])


@pytest.mark.parametrize("by_s", [long(0), long(1), 2, 3])
def test_an_exact_response_up_to_two_seconds_late_passes_everywhere_on_a_real_day(by_s):
    day_hz = column(recording("frequency/50hz_ce_netzfrequenzmessung_2024-08-26.csv"), "frequency")
    score = scored(late(by_s, day_hz), day_hz).score()
    assert (score["corridor_pct"], score["quarters_passed"], score["quarters"]) == (100, 96, 96)
    assert score["slope_min"] >= 0.9
    assert (score["availability_pct"] == 100) == (by_s < 2)


@pytest.mark.parametrize(("share", "passed"), [(0.85, 0), (0.91, 4), (1.29, 4), (1.35, 0), (0, 0)])
def test_the_slope_must_be_from_0_9_to_1_3(share, passed):
    scorer = scored(late(1, share=share))
    score = scorer.score()
    assert (score["slope_min"], score["quarters_passed"]) == (pytest.approx(share), passed)
    assert (scorer.verdict().passed, bool(scorer.losing())) == (bool(passed), not passed)


@pytest.mark.parametrize("given_kw", [440, None], ids=["short", "no data"])
@pytest.mark.parametrize(("for_s", "passed"), [(44, 1), (45, 0)])
def test_a_quarter_hour_fails_from_45_s_of_under_delivery(given_kw, for_s, passed):
    score = scored(lambda s: given_kw if 100 <= s < 100 + for_s else 500, [49.9] * 901).score()
    assert score["quarters_passed"] == passed
    assert score["corridor_pct"] == pytest.approx(100 - for_s / 9, abs=1e-4)


def test_over_delivery_is_outside_the_corridor_and_fails_no_quarter():
    score = scored(lambda _: 560, [49.9] * 901).score()
    assert (score["corridor_pct"], score["quarters_passed"], score["error_mean_pct"]) == (0, 1, 6)


@pytest.mark.parametrize(("ramp_s", "is_inside"), [(30, True), (40, False)])
def test_a_step_has_thirty_seconds(ramp_s, is_inside):
    def ramp_kw(second):
        return 1000 * min(1, max(0, second - 100) / ramp_s)

    score = scored(ramp_kw, [50] * 100 + [49.8] * 801).score()
    assert (score["corridor_pct"] == 100) == is_inside


@pytest.mark.parametrize(
    ("stopped", "hertz", "switch", "trades"),
    [
        (False, 50, False, True),
        (True, 50, False, False),
        (False, 49.7, False, False),
        (False, 49.7, True, True),
    ],
)
def test_no_base_point_is_announced_under_a_stop_or_in_an_alert(stopped, hertz, switch, trades):
    law = Fcr(award_kw=1000, manage_in_alert=switch).law(UNIT, {}, 0, 0)
    law.decide(Situation(0, 886, hertz, 35, stopped=stopped))
    assert bool(law.announced) == trades


def test_auxiliaries_are_bought_ahead():
    def traded_kw(auxiliary_kw):
        law = Fcr(award_kw=1000).law(UNIT, {}, 0, 0)
        law.decide(Situation(0, 885, 50, 45, auxiliary_kw=auxiliary_kw))
        return law.announced[0][1]

    assert traded_kw(0) - traded_kw(10) == pytest.approx(10 * 2715 / 900 / 0.95**2, abs=0.2)


@pytest.mark.parametrize(("energy_kwh", "is_warned"), [(1018, True), (1019, False)])
def test_under_0_917_usable_mwh_for_each_mw_is_warned_of(energy_kwh, is_warned):
    unit = Unit(50, UTC, 1250, Storage(energy_kwh, 5, 95, 0.95, 0.95))
    assert any("Germany" in it for it in Fcr(award_kw=1000).warnings(unit, 50, 0)) == is_warned
