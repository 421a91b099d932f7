"""Awards are taken as they were meant, and only what was ready and priced is booked."""

import csv
from datetime import datetime, timedelta
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from gridring.core.awards import Awards, Period, Sale, is_in_order, overlaid
from gridring.core.messages.orders import Stop
from gridring.markets.pjm.score import Prices
from gridring.markets.pjm.services import Pjm
from tests.markets.test_revenue import hour
from tests.support.awards import Awarded, awards_file, books_of, figures, run
from tests.support.data import recording
from tests.support.scoring import Second


def sold_kw(site, at_s):
    site.run_until(site.fleet.clock.now_s + 0.1)
    book = site.fleet.actor("bess1.controller").remember()["awards"]
    sold = Awards(book).at(site.scenario.start_utc_s + at_s).sold
    return {product: it.power_kw for product, it in sold.items() if it.power_kw}


def test_a_file_replaces_only_the_products_that_it_names_and_a_row_of_0_withdraws(tmp_path):
    site = Awarded("stack", awards=awards_file(tmp_path, "00:00,04:00,,fcr,3000,14"))
    site.hand(awards_file(tmp_path, "02:00,06:00,,afrr-up,2000,9"))
    assert [sold_kw(site, 3600 * it) for it in (1, 3, 5)] == [
        {"fcr": 3000},
        {"fcr": 3000, "afrr-up": 2000},
        {"afrr-up": 2000},
    ]
    site.hand(awards_file(tmp_path, "03:00,04:00,,fcr,0,"))
    assert sold_kw(site, 3.5 * 3600) == {"afrr-up": 2000}


def test_a_file_that_does_not_fit_beside_the_other_products_is_refused(tmp_path):
    site = Awarded("stack", awards=awards_file(tmp_path, "00:00,04:00,,fcr,6000,14"))
    answer = site.hand(awards_file(tmp_path, "00:00,04:00,,afrr-up,4000,9"))
    assert ("would need 11,500 kW" in answer.refusal, sold_kw(site, 60)) == (True, {"fcr": 6000})


def test_a_file_of_energy_leaves_the_daily_award(tmp_path):
    site = Awarded("regd", awards=awards_file(tmp_path, "00:00,00:15,,energy,100,90"))
    assert sold_kw(site, 60) == {"regulation": 2000, "energy": 100}


def books(issue):
    sales = st.dictionaries(
        st.sampled_from(["fcr", "afrr-up", "energy"]), st.builds(Sale, st.integers(0, 3))
    )
    edges = st.lists(st.integers(0, 20), unique=True, max_size=8).map(sorted)
    return st.builds(
        lambda at, sold, issues: tuple(map(Period, at[::2], at[1::2], sold, issues)),
        edges,
        st.lists(sales, min_size=4, max_size=4),
        st.lists(issue, min_size=4, max_size=4),
    )


@given(books(st.sampled_from([1, 3])), books(st.just(2)))
def test_each_product_is_that_of_the_latest_issue_that_names_it(old, new):
    whole = overlaid(old, new)
    assert is_in_order(whole)
    for at in range(21):
        expected = {}
        for period in sorted((*old, *new), key=lambda it: it.issued_utc_s):
            expected |= period.sold if period.start_utc_s <= at < period.end_utc_s else {}
        assert getattr(Awards(whole).at(at), "sold", {}) == expected


@pytest.mark.parametrize(
    ("file", "said"),
    [("awards_thousands.csv", "decimal=comma"), ("awards_extra_cell.csv", "line 2: has 7 cells")],
)
def test_a_power_that_may_be_a_thousand_times_more_is_refused(file, said):
    assert (
        said in run("simulate", "stack", f"--input=awards={file}", "--duration=1", status=2).stderr
    )


def test_the_refusal_of_thousands_has_a_cure():
    book = books_of(Path("awards_thousands.csv"), decimal="comma").by_seller["bess1"]
    assert [it.sold["fcr"].power_kw for it in book] == [3000, 2500]


@pytest.mark.parametrize(
    ("unit", "price"), [("ct/kWh", 100), ("EUR/kWh", 10_000), ("EUR/MW", 2.5), ("EUR/MW/h", 10)]
)
def test_a_price_is_in_the_unit_of_its_heading(unit, price):
    text = Path("awards_price_unit.csv").read_text().replace("ct/kWh", unit).replace("T01:", "T04:")
    (path := Path("f.csv")).write_text(text)
    assert books_of(path).by_seller["bess1"][0].sold["energy"].price == price


def test_no_offset_is_invented_for_local_prices():
    hours = "".join(f"2031-06-01 {it:02}:00,{10 + 90 * (it == 19)}\n" for it in range(24))
    Path("p.csv").write_text(f"time,EUR/MWh\n{hours}")
    run("plan", "battery", "--input=prices=p.csv", "--out=plan")
    rows = list(csv.DictReader(Path("plan/awards.csv").read_text().splitlines()))
    assert [it["start"] for it in rows if float(it["power_kw"]) > 2000] == ["2031-06-01T19:00:00"]


