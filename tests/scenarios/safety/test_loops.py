"""The loop on the connection, with slow units and with meters that are slow or wrong."""

import pytest
from pytest import approx

from gridring.simulation.chaos import trial
from gridring.simulation.chaos.trial import TrialSubject
from tests.support.cases import long
from tests.support.loop import INPUTS, LIMITED, LIMITED_BY_PRICE, drawn, run, script
from tests.support.mixed import Site, held

both = pytest.mark.parametrize("topology", [LIMITED, LIMITED_BY_PRICE], ids=["limiter", "price"])
DEAR = "units.bess1.discharge_above_per_kwh=0.5"


def at_the_limit(topology, *overrides):
    load = "plant.loads.load1.demand_kw=[[0, 200], [60, 350]]"
    return run(topology, 240, load, *[DEAR] * (topology == LIMITED_BY_PRICE), *overrides)


@pytest.mark.parametrize("seed", [*range(3), *map(long, range(3, 90))])
def test_import_settles_at_the_limit_and_stays_whatever_the_units_and_the_meter_take(seed):
    topology, overrides, limit_kw, settled_s = drawn(seed)
    result = run(topology, settled_s + 120, *overrides)
    assert result.imports_kw[settled_s:] == approx([limit_kw] * 120, rel=0.02)
    assert result.alarms == ""
    assert "reversed" not in result.log and "does not move" not in result.log


@both
@pytest.mark.parametrize("dead_s", [2, long(3), 5])
def test_a_battery_with_a_dead_time_does_not_swing(topology, dead_s):
    result = at_the_limit(topology, f"units.bess1.plant.dead_s={dead_s}")
    assert result.imports_kw[90:] == approx([250] * 150, abs=2)
    assert max(result.imports_kw[61 + dead_s :]) <= 252
    assert result.violations == []


def test_a_quick_battery_still_holds_the_limit_within_a_second():
    site = Site(LIMITED, step_s=0.1).advance(60.5)
    assert site.import_kw == approx(250, abs=0.5)


@pytest.mark.long
def test_a_dead_time_does_not_cost_a_peak_shaver_its_fcr():
    site = Site("peak-shaving", ["units.bess1.plant.dead_s=2"]).advance(2700)
    score = site.figures["units"]["bess1"]["score"]
    assert score["corridor_pct"] > 99.5
    assert score["quarters_passed"] >= 2


def test_slow_solar_keeps_to_zero_export():
    slow = ["units.pv1.plant.dead_s=5", "units.pv1.plant.lag_s=10"]
    sunny = ["units.pv1.plant.available_kw=300", "units.bess1.plant.soc_pct=95"]
    load = "plant.loads.load1.demand_kw=[[0, 200], [60, 100]]"
    result = run(LIMITED, 400, "grid.export_limit_kw=0", load, *slow, *sunny)
    assert result.imports_kw[160:] == approx([0] * 240, abs=3)


@both
@pytest.mark.parametrize("habit", ["refresh_s=5", "average_s=10", long("average_s=15")])
def test_a_slow_meter_makes_no_swing(topology, habit):
    result = at_the_limit(topology, f"grid.plant.meter_{habit}")
    assert result.imports_kw[150:] == approx([250] * 90, abs=3)
    assert result.violations == []


@pytest.mark.long
def test_a_slow_meter_does_not_keep_starting_engines():
    site = Site("vpp-mixed", [*held([[0, 200], [30, 450]], 0), "grid.plant.meter_average_s=12"])
    assert site.advance(60).starts == site.advance(140).starts <= 3


def test_a_swing_that_remains_raises_an_alarm_and_is_a_violation(monkeypatch):
    monkeypatch.setattr("gridring.dispatch.unit_response.UnitResponse._follow", lambda *_: None)
    result = at_the_limit(LIMITED, "units.bess1.plant.dead_s=3")
    assert "keeps swinging" in result.alarms
    assert any("swinging" in it for it in result.violations)


@both
@pytest.mark.parametrize("at_s", [0, 100])
def test_a_reversed_meter_is_disbelieved_within_seconds_and_named(topology, at_s):
    result = at_the_limit(topology, script(("reversed", "grid.meter", f"at_s={at_s}")))
    assert "its sign is likely reversed" in result.alarms
    assert sum(it > 405 for it in result.imports_kw) <= 4
    assert result.imports_kw[-100:] == approx([350] * 100, abs=1)


def test_a_meter_that_loses_its_voltage_makes_no_island():
    dead = script(("dead", "grid.meter", "at_s=20"))
    site = Site("vpp-island", ["plant.outages=[]", dead]).advance(60)
    assert "island" not in site.control("bess1").reason
    assert "cut off" in site.alarms("grid-standby.meter")
    assert site.import_kw < 700  # The load's own, with no battery that charges on top of it.


@pytest.mark.parametrize("given", [[], ["units.bess1.min_power_kw=20"]], ids=["learnt", "given"])
def test_a_pcs_that_ignores_small_setpoints_still_holds_the_limit(given):
    deadband = script(("deadband", "bess1.pcs", "size=20"))
    result = run(LIMITED, 300, "plant.loads.load1.demand_kw=260", deadband, *given)
    settled = result.imports_kw[5 if given else 100 :]
    assert 230 < min(settled) <= max(settled) <= 250


FOUND = [
    *((str(INPUTS / "fcr-beside-engines.toml"), seed) for seed in (4, 10)),
    ("fcr", 3016),
    ("vpp-island", 620),
    *(("campus", seed) for seed in (12, 92, 117, 264)),
    ("vpp-island", 132),
    ("vpp-ring", 88),
    ("edreg", 37),
]


@pytest.mark.long
@pytest.mark.parametrize(("topology", "seed"), FOUND, ids=[str(it[1]) for it in FOUND])
def test_seeds_that_broke_a_rule(topology, seed):
    assert trial.run(TrialSubject(topology), seed).violation is None


@pytest.mark.long
def test_a_fleet_of_fleets_keeps_its_limits_when_it_is_polled_once_a_second():
    site = Site("vpp-sites", step_s=1)
    site.run_until(site.config.topology.plant.duration_s)
    assert site.figures["first_violations"] == []


@pytest.mark.parametrize("habit", ["average_s=15", "delay_s=5", "refresh_s=10"])
def test_a_battery_that_recharges_behind_a_slow_meter_breaks_no_limit(habit):
    result = run(LIMITED, 120, "plant.loads.load1.demand_kw=230", f"grid.plant.meter_{habit}")
    assert max(result.imports_kw) <= 255


def test_a_simulation_tells_its_alarms():
    recorder = at_the_limit(LIMITED, script(("dead", "grid.meter", "at_s=70"))).site.recorder
    assert recorder.figures()["first_alarms"][0]["actor"] == "grid.meter"
    assert "grid.meter: the meter" in recorder.verdict()


def test_a_battery_with_no_service_needs_no_frequency_and_tells_that_it_is_switched_off():
    stuck = '{kind="register",target=["bess1.meter","frequency_hz"],at_s=40}'
    result = at_the_limit(LIMITED, "plant.realism=typical", f"plant.faults=[{stuck}]")
    assert result.imports_kw[-1] == approx(250, abs=5)
    assert "switched off" in run(LIMITED, 20, script(("panel", "bess1.pcs", "at_s=10"))).alarms
