"""The services on the typical and the poor plant, through whole days of real recordings."""

from statistics import linear_regression

import pytest

from gridring.simulation.runs.build_scenario import prepare
from gridring.simulation.runs.virtual_run import Simulation
from gridring.site.topology.load import load
from tests.scenarios.test_fcr import DAY, DIRTY_DAY
from tests.scenarios.test_real_days import NORDIC, US, worst_distance
from tests.support.cases import long
from tests.support.data import column, recording
from tests.support.virtual import Registers, Stage, simulation, unit_figures

REGD = "pjm/regd_2020-07_day{}_converted.csv"


def day(topology, name, realism, folder, *more):
    """Gives the score, and the text of each alarm. A score that was ever being lost is one too."""
    kind = "signal" if topology == "regd" else "frequency"
    config = load(topology, [f"plant.realism={realism}", *more], [f"{kind}={recording(name)}"])
    run, losses = Simulation(config, scenario := prepare(config, 0)), set()
    with run.recorder.writing(folder, live=False):
        for second in range(0, scenario.length_s + 2, 2):
            run.run_until(min(second, scenario.length_s))
            if topology != "fcr" or not second % 10:
                losses.add(run.recorder.summary.awards["bess1"].scorer.losing())
    assert run.recorder.figures()["violations"] == 0
    alarms = {line.text for line in run.fleet.log if line.level != "info"}
    return unit_figures(run)["score"], alarms | losses - {None}


@pytest.mark.long
@pytest.mark.parametrize("name", [US, NORDIC])
def test_edreg_has_an_hourly_rate_of_100(name, tmp_path):
    score, alarms = day("edreg", name, "typical", tmp_path)
    assert (score["hourly_rate_min"], alarms) == (100, set())
    assert 100 - worst_distance(tmp_path / "trace.csv") == pytest.approx(
        score["sbspm_min"], abs=0.5
    )


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "award_kw", "rate"), [(US, 5000, 100), (NORDIC, 5000, 97), (NORDIC, 4800, 100)]
)
def test_so_has_dreg_unless_its_whole_rating_is_due_at_the_meter(name, award_kw, rate, tmp_path):
    score, alarms = day(
        "dreg", name, "typical", tmp_path, f"units.bess1.service.award_kw={award_kw}"
    )
    assert (score["hourly_rate_min"], alarms) == (rate, set())


@pytest.mark.long
@pytest.mark.parametrize(("name", "quarters"), [(DAY, 96), (DIRTY_DAY, 95)])
def test_fcr_passes_every_quarter_hour(name, quarters, tmp_path):
    score, alarms = day("fcr", name, "typical", tmp_path)
    assert (score["quarters"], score["quarters_passed"], alarms) == (quarters, quarters, set())
    assert (score["error_mean_pct"] < 1, score["min_activation_s"] >= 900) == (True, True)
    # Again from the trace, by code that shares nothing with the scorer.
    hertz, powers_kw, bases_kw = (
        column(tmp_path / "trace.csv", it)
        for it in ("frequency_hz", "bess1.power_kw", "bess1.base_kw")
    )
    owed_kw = [5000 * (50 - it) * (abs(it - 50) > 0.0100001) for it in hertz[:-1]]
    given_kw = [power - base for power, base in zip(powers_kw[1:], bases_kw[1:], strict=True)]
    errors_kw = [abs(given - owed) for given, owed in zip(given_kw, owed_kw, strict=True)]
    assert sum(errors_kw) / len(errors_kw) / 10 < 1
    # In the dead band, the score takes anything from nothing to the line for right.
    ends_kw = [sorted((owed, 5000 * (50 - it))) for it, owed in zip(hertz, owed_kw, strict=False)]
    errors_kw = [
        max(low - it, it - high, 0) for it, (low, high) in zip(given_kw, ends_kw, strict=True)
    ]
    assert sum(errors_kw) / len(errors_kw) / 10 == pytest.approx(score["error_mean_pct"], abs=0.001)
    assert linear_regression(owed_kw, given_kw).slope == pytest.approx(1, abs=0.01)


@pytest.mark.long
@pytest.mark.parametrize("number", [16, 17])
def test_regd_scores_0_98_or_more(number, tmp_path):
    score, alarms = day("regd", REGD.format(number), "typical", tmp_path)
    assert (score["performance_min"] >= 0.98, alarms) == (True, set())


@pytest.mark.long
@pytest.mark.parametrize(
    ("topology", "name", "realism"),
    [
        ("dreg", US, "ideal"),
        ("dreg", US, "poor"),
        ("fcr", DAY, "poor"),
        ("regd", REGD.format(17), "poor"),
    ],
)
def test_a_real_day_raises_no_alarm_on_the_other_plants_either(topology, name, realism, tmp_path):
    assert day(topology, name, realism, tmp_path)[1] == set()


@pytest.mark.long
@pytest.mark.parametrize("name", [DAY, DIRTY_DAY])
def test_on_the_ideal_plant_fcr_is_available_throughout(name, tmp_path):
    score, alarms = day("fcr", name, "ideal", tmp_path)
    assert (score["availability_pct"], score["min_activation_s"] >= 900) == (100, True)
    assert (score["traded_kwh"] > 0, alarms) == (True, set())


@pytest.mark.long
@pytest.mark.parametrize(("number", "mileage"), [(16, 25.3), (17, 23.6)])
def test_on_the_ideal_plant_regd_scores_0_99(number, mileage, tmp_path):
    score, alarms = day("regd", REGD.format(number), "ideal", tmp_path)
    assert (score["performance_min"] >= 0.99, alarms) == (True, set())
    assert score["mileage"] == pytest.approx(mileage, abs=0.05)


@pytest.mark.parametrize("topology", ["dreg", "edreg"])
def test_the_qualification_sweeps_keep_an_hourly_rate_of_95(topology):
    (run := simulation(topology, f"{topology}-sweep", ["plant.realism=typical"])).run_until(150)
    score = unit_figures(run)["score"]
    assert (score["hourly_rate_min"] >= 95, score["sbspm_min"] >= 90) == (True, True)


@pytest.mark.parametrize("name", [US, long(NORDIC)])
def test_a_meter_that_gives_only_frequency_to_a_hundredth_is_never_taken_for_frozen(name):
    meter = Stage("bess1.meter", Registers(frequency_hz=60), ["timing.poll_s=1"])
    for hertz in column(recording(name), "frequency_hz"):
        meter.device.values["frequency_hz"] = round(hertz, 2)
        meter.advance(1)
    assert list(meter.fleet.log) == []
