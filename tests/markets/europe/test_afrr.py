from zoneinfo import ZoneInfo

import pytest

import gridring
from gridring.core.awards import Period, Sale
from gridring.core.storage import Storage
from gridring.markets.europe.stack.services import Stack
from gridring.markets.law import Unit
from tests.support.awards import figures
from tests.support.scoring import Second, block_of

STEP = [0] * 600 + [10_000] * 900 + [0] * 900


def log(path, setpoints_kw, responses_kw):
    rows = (
        f"{n},{a},{b}\n" for n, (a, b) in enumerate(zip(setpoints_kw, responses_kw, strict=True))
    )
    path.write_text("time_s,setpoint_kw,response_kw\n" + "".join(rows))
    return path


@pytest.mark.parametrize(("sign", "way", "other"), [(1, "up", "down"), (-1, "down", "up")])
@pytest.mark.parametrize(
    ("late_s", "gain", "paid_mwh", "short_mwh"),
    [
        (0, 1, 2.5, 0),
        (20, 1, 2.5, 0),
        (0, 1.2, 2.5, 0),
        (120, 1, 2.4588, 0.0379),
        (0, 0.9, 2.25, 0.0831),
        (0, 0, 0, 1.9367),
    ],
)
def test_a_step_of_ten_megawatts(tmp_path, sign, way, other, late_s, gain, paid_mwh, short_mwh):
    setpoints = [sign * kw for kw in STEP]
    responses = [gain * kw for kw in ([0] * late_s + setpoints)[: len(STEP)]]
    score = figures("score", "afrr", log(tmp_path / "log.csv", setpoints, responses))
    found = [round(score[f"{what}_{way}_kwh"] / 1000, 4) for what in ("paid", "short")]
    assert found == [paid_mwh, short_mwh]
    assert score[f"paid_{other}_kwh"] == score[f"short_{other}_kwh"] == 0


def test_a_setpoint_beyond_the_shipped_battery_is_scored_whole(tmp_path):
    large = [8 * kw for kw in STEP]
    score = gridring.score("afrr", log(tmp_path / "log.csv", large, large))
    assert (score.summary["paid_up_kwh"], score.passed) == (20_000, True)


@pytest.mark.parametrize(
    ("fcr", "afrr", "late_s", "passed", "is_short"),
    [
        (1, 1, 0, 1, False),
        (1, 1, 3, 1, False),
        (1, 1, 25, 0, False),
        (0, 1, 0, 0, False),
        (1, 0.9, 0, 0, True),
    ],
)
def test_one_meter_is_scored_for_both_and_neither_hides_the_other(
    fcr, afrr, late_s, passed, is_short
):
    unit = Unit(50, ZoneInfo("UTC"), 10_000, Storage(20_000, 5, 95, 0.95, 0.95))
    unit.awards.take((Period(0, 900, {"fcr": Sale(1000), "afrr-up": Sale(8000)}),))
    scorer = Stack().scorer(unit)

    def called(second):
        return 0.8 * (second >= 0 and second % 450 >= 50)

    def made(second):
        hertz = 50 + 0.04 * (-1) ** (second // 100)
        power_kw = fcr * 5000 * (50 - hertz) + afrr * 10_000 * called(second - late_s)
        return Second(second, hertz, 50, 50, power_kw, signal=called(second))

    scorer.add(block_of(map(made, range(900))))
    score = scorer.score()
    assert (score["quarters_passed"], score["short_up_kwh"] > 0) == (passed, is_short)
