"""A grid operator's caps at the connection and on a group, and an I/O module's contacts."""

import pytest
from pytest import approx

import gridring
from gridring.core.messages.orders import Resume
from gridring.links.points import CommandResult
from tests.support.connection import RING, Connected
from tests.support.linked import link

TAKEN = CommandResult.TAKEN
SOLAR = link("links.solar", 2405, 'serves=["pv"],commands=false')
EITHER = pytest.mark.parametrize("fleet", [(), (RING,)], ids=["central", "ring"])
FULL = "units.bess.plant.soc_pct=95"
FOR_PEAKS = "units.bess.discharge_above_per_kwh=1"


def test_under_a_cap_of_zero_the_units_go_on_serving_the_load():
    site = Connected(FOR_PEAKS, "plant.loads.load1.demand_kw=2600")
    assert site.after(10)["grid.import_kw"] == approx(1500, abs=5)
    assert site.remote_command("cap", export_kw=0) is TAKEN
    assert max(site.column("grid.import_kw", 5, 0.1)) < 1505
    assert (site.points()["export_cap_mirror_kw"], site.points()["capped"]) == (0, 1)


@EITHER
def test_a_sites_cap_acts_at_its_meter_and_is_lifted(fleet):
    site = Connected(FULL, *fleet)
    assert site.after(8)["grid.import_kw"] == approx(-610, abs=5)
    for command, more, import_kw in (
        (("cap",), {"export_kw": 300}, -300),
        (("cap_pct", 0), {}, 0),
        (("cap_pct", 100), {}, -610),
    ):
        assert site.remote_command(*command, **more) is TAKEN
        assert site.after(5)["grid.import_kw"] == approx(import_kw, abs=5)
    assert (site.points()["cap_mirror_pct"], site.points()["capped"]) == (100, 0)


def test_a_cap_on_import_may_be_above_what_the_units_can_draw():
    site = Connected(FOR_PEAKS, "plant.loads.load1.demand_kw=2200")
    assert site.remote_command("cap", import_kw=1100) is TAKEN
    assert site.after(5)["grid.import_kw"] == approx(1100, abs=5)
    assert site.points()["import_cap_mirror_kw"] == 1100


def test_with_no_master_each_unit_keeps_to_its_part_even_after_a_restart():
    site = Connected(FULL)
    site.remote_command("cap", export_kw=440)
    site.fleet.hold_down(["ipc1.coordinator", "ipc2.coordinator", "ipc1.site-link-dso"])
    site.fleet.crash("pv1.controller")
    assert site.solar_kw(5) == approx([120, 120], abs=1)


def test_an_engine_stops_for_a_cap_within_its_minimum_up_time():
    site = Connected(
        "grid.export_limit_kw=2000",
        "grid.sell_per_kwh=0.5",
        "grid.buy_per_kwh={spot=true,plus=0.6}",
        "units.chp.start_s=1",
        "units.chp.ramp_pct_per_s=20",
        "plant.loads.load1.demand_kw=50",
        "dispatch.service.award_kw=1",
        FULL,
        topology="factory-whole",
    )
    assert site.after(15)["chp.power_kw"] == 400
    site.remote_command("cap", export_kw=0)
    row = site.after(15)
    assert (row["chp.power_kw"], row["grid.import_kw"] > 0) == (0, True)


@EITHER
def test_a_groups_cap_is_shared_by_what_each_can_give(fleet):
    site = Connected(SOLAR, *fleet)
    site.advance(5)
    assert site.points("solar")["available_kw"] == approx(810, abs=5)
    assert site.remote_command("cap_pct", 60, over="solar") is TAKEN
    sunny_kw, shaded_kw = site.solar_kw(3)
    assert (sunny_kw + shaded_kw, sunny_kw > 400) == (approx(720, abs=1), True)
    points = site.points("solar")
    assert (points["cap_mirror_pct"], points["available_kw"]) == (60, approx(810, abs=10))


def test_a_link_that_only_caps_leaves_an_idle_battery_alone():
    site = Connected(
        'grid={node="ipc1",meter={profile="sunspec",address="127.0.0.1:15040"}}', topology="fcr"
    )
    assert site.topology.trades
    assert site.after(30)["bess1.power_kw"] == approx(0, abs=1)