def test_a_site_with_no_zone_refuses_awards_with_none(tmp_path):
    text = Path("house.toml").read_text().replace('timezone = "Europe/Berlin"\n', "")
    Path("site.toml").write_text(
        text.partition("[units.pv1]")[0] + 'service.kind = "stack"\nems.address = "127.0.0.1:1"'
    )
    words = (
        "simulate",
        "site.toml",
        f"--input=awards={awards_file(tmp_path, '00:00,01:00,,fcr,1,')}",
        "--duration=1",
    )
    assert "the site names no time zone" in run(*words, status=2).stderr
    run(*words, "--set=inputs.awards.timezone=Europe/Berlin")


def test_a_plan_with_no_zone_refuses_local_loads_beside_prices_with_an_offset():
    Path("site.toml").write_text(Path("works.toml").read_text().replace("timezone =", "# "))
    Path("p.csv").write_text(
        Path("prices_flat_hourly.csv").read_text().replace(":00,", ":00+01:00,")
    )
    words = "plan", "site.toml", "--input=prices=p.csv", "--input=loads=load_quarter_peak.csv"
    assert "load_quarter_peak.csv: its times have no offset" in run(*words, status=2).stderr


@pytest.mark.parametrize("is_handed", [True, False])
def test_with_dated_awards_an_unstated_award_is_0(tmp_path, is_handed):
    path = awards_file(tmp_path, "00:00:20,00:00:40,,dreg,400,3600")
    more = "plant.frequency_hz=[[0, 59.5]]", "plant.start=2025-01-01T00:00:01"
    site = Awarded("dreg", *more, awards=None if is_handed else path)
    if is_handed:
        site.hand(path)
    assert [site.kw_at(at) for at in (10, 30, 60)] == [0, 400, 0]
    assert site.unit()["account"]["awarded"] == approx((3600 + 350) * 0.4 * 20 / 3600, abs=0.5)
    site.fleet.crash("bess1.controller")
    assert site.kw_at(70) == 0


STANDING_BY = {
    "aFRR": ("stack", "afrr-up", ["plant.depth_mw=100000"]),
    "sReg": ("sreg", "sreg", ["plant.frequency_hz=[[0, 59.99]]"]),
    "spinning": ("sreg", "spinning", ['units.bess1.service={kind="spinning"}']),
    "a curve": ("dynamic-containment", "fcr", ["plant.frequency_hz=[[0, 50]]"]),
}


@pytest.mark.parametrize("name", STANDING_BY)
@pytest.mark.parametrize("trouble", ["stop", "fault"])
def test_seconds_that_are_stopped_or_faulted_are_unpaid(tmp_path, name, trouble):
    topology, product, more = STANDING_BY[name]
    faults = ['plant.faults=[{kind="silent", target="bess1.pcs", at_s=100}]'] * (trouble == "fault")
    path = awards_file(tmp_path, f"00:00,00:15,,{product},1000,360")
    site = Awarded(topology, *more, *faults, awards=path)
    site.run_until(100)
    if trouble == "stop":
        site.give("bess1", Stop)
    site.run_until(401)
    unit = site.unit()
    assert unit["money"][product] / unit["account"]["awarded"] == approx(0.25, abs=0.01)
    assert unit["account"]["difference"]["unready"] < 0


def test_a_product_with_no_price_is_shown_with_its_energy():
    words = "simulate", "dreg", "--duration=361", "--keep-history", "--out=out"
    assert figures(*words)["units"]["bess1"]["unpriced_mwh"] == {"dreg": 0.5}
    assert "Total, incomplete" in run(*words).stdout
    settled = figures("settle", "dreg", "--history=out")
    assert (settled["is_complete"], settled["lines"][0]["unpriced_mwh"]) == (False, 0.5)
    assert "That is incomplete" in run("settle", "dreg", "--history=out").stdout
    assert (
        figures(*words, "--set=units.bess1.service.price=0")["units"]["bess1"]["unpriced_mwh"] == {}
    )


def test_the_default_plant_is_the_typical_one():
    assert figures("simulate", "edreg", "--duration=2")["realism"] == "typical"
    assert figures("simulate", "edreg-banded", "--duration=2")["realism"] == "ideal"


@pytest.mark.long
def test_a_small_battery_on_the_us_day_has_the_lifelike_score():
    day = f"--input=frequency={recording('clean/us-day-60hz.csv')}"
    summary = figures("simulate", "edreg", day, "--set=units.bess1.energy_kwh=10500")
    assert summary["units"]["bess1"]["score"]["hourly_rate_min"] < 70


def test_a_step_that_makes_a_score_untrue_is_refused():
    assert (
        "Give a step of 1 s or less"
        in run("simulate", "fcr", "--step=60", "--duration=9", status=2).stderr
    )
    swept = run("sweep", "fcr", "--vary=plant.step_s=1,60", "--duration=9", status=2)
    assert "a step of 60 s" in swept.stderr


