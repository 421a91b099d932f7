"""Doubt narrows, and owed power that goes undelivered raises an alarm that names the cause."""

import pytest
from msgspec.structs import replace

from gridring.core.messages.orders import Resume, Stop
from gridring.core.messages.unit import Authority
from tests.support.battery import Bench
from tests.support.cases import long
from tests.support.models import models
from tests.support.virtual import Registers, Stage, simulation, unit_figures

STANDBY = 'units.bess1.standby_meter={profile="janitza-umg604", address="127.0.0.1:15030"}'
RING = 'dispatch={kind="ring", service={kind="dreg", award_kw=5000}}'


def showing(device, **values):
    """Let a simulated device show these values. A callable is given the true one."""
    truth = device.truth

    def shown(at_s):
        true = truth(at_s)
        return true | {k: it(true[k]) if callable(it) else it for k, it in values.items()}

    device.truth = shown
    return lambda: setattr(device, "truth", truth)


@pytest.mark.parametrize("given_kw", [None, -500, 1e9])
def test_a_limit_that_cannot_be_read_holds_for_a_timeout_and_is_then_zero(given_kw):
    site = Bench("dreg", 59.7, "units.bess1.pcs.profile=gridring-pcs")
    site.plant.simulators["bess1"].model.allowed_kw = 500
    site.advance(3)
    setpoints_kw, mend = [], showing(site.device("pcs"), max_discharge_kw=given_kw)
    for _ in range(40):
        site.advance(0.1)
        setpoints_kw.append(site.plant.simulators["bess1"].model.setpoint_kw)
    assert (set(setpoints_kw[:18]), set(setpoints_kw[21:])) == ({500}, {0})
    assert site.severity_of("so that limit is taken as 0 kW", "bess1.pcs") == "critical"
    mend()
    assert (site.advance(1), site.alarms("bess1.pcs")) == (500, {})


def test_a_limit_that_was_never_read_is_zero_and_a_fault_that_cannot_be_read_stands():
    pcs = Stage("bess1.pcs", Registers(soc_pct=50, max_charge_kw=None, fault=0))
    assert (pcs.actor.state().max_charge_kw, pcs.actor.state().max_discharge_kw) == (0, 5000)
    for fault in (7, None):
        pcs.device.values["fault"] = fault
        pcs.advance(0.2)
    assert pcs.actor.state().max_discharge_kw == 0


def test_a_bms_that_allows_nothing():
    site = Bench("dreg", 59.7)
    site.plant.simulators["bess1"].model.allowed_kw = 0
    site.advance(4)
    assert site.severity_of("5000 are due: the PCS allows only 0 kW") == "critical"


def test_soc_at_its_floor_is_an_alarm_only_with_power_due():
    site = Bench("dreg", [[0, 60], [9, 60], [10, 59.7]], "units.bess1.plant.soc_pct=5")
    site.advance(9)
    assert site.alarms() == {}
    site.advance(9)
    assert site.severity_of("are due: SoC is at its floor") == "critical"


def test_a_battery_with_no_data_or_no_signal():
    site = Bench("regd", 60)
    site.advance(3)
    site.fleet.hold_down(["bess1.ems"])
    site.advance(6.5)
    assert site.severity_of("no regulation signal is arriving") == "critical"
    site.fleet.hold_down(["bess1.meter"])
    site.advance(5)
    assert site.severity_of("no fresh frequency", "bess1.controller") == "critical"


@pytest.mark.parametrize("realism", ["ideal", "typical"])
@pytest.mark.parametrize(
    ("role", "shown", "words", "severity"),
    [
        ("meter", 0.0, "The breaker between them is likely open", "critical"),
        ("meter", lambda kw: kw - 900, "The meter may include other loads", "warning"),
        ("meter", lambda kw: kw - 5200, "The meter may include other loads", "warning"),
    ],
    ids=["zero", "a load", "a load of twice the output"],
)
def test_a_meter_that_disagrees_gets_no_trim_and_an_alarm(realism, role, shown, words, severity):
    site = Bench("dreg", 59.86, f"plant.realism={realism}")
    site.advance(10)
    mend = showing(site.device(role), power_kw=shown)
    site.advance(20)
    assert site.severity_of(words) == severity
    assert site.plant.simulators["bess1"].model.setpoint_kw == pytest.approx(2600, abs=60)
    mend()
    assert site.advance(10) == pytest.approx(2600, abs=60)
    assert site.alarms() == {}


@pytest.mark.parametrize("hertz", [59.86, 59.93], ids=["once the output", "twice the output"])
def test_a_load_that_was_seen_at_rest_is_never_taken_for_a_breaker_or_a_sign(hertz):
    site = Bench("dreg", [[0, 60], [10, 60], [10.1, hertz]], "units.bess1.service.margin_pct=50")
    showing(site.device("meter"), power_kw=lambda kw: kw - (2600 if hertz == 59.86 else 2167))
    site.advance(12)
    assert min(site.course(30)) > 1000
    assert set(site.alarms().values()) == {"warning"}


