"""The demand charge and spot prices, in virtual time."""

import json

import pytest
from pytest import approx

import gridring
from gridring.core.messages.orders import AwardsOrder
from gridring.core.tariff import spot_book
from tests.support.cases import long
from tests.support.mixed import Site

RING = 'dispatch={kind="ring", rule="price"}'
NO_DISPATCH = "dispatch.enabled=false"
STANDBY = 'units.pv1.node="ipc2"', 'grid.standby_node="ipc2"'


def factory(load_kw, *settings, target_kw=600, start="2025-06-02T07:00:00"):
    target = [f"grid.demand_charge.target_kw={target_kw}"] * (target_kw is not None)
    load = f"plant.loads.load1={{ demand_kw = {json.dumps(load_kw)}, daily = false }}"
    dark = "units.pv1.plant.available_kw=0"
    usual = load, dark, f"plant.start={start}", "autopilot.enabled=false"
    return Site("factory", [*usual, *target, *settings], step_s=1)


def means_kw(site, quarters):
    return [sum(site.imports_kw(900, 1)) / 900 for _ in range(quarters)]


@pytest.mark.parametrize("rule", [[], [RING], [NO_DISPATCH], long(["plant.realism=typical"])])
def test_each_quarter_hour_is_held_at_the_target(rule):
    site = factory([[0, 900], [1200, 1100], [1500, 700]], *rule)
    means = means_kw(site, 2)
    assert means == approx([599, 599], abs=5)
    (peak,) = site.figures["grid"]["bill"]["peaks"]
    assert (peak["peak_kw"], peak["baseline_kw"]) == approx((max(means), 900), abs=2)


@pytest.mark.parametrize("from_s", [5, 400, 800])
def test_a_short_spike_costs_no_battery(from_s):
    site = factory([[0, 500], [from_s, 1000], [from_s + 40, 500]])
    assert max(site.imports_kw(900, 1)) == approx(1000)
    assert site.figures["units"]["bess1"]["discharged_kwh"] == 0


def test_a_peak_that_was_reached_is_free_until_the_month_ends():
    site = factory(750, "grid.demand_charge.peak_kw=800", start="2025-06-30T23:45:00")
    assert means_kw(site, 2) == approx([750, 599], abs=5)
    assert [it["period"] for it in site.figures["grid"]["bill"]["peaks"]] == ["2025-06", "2025-07"]


def test_a_small_miss_does_not_raise_the_next_aim():
    assert means_kw(factory(750, "grid.demand_charge.peak_kw=604"), 1) == approx([599], abs=1)


def test_recharging_raises_no_peak_and_with_no_target_nothing_is_shaved():
    empty = "units.bess1.plant.soc_pct=10"
    assert max(means_kw(factory(300, empty), 1)) == approx(599, abs=3)
    site = factory([[0, 700], [900, 200]], empty, target_kw=None)
    assert means_kw(site, 2) == approx([700, 693], abs=3)
    assert "no peak is shaved" in site.alarms("grid.meter")


def test_a_battery_that_will_not_last_keeps_its_last_energy_for_the_limit():
    site = factory(
        [[0, 900], [1800, 1200]], "units.bess1.plant.soc_pct=10", "grid.import_limit_kw=1000"
    )
    first_kw, second_kw = means_kw(site, 2)
    assert 600 < first_kw < second_kw < 890
    assert site.advance(30).import_kw <= 1000.5


def test_energy_below_the_ready_level_is_not_sold():
    prices = "units.bess1.charge_below_per_kwh=0.01", "units.bess1.discharge_above_per_kwh=0.02"
    kept = (
        "units.bess1.ready_soc_pct=48",
        "grid.demand_charge.per_kw=0",
        "grid.import_limit_kw=1200",
    )
    site = factory([[0, 900], [900, 1500]], *prices, *kept)
    assert site.advance(10).kw("bess1") == approx([900], abs=1)
    assert site.advance(880).row["bess1.soc_pct"] == approx(48, abs=0.05)
    assert site.advance(600).import_kw == approx(1200, abs=1)
    assert site.figures["violations"] == 0