def test_ripple_control_steps_the_solar_and_a_lost_module_narrows():
    steps = "contacts.ripple.plant={input2=[[5,10]],input3=[[10.5,20]],input4=[]}"
    site = Connected(steps)
    assert sum(site.solar_kw(5)) == approx(720, abs=1)
    # No relay is closed for half a second, which is no step of 100 %.
    assert max(sum(site.solar_kw(0.1)) for _ in range(40)) < 722
    assert sum(site.solar_kw(2)) == approx(360, abs=1)
    assert sum(site.solar_kw(14)) == approx(810, abs=1)
    site.plant.devices["ripple.contacts"].silent = True
    assert site.solar_kw(4) == [0, 0]
    assert site.severity_of("the contacts ripple are lost") == "critical"
    site.plant.devices["ripple.contacts"].silent = False
    assert sum(site.solar_kw(12)) == approx(810, abs=1)


def test_a_stop_contact_stops_the_units_until_it_clears_and_a_person_resumes_them():
    fire = 'stops=["bess"]', 'stop="not input5"', "plant.input5=[[8,12]]"
    site = Connected(*(f"contacts.ripple.{it}" for it in fire), "plant.loads.load1.demand_kw=2600")
    assert site.after(4)["bess1.power_kw"] > 100
    row = site.after(2)
    assert (row["bess1.power_kw"], row["bess2.power_kw"], row["bess1.reactive_kvar"]) == (0, 0, 0)
    assert "still stands" in site.operator(Resume).refusal
    row = site.after(8)
    assert (row["bess1.power_kw"], row["pv2.power_kw"]) == (0, 300)
    assert site.severity_of("stopped by the stop contact of ripple", "bess1") == "critical"
    assert not site.operator(Resume).refusal
    assert (site.after(4)["bess1.power_kw"] > 100, site.alarms("bess1")) == (True, {})


def test_units_that_cannot_hear_their_stop_contact_are_held_at_zero():
    fire = 'stops=["bess"]', 'stop="not input5"', "lost_pct=100"
    site = Connected(*(f"contacts.ripple.{it}" for it in fire), "plant.loads.load1.demand_kw=2600")
    assert site.after(4)["bess1.power_kw"] > 100
    site.plant.devices["ripple.contacts"].silent = True
    row = site.after(4)
    assert (row["bess1.power_kw"], row["bess2.power_kw"], row["pv2.power_kw"]) == (0, 0, 300)
    assert site.severity_of("held at zero", "bess1") == "critical"
    site.plant.devices["ripple.contacts"].silent = False
    assert site.after(4)["bess1.power_kw"] > 100


def test_an_idle_battery_leaves_a_groups_cap_to_the_sun():
    site = Connected(
        FULL, 'contacts.ripple.serves=["pv","bess"]', "contacts.ripple.plant.input3=[[0,99]]"
    )
    assert 0.95 * 660 < sum(site.solar_kw(10)) <= 660


def test_a_contact_tells_an_island_from_a_meter_that_has_lost_its_fuses():
    site = Connected(
        'grid.meter.profile="gridring-grid-meter"',
        'contacts.breaker={node="ipc1",breaker_open="input8",'
        'module={profile="discrete-inputs",address="127.0.0.1:15051"}}',
        topology="vpp-island",
        hertz=None,
    )
    assert sum(site.gives(140).values()) == approx(600, abs=5)
    assert site.fleet.actor("grid.meter").state().is_islanded


@pytest.mark.parametrize(("serves", "lost_kw"), [('["pv"]', 810 - 360), ('"site"', 610 - 440)])
def test_the_bill_shows_what_a_cap_cost_and_the_baseline_obeys_it(serves, lost_kw):
    pct = 20 if "site" in serves else 30
    run = gridring.simulate(
        "grid-code",
        duration_s=150,
        set={
            "plant.realism": "ideal",
            "plant.step_s": 0.5,
            "units.bess.plant.soc_pct": 95,
            "contacts.ripple.serves": "site" if "site" in serves else ["pv"],
            "contacts.ripple.steps.input3": pct,
            "contacts.ripple.plant.input3": [[10, 130]],
        },
    )
    (cap,) = (bill := run.summary["grid"]["bill"])["caps"]
    assert (cap["capped_kwh"], 3600 * cap["hours"]) == approx((lost_kw / 30, 120), rel=0.03)
    assert (run.summary["violations"], bill["saving"]) == (0, approx(0, abs=0.08))


def test_obeying_a_cap_is_no_violation():
    settings = {
        "plant.loads.load1.demand_kw": 3000,
        "plant.step_s": 0.5,
        "contacts.ripple.plant.input4": [[0, 60]],
    }
    summary = gridring.simulate("grid-code", duration_s=30, set=settings).summary
    assert (summary["grid"]["beyond_limit_s"] > 20, summary["violations"]) == (True, 0)