def test_with_no_trim_the_meter_may_see_other_loads():
    site = Bench("dreg", 59.86, "units.bess1.trim_pct=0")
    showing(site.device("meter"), power_kw=lambda kw: kw - 900)
    assert (site.advance(20), site.alarms()) == (2600, {})


@pytest.mark.parametrize("realism", ["ideal", "poor"])
@pytest.mark.parametrize("wrong", ["meter", "PCS", "PCS's power", "PCS's setpoint"])
def test_a_wrong_sign_stops_the_unit_until_an_operator_resumes_it(realism, wrong):
    site = Bench("dreg", [[0, 60], [2, 60], [2.1, 59.86]], f"plant.realism={realism}")
    pcs, command = site.device("pcs"), site.device("pcs").command
    if wrong in ("PCS", "PCS's setpoint"):
        pcs.command = lambda at_s, it: command(at_s, it | {"setpoint_kw": -it["setpoint_kw"]})
    if wrong != "PCS's setpoint":
        showing(site.device("meter") if wrong == "meter" else pcs, power_kw=lambda kw: -kw)
    site.advance(20)
    site.fleet.crash("bess1.controller")
    site.advance(5)
    assert site.plant.simulators["bess1"].model.power_kw == 0
    assert site.controller.state().reason == "stopped by a wrong sign"
    assert site.severity_of("Check the sign") == "critical"
    site.operator(Resume)
    site.advance(2)
    assert site.controller.state().authority is Authority.LAW


@pytest.mark.parametrize("role", ["meter", "pcs"])
def test_a_power_that_sticks_is_no_wrong_sign(role):
    site = Bench("dreg", [[0, 59.86], [10, 59.86], [10.1, 60.14]], "plant.realism=typical")
    site.advance(8)
    site.device(role).stuck_points = {"power_kw"}
    assert site.advance(30) == pytest.approx(-2600, abs=100)
    assert site.severity_of("power is likely stuck") == "warning"


def refusing(site):
    site.device("pcs").refuses = True


def cut_off(site):
    site.fleet.network.partition(["bess1.controller"], ["bess1.pcs"], one_way=True)


def unheard(site):
    site.fleet.network.partition(["bess1.pcs"], ["bess1.controller"])


def in_shadow(site):
    pcs = site.fleet.actor("bess1.pcs")
    pcs._settings = replace(pcs._settings, shadow=True)


def with_its_soc_stuck(site):
    site.device("pcs").stuck_points = {"soc_pct"}


def with_its_breaker_open(site):
    showing(site.device("meter"), power_kw=0.0)


@pytest.mark.parametrize("kind", [[], [RING]], ids=["central", "ring"])
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (refusing, "does not accept its setpoints"),
        (cut_off, "do not reach the process that writes them"),
        (unheard, "no fresh SoC"),
        (in_shadow, "shadow mode"),
        (with_its_soc_stuck, "its SoC is stuck"),
    ],
)
def test_the_others_take_the_part_of_a_battery_that_cannot_be_made_to_deliver(kind, fault, words):
    small = ["units.bess1.energy_kwh=250", "units.bess1.plant.soc_pct=25"]
    site = Bench("portfolio", 59.7, *kind, *small)
    site.advance(5)
    fault(site)
    site.advance(5)
    assert site.course(100, 5) == pytest.approx([5000] * 20, abs=5)
    assert site.plant.simulators["bess1"].model.power_kw == pytest.approx(0, abs=20)
    assert site.severity_of(words, "bess1.controller")
    assert site.score()["hourly_rate_min"] == 100
    assert site.plant.simulators["bess1"].model.soc_pct >= 5


def test_one_whose_soc_is_stuck_is_used_as_a_last_resort_and_never_past_its_floor():
    site = Bench("portfolio", 59.7, "units.bess1.energy_kwh=250", "units.bess1.plant.soc_pct=60")
    site.advance(5)
    with_its_soc_stuck(site)
    site.advance(40)
    site.fleet.power_off("ipc3")
    assert site.advance(10) == 5000
    assert site.advance(400) == pytest.approx(2500, abs=20)
    assert 5 < site.plant.simulators["bess1"].model.soc_pct < 15


def test_so_they_do_when_its_breaker_is_open():
    site = Bench("portfolio", 59.7)
    site.advance(5)
    with_its_breaker_open(site)
    site.advance(6)
    assert [it.power_kw for it in models(site.plant, "battery").values()] == [0, 2500, 2500]


def test_a_portfolio_that_is_all_in_shadow_shows_what_it_would_do():
    site = Bench("portfolio", 59.7, "site.shadow=true")
    assert site.advance(5) == 0
    assert site.controller.state().setpoint_kw == pytest.approx(5000 / 3)


