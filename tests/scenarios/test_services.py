"""PJM regulation, Taipower's reserves and sweeps, and emergency orders, by what the plant did."""

from random import Random

import pytest

from gridring.core.errors import InputError
from gridring.simulation.runs.build_scenario import prepare
from gridring.simulation.runs.virtual_run import Simulation
from tests.support.cases import long
from tests.support.data import column, frequency_file
from tests.support.ideal import load_ideal
from tests.support.virtual import simulation, unit_figures


def regd(signal):
    config = load_ideal("regd", [], [f"signal={signal}"])
    return Simulation(config, prepare(config, 0))


def test_a_signal_that_stops_lapses(tmp_path):
    (tmp_path / "s.csv").write_text(
        "time_s,signal\n" + "".join(f"{s},0.5\n" for s in (0, 2, 4, 60))
    )
    run, powers_kw = regd(tmp_path / "s.csv"), []
    for second in (12, 18, 62):
        run.run_until(second)
        powers_kw.append(run.plant.simulators["bess1"].model.setpoint_kw)
    assert powers_kw == [1000, 0, 1000]


def test_sreg_holds_until_recovery_through_a_restart_and_recharges_only_from_60_hz(tmp_path):
    values = [59.91, 59.90, 59.97, 59.97, 59.97, 59.98, 59.99, 60.0, 59.99, 59.99]
    run = simulation("sreg", frequency_file(tmp_path / "f.csv", values))
    with run.recorder.writing(tmp_path, live=False):
        run.run_until(2.5)
        run.fleet.crash("bess1.controller")
        run.run_until(10)
    powers_kw = column(tmp_path / "trace.csv", "bess1.power_kw")[1:]
    assert powers_kw == [0, 5000, 5000, 5000, 5000, 0, 0, -1250, 0]
    assert unit_figures(run)["score"]["sbspm_min"] == 100


@pytest.mark.parametrize(("ramp_pct_per_s", "worst"), [(10, 100), (5, 50)])
def test_sreg_has_ten_seconds_to_reach_full_output(tmp_path, ramp_pct_per_s, worst):
    low = frequency_file(tmp_path / "f.csv", [59.8] * 30)
    run = simulation("sreg", low, [f"units.bess1.plant.ramp_pct_per_s={ramp_pct_per_s}"])
    run.run_until(30)
    assert unit_figures(run)["score"]["sbspm_min"] == worst


@pytest.mark.parametrize(
    ("kind", "response_s", "hold_s"), [("spinning", 600, 3600), ("supplemental", 1800, 7200)]
)
@pytest.mark.parametrize(("soc_pct", "worst"), [(93, 100), (30, 0)])
def test_a_reserve_gives_what_is_ordered_for_as_long_as_it_is_charged(
    kind, response_s, hold_s, soc_pct, worst
):
    settings = [f"units.bess1.service.kind={kind}", f"plant.orders=[[100, {100 + hold_s}, 5000]]"]
    run = simulation("sreg", overrides=[*settings, f"units.bess1.plant.soc_pct={soc_pct}"])
    run.run_until(hold_s + 200)
    score = unit_figures(run)["score"]
    assert (score["sbspm_min"], score["scored_s"]) == (worst, hold_s - response_s + 1)
    assert bool(score["unready_s"] > 100) == (soc_pct == 30)
    assert run.plant.simulators["bess1"].model.power_kw == -1250


def test_a_reserve_too_small_for_its_hold_is_refused():
    with pytest.raises(InputError, match=r"cannot be held for 7200 s\. Lower it to 2090"):
        load_ideal("sreg", ["units.bess1.service.kind=supplemental", "units.bess1.energy_kwh=5000"])


@pytest.mark.parametrize(("topology", "span_hz"), [("dreg", (59.7, 60.3)), ("edreg", (59.4, 60.6))])
def test_the_qualification_sweeps(tmp_path, topology, span_hz):
    run = simulation(topology, f"{topology}-sweep")
    with run.recorder.writing(tmp_path, live=False):
        run.run_until(150)
    frequencies_hz, score = (
        column(tmp_path / "trace.csv", "frequency_hz"),
        unit_figures(run)["score"],
    )
    assert (min(frequencies_hz), max(frequencies_hz)) == span_hz
    assert (score["sbspm_min"] >= 90, score["minute_mean_min"] >= 95) == (True, True)


@pytest.mark.parametrize("hours", [6, long(24)])
def test_random_orders_score_100(tmp_path, hours):
    random, orders = Random(2), []
    for hour in range(hours):
        start_s = 3600 * hour + random.randrange(100, 2500)
        # In a shift an order takes its place, so there it must be near it for the day to fit.
        usual_kw = -2500 if hour % 24 < 4 else 2500 if 16 <= hour % 24 < 20 else 0
        orders.append(
            [start_s, start_s + random.randrange(60, 600), usual_kw + random.randint(-2000, 2000)]
        )
    run = simulation(overrides=[f"plant.orders={orders}"], seed=2)
    with run.recorder.writing(tmp_path, live=False):
        run.run_until(hours * 3600)
    assert unit_figures(run)["score"]["sbspm_min"] == 100
    active = column(tmp_path / "trace.csv", "bess1.order_active")
    assert sum(active) == sum(end_s - start_s for start_s, end_s, _ in orders)