def month_of_peaks(days=20):
    """Each day has one hour of 0.8 MW, and the last has four, which no battery here can shave."""
    hours = [datetime(2031, 3, 1) + timedelta(hours=it) for it in range(24 * days)]
    is_peak = [it.hour == 12 or (it.day == days and 8 <= it.hour < 16) for it in hours]
    rows = (f"{at},100,{0.8 if peak else 0.3}\n" for at, peak in zip(hours, is_peak, strict=True))
    Path("month.csv").write_text(f"time,price EUR/MWh,works_mw\n{''.join(rows)}")
    return sum(0.8 if it else 0.3 for it in is_peak) * 100


@pytest.mark.parametrize("charge", [50, 10_000])
def test_a_back_test_with_a_demand_charge_is_never_worse_than_doing_nothing(charge):
    idle = month_of_peaks() + 0.8 * charge
    more = f"--set=grid.demand_charge_per_mw={charge}", "--day=2031-03-01..2031-03-20"
    summary = figures("plan", "works.toml", "--input=prices=month.csv", *more)
    assert (summary["violations"], summary["total_cost"] < idle) == ([], True)


def test_a_log_gets_no_verdict_on_a_size_or_an_award_that_nobody_gave():
    words = "score", "fcr", "battery_log.csv"
    assert "--award-kw" in run(*words, status=2).stderr
    assert figures(*words, "--award-kw=3000")["min_activation_s"] is None
    sized = figures(*words, "--award-kw=3000", "--set=units.bess1.energy_kwh=6000")
    assert sized["min_activation_s"] > 900


def test_a_soc_that_is_not_in_percent_is_refused():
    done = run("score", "fcr", "battery_log_soc_tenths.csv", "--award-kw=3000", status=2)
    assert "SOC runs from 500 to 500" in done.stderr


@pytest.mark.parametrize(
    ("other", "said"),
    [(("EUR", "DKK"), "one currency"), (("2031-03-05", "#"), "--day FIRST..LAST")],
)
def test_a_sweep_over_other_money_or_another_span_is_refused(other, said):
    Path("b.csv").write_text(Path("prices_flat_hourly.csv").read_text().replace(*other))
    assert (
        said
        in run("sweep", "battery", "--vary=prices=prices_flat_hourly.csv,b.csv", status=2).stderr
    )


@pytest.mark.parametrize(
    "service", [{"price": 36}, {"prices": Prices(rmccp=36, rmpcp=0, historic_mileage=1)}]
)
def test_five_minutes_the_wrong_way_cost_a_twelfth_under_the_rules_of_2025(service):
    def second(at):
        return Second(at, None, 50, 50, -1000 if 600 <= at < 900 else 1000, signal=1.0)

    revenue = hour(Pjm(award_kw=1000, rules="2025", **service), second)
    assert revenue.money()["regulation"] == approx(33)


def test_prices_of_awards_in_another_currency_are_refused():
    Path("f.csv").write_text(Path("awards_price_unit.csv").read_text().replace("ct/kWh", "DKK/MWh"))
    done = run("simulate", "stack", "--input=awards=f.csv", "--duration=1", status=2)
    assert "its prices are in DKK, and bess1 is paid in EUR" in done.stderr


def energy_award(heading, cells, title=""):
    head, row = (
        "start,end,product,power_kw,price",
        "2025-01-01T00:00,2025-01-01T01:00,energy,2000,7.2",
    )
    (path := Path("f.csv")).write_text(f"{title}{head}{heading}\n{row}{cells}\n")
    return path


@pytest.mark.parametrize(
    ("heading", "cells", "said"),
    [
        (",direction", ",buy", "a minus sign"),
        (",status", ",rejected", "are not won"),
        (",currency", ",DKK", "its prices are in DKK"),
        (" (Cent)", "", "what its cents are for"),
    ],
)
def test_a_column_that_would_change_an_award_is_not_ignored(heading, cells, said):
    words = "simulate", "stack", f"--input=awards={energy_award(heading, cells)}", "--duration=1"
    assert said in run(*words, status=2).stderr


@pytest.mark.parametrize(
    "form", [(",price unit", ",ct/kWh"), (",status", ",accepted", "Prices in ct/kWh\n")]
)
def test_the_unit_of_an_awards_price_may_be_in_a_column_or_the_title(form):
    assert books_of(energy_award(*form)).by_seller["bess1"][0].sold["energy"].price == 72


def test_a_controller_that_restarts_loses_no_paid_second(tmp_path):
    site = Awarded("stack", awards=awards_file(tmp_path, "00:00,00:15,,afrr-up,1000,360"))
    site.run_until(20.9)
    site.fleet.crash("bess1.controller")
    site.run_until(40)
    assert "unready" not in site.unit()["account"]["difference"]