def test_a_battery_with_no_prices_stores_the_surplus_and_gives_it_back():
    sun = "units.pv1.plant.available_kw=[[0, 700], [60, 0]]"
    site = factory(200, sun, "grid.demand_charge.per_kw=0")
    assert site.advance(55).kw("pv1", "bess1") == approx([700, -500], abs=1)
    assert site.advance(20).kw("bess1") == approx([200], abs=1)


@pytest.mark.parametrize("sun_kw", [0, 700])
def test_a_selling_price_above_the_buying_price_makes_no_circle(sun_kw):
    tariff = "grid.sell_per_kwh=0.5", "grid.export_limit_kw=900", "grid.demand_charge.per_kw=0"
    prices = "units.bess1.charge_below_per_kwh=0.01", "units.bess1.discharge_above_per_kwh=0.9"
    site = factory(200, *tariff, *prices, f"units.pv1.plant.available_kw={sun_kw}").advance(30)
    assert site.imports_kw(10) == approx([200 - sun_kw] * 20, abs=1)


@pytest.mark.parametrize(("step_s", "longest_s"), [(0.1, 3), (1, 4)])
def test_a_drop_of_the_load_under_full_sun_is_answered_in_time(step_s, longest_s):
    settings = {
        "plant.loads.load1": {"demand_kw": [[0, 520], [20, 50]], "daily": False},
        "units.pv1.plant.available_kw": 540,
        "grid.demand_charge.per_kw": 0,
        "plant.realism": "typical",
    }
    summary = gridring.simulate("factory", set=settings, duration_s=30, step_s=step_s).summary
    assert 0 < summary["grid"]["longest_beyond_limit_s"] <= longest_s
    assert summary["violations"] == 0


def give(site, meter, *steps):
    book = spot_book(
        (site.utc_s + from_s, site.utc_s + to_s, price) for from_s, to_s, price in steps
    )
    order = AwardsOrder(f"prices {site.utc_s}", site.fleet.actor(meter).host.now_s, book)
    site.fleet.post("operator", meter, order)
    return site.advance(1)


def test_a_node_that_was_down_learns_the_peak_and_the_prices_from_the_other():
    site = factory(900, *STANDBY, target_kw=None).advance(10)
    site.fleet.power_off("ipc2")
    give(site, "grid.meter", (0, 7200, 500))
    site.advance(900).fleet.power_on("ipc2")
    site.advance(10).fleet.power_off("ipc1")
    terms = site.advance(2).fleet.actor("grid-standby.meter").state().grid_terms
    assert (terms.buy, terms.budget.peak_kw) == approx((0.58, 900), abs=2e-3, rel=5e-3)
    assert terms.budget.counted_s == approx(23, abs=3)
    site.fleet.power_off("ipc2")
    site.advance(5).fleet.power_on("ipc2")
    again = site.advance(3).fleet.actor("grid-standby.meter").state().grid_terms
    assert (again.buy, again.budget.peak_kw) == (terms.buy, terms.budget.peak_kw)


def test_an_alarm_rises_before_the_prices_run_out_and_then_the_last_day_counts():
    site = factory(300, start="2025-06-30T17:59:40")
    assert not site.advance(15).alarms("grid.meter")
    assert "run out at 2025-07-01 00:00" in site.advance(15).alarms("grid.meter")
    assert not give(site, "grid.meter", (21_000, 100_000, 40)).advance(6).alarms("grid.meter")
    late = factory(300, start="2025-06-30T23:59:50").advance(20)
    assert "no spot price for the present" in late.alarms("grid.meter")
    day_before = factory(300, start="2025-06-30T00:00:00").advance(2)
    buys = {it.fleet.actor("grid.meter").state().grid_terms.buy for it in (late, day_before)}
    assert len(buys) == 1
    assert late.figures["grid"]["bill"]["unpriced_kwh"] > 0