def test_a_portfolio_that_is_short_answers_in_full_as_far_as_it_can_and_says_so():
    site = Bench("portfolio", 59.86, "dispatch.service.award_kw=7500")
    site.advance(5)
    refusing(site)
    assert site.advance(10) == pytest.approx(3900)
    assert site.severity_of("can charge only 5000 kW, of an award of 7500") == "critical"


def test_a_generator_that_refuses_writes_is_planned_round():
    site = Bench("vpp-central-optimal", 50, "plant.loads.load1.demand_kw=5", unit="dg1")
    site.advance(15)
    site.unit = max(
        models(site.plant, "generator"), key=lambda it: site.plant.simulators[it].model.power_kw
    )
    refusing(site)
    assert site.advance(15) == pytest.approx(51, abs=0.1)
    assert site.severity_of("does not accept its setpoints", site.unit) == "critical"


@pytest.mark.parametrize("realism", ["ideal", "poor"])
@pytest.mark.parametrize("role", ["meter", "standby_meter"])
def test_of_two_meters_one_whose_frequency_alone_sticks_is_left(realism, role):
    shape = [[0, 59.75], [10, 59.75], [10.1, 60.25]]
    site = Bench("dreg", shape, STANDBY, f"plant.realism={realism}")
    site.advance(8)
    site.device(role).stuck_points = {"frequency_hz"}
    site.advance(6)
    assert max(site.course(60, 1)) < -4600
    assert site.severity_of(f"the {role.replace('_', ' ')}'s frequency is stuck") == "warning"
    site.device(role).stuck_points = set()
    site.advance(8)
    assert site.alarms("bess1.meter") == {}


@pytest.mark.parametrize(("hertz", "frozen_s"), [(60.04, 600), (60.043, 60), (59.8, 60)])
def test_a_meter_of_frequency_alone_may_rest_longer_if_it_is_coarse_and_near_nominal(
    hertz, frozen_s
):
    meter = Stage("bess1.meter", Registers(frequency_hz=hertz))
    meter.advance(frozen_s - 1)
    assert meter.actor.alarms == {}
    meter.advance(2)
    assert "is frozen" in meter.actor.alarms["bess1.meter"]


@pytest.mark.parametrize("topology", ["fcr", long("regd")])
@pytest.mark.parametrize("jump_s", [3600, -3600])
def test_base_points_outlast_a_wall_clock_that_is_an_hour_out_for_five_seconds(topology, jump_s):
    scores = []
    for step_s in (0, jump_s):
        (run := simulation(topology, overrides=["units.bess1.plant.soc_pct=35"])).run_until(1150)
        before = run.fleet.actor("bess1.controller")._control._law.announced
        for shift_s in (step_s, -step_s):
            run.fleet.computers["ipc1"].utc_origin_s += shift_s
            run.run_until(run.fleet.clock.now_s + 5)
        assert run.fleet.actor("bess1.controller")._control._law.announced == before
        assert any(power_kw for _, power_kw in before)
        run.run_until(3000)
        scores.append(unit_figures(run)["score"])
    key = "quarters_passed" if topology == "fcr" else "performance"
    assert scores[1][key] == pytest.approx(scores[0][key], abs=0.002)


def test_an_outage_names_the_grid_and_the_unit_waits_and_ramps_back():
    keys = ["units.bess1.reconnect_s=30", "units.bess1.ramp_kw_per_s=500"]
    site = Bench("dreg", 59.7, "plant.outages=[[20, 100]]", *keys)
    assert site.advance(19) == 5000
    assert site.advance(80) == 0
    assert site.severity_of("sees no grid voltage") == "critical"
    assert not any("profile" in text or "frozen" in text for text in site.alarms())
    site.fleet.crash("bess1.controller")  # The wait outlives it.
    assert site.advance(30.5) == 0
    assert [site.advance(it) for it in (4.5, 4, 3)] == pytest.approx([2000, 4000, 5000], abs=100)


@pytest.mark.parametrize("cause", ["stop", "fault", "restart"])
def test_the_ramp_follows_a_stop_and_a_fault_and_is_no_dip_after_a_restart(cause):
    site = Bench("dreg", 59.7, "units.bess1.ramp_kw_per_s=500")
    assert site.advance(15) == 5000
    if cause == "restart":
        site.fleet.crash("bess1.controller")
        assert set(site.course(3)) == {5000}
        return
    battery = site.plant.simulators["bess1"].model
    site.operator(Stop) if cause == "stop" else setattr(battery, "fault", 3)
    assert site.advance(3) == 0
    site.operator(Resume) if cause == "stop" else setattr(battery, "fault", 0)
    assert site.advance(4) == pytest.approx(2000, abs=150)
