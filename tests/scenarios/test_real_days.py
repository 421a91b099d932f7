"""Whole days of recorded frequency, scored again here by code that shares nothing with ours."""

from itertools import pairwise

import pytest

from tests.support.data import column, frequency_file, recording
from tests.support.virtual import simulation, unit_figures

US, NORDIC = "clean/us-day-60hz.csv", "clean/nordic-day-on-60hz.csv"
KNEES_HZ = (59.5, 59.75, 59.98, 60.02, 60.25, 60.5)
UPPER, LOWER = (100, 48, 9, 9, -48, -100), (100, 48, -9, -9, -48, -100)


def edge(values, frequency_hz):
    for (a_hz, a), (b_hz, b) in pairwise(zip(KNEES_HZ, values, strict=True)):
        if a_hz <= frequency_hz <= b_hz:
            return a + (b - a) * (frequency_hz - a_hz) / (b_hz - a_hz)
    raise AssertionError("these days stay inside the pause thresholds")


def worst_distance(trace):
    worst, powers_kw = 0, column(trace, "bess1.power_kw")
    for second, frequency_hz in enumerate(column(trace, "frequency_hz")[:-1]):
        hour = second // 3600 % 24
        shift = -50 if hour < 4 else 50 if 16 <= hour < 20 else 0
        lower, upper = (max(-100, min(100, edge(e, frequency_hz) + shift)) for e in (LOWER, UPPER))
        output = powers_kw[second + 1] / 50
        worst = max(worst, lower - output, output - upper)
    return worst


def run_days(topology, days, tmp_path):
    values = [value for day in days for value in column(recording(day), "frequency_hz")]
    run = simulation(topology, frequency_file(tmp_path / "days.csv", values))
    with run.recorder.writing(tmp_path, live=False):
        run.run_until(len(values))
    assert run.recorder.figures()["violations"] == 0
    return unit_figures(run)


@pytest.mark.parametrize("days", [(US, NORDIC), (NORDIC, US)])
@pytest.mark.long
def test_edreg_delivers_the_whole_awarded_schedule(days, tmp_path):
    figures = run_days("edreg", days, tmp_path)
    assert figures["score"]["sbspm_min"] == 100
    assert figures["score"]["scored_s"] == len(days) * 86_400 - 1
    assert 5 < figures["soc_min_pct"] < figures["soc_max_pct"] < 95
    assert worst_distance(tmp_path / "trace.csv") < 0.01
    stored_kwh = 0.95 * figures["charged_kwh"] - figures["discharged_kwh"] / 0.95
    assert stored_kwh / 125 == pytest.approx(figures["soc_end_pct"] - 10, abs=0.05)


@pytest.mark.long
def test_banded_is_perfect_against_its_cut_shift_and_fails_the_awarded_one(tmp_path):
    score = run_days("edreg-banded", (US,), tmp_path)["score"]
    assert (score["protected_sbspm_min"], score["sbspm_min"]) == (100, 59)
    assert 100 - worst_distance(tmp_path / "trace.csv") == pytest.approx(59, abs=0.5)
    powers_kw = column(tmp_path / "trace.csv", "bess1.power_kw")
    cut_s = next(second for second in range(1, 4 * 3600) if powers_kw[second] > -1500)
    assert column(tmp_path / "trace.csv", "bess1.soc_pct")[cut_s] == pytest.approx(85, abs=0.05)
