"""What a link shows, and links that serve a portfolio, a site, or a unit that is no battery."""

import pytest
from pytest import approx

from gridring.links.points import OUTPUTS, CommandResult
from tests.support.linked import LinkedBench, link

TAKEN = CommandResult.TAKEN


def test_the_points_of_a_battery_are_what_the_plant_has():
    site = LinkedBench("regd", 60.02, link("units.bess1.links.dso"))
    points, soc_pct = site.points(), site.plant.units["bess1"].soc_pct
    assert points.keys() <= OUTPUTS.keys()
    assert (points["frequency_hz"], points["soc_pct"]) == (approx(60.02), approx(soc_pct, abs=0.1))
    assert points["stored_kwh"] == approx(20 * soc_pct, abs=2)
    assert points["discharge_kwh"] == approx(20 * (soc_pct - 5) * 0.95, abs=2)
    assert points["charge_kwh"] == approx(20 * (95 - soc_pct) / 0.95, abs=2)
    names = "max_discharge_kw", "max_charge_kw", "reserve_up_kw", "reserve_down_kw", "ready"
    assert [points[it] for it in names] == approx([2500, 2500, 2000, 2000, 1], abs=5)


@pytest.mark.parametrize("dead", ["meter", "controller", "ems"])
@pytest.mark.parametrize("timeout_s", [2, 30])
def test_no_value_goes_out_as_good_once_it_is_five_seconds_old(dead, timeout_s):
    site = LinkedBench("dreg", 60, link("units.bess1.links.dso"), f"timing.timeout_s={timeout_s}")
    site.advance(0.37)
    site.fleet.hold_down([f"bess1.{dead}"])
    site.advance(1)
    assert "power_kw" in site.points()
    site.advance(3.95)
    assert site.points().keys().isdisjoint({"frequency_hz", "power_kw"})


@pytest.fixture
def portfolio():
    served = link("links.dso", more='serves="portfolio"')
    return LinkedBench("portfolio", 60, served, "units.bess.reconnect_s=0")


def test_a_portfolio_is_one_unit_and_carries_on_without_a_member(portfolio):
    assert portfolio.remote_command("setpoint", 3000) is TAKEN
    assert portfolio.advance(2) == approx(3000, abs=12)
    names = "power_kw", "setpoint_mirror_kw", "max_discharge_kw", "stored_kwh", "ready"
    assert [portfolio.points()[it] for it in names] == approx([3000, 3000, 7500, 3750, 1], abs=20)
    portfolio.fleet.power_off("ipc3")
    portfolio.advance(6)
    assert (portfolio.remote_command("setpoint", 2000), portfolio.advance(2)) == (
        TAKEN,
        approx(2000, abs=40),
    )
    points = portfolio.points()
    assert points.keys().isdisjoint({"power_kw", "soc_pct"})
    assert (points["max_discharge_kw"], points["ready"]) == (approx(5000, abs=20), 0)


@pytest.mark.parametrize("link_restarts", [False, True])
def test_a_cap_reaches_a_unit_that_was_away_when_it_came(portfolio, link_restarts):
    portfolio.fleet.power_off("ipc3")
    portfolio.advance(6)
    assert portfolio.cap(1500) is CommandResult.PARTLY_TAKEN
    portfolio.advance(3)
    assert portfolio.severity_of("its cap has not reached bess3") == "critical"
    if link_restarts:
        portfolio.fleet.crash("ipc1.portfolio-link-dso")
    portfolio.fleet.power_on("ipc3")
    portfolio.advance(5)
    portfolio.remote_command("setpoint", 4000)
    assert portfolio.gives(3) == {"bess1": 500, "bess2": 500, "bess3": 500}
    assert portfolio.points()["cap_mirror_kw"] == 1500
    assert not portfolio.severity_of("has not reached")


def test_the_others_carry_the_part_of_a_member_that_is_capped():
    site = LinkedBench("portfolio", 59.75, link("units.bess2.links.dso"))
    site.cap(0)
    assert site.gives(4) == {"bess1": 2500, "bess2": 0, "bess3": 2500}


def test_a_generator_keeps_to_a_cap_and_stops_below_its_minimum():
    site = LinkedBench("vpp-basic", 50, link("units.dg.links.dso", "{2400+n}"), unit="dg1")
    engine = site.topology.units["dg1"].engine
    site.dispatch(engine.power_kw, 0, 900)
    site.advance(120)
    site.cap(size_kw := round((engine.min_kw + engine.power_kw) / 2))
    assert site.gives(60)["dg1"] == size_kw == site.points()["max_discharge_kw"]
    site.cap(engine.min_kw / 2)
    assert site.gives(60)["dg1"] == 0


def test_an_area_takes_a_cap_on_what_it_draws_and_a_setpoint():
    site = LinkedBench("v2g-step", None, link("links.dso"))
    areas = list(site.topology.units)

    def total_kw(seconds):
        site.advance(seconds)
        return sum(site.plant.simulators[it].model.power_kw for it in areas)

    for _ in range(4):
        assert site.remote_command("setpoint", -200) is TAKEN
        drawn_kw = total_kw(3)
    assert drawn_kw == approx(-200, abs=10) == site.points()["power_kw"]
    assert site.remote_command("cap", import_kw=100) is TAKEN
    for _ in range(4):
        site.remote_command("setpoint", -200)
        drawn_kw = total_kw(3)
    assert -100.5 < drawn_kw < -80
    assert site.remote_command("cap", export_kw=150) is TAKEN
    for _ in range(4):
        site.remote_command("setpoint", 400)
        given_kw = total_kw(3)
    assert given_kw == approx(150, abs=5)


def test_a_cap_waits_while_the_site_is_an_island():
    site = LinkedBench("vpp-island", None, link("links.dso"))
    site.advance(90)
    assert (site.remote_command("cap", export_kw=0), sum(site.gives(60).values())) == (
        TAKEN,
        approx(600, abs=5),
    )
    site.advance(150)  # The grid is back.
    assert site.points()["import_kw"] > -5
