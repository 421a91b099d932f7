"""The bill, against arithmetic that shares nothing with it."""

import csv
import json
import sqlite3
from collections import defaultdict
from contextlib import closing
from datetime import datetime, timedelta

import pytest
from pytest import approx

import gridring
from gridring.data.history.schema import packed
from gridring.site.topology.fleet_levels import billing_terms
from gridring.site.topology.load import load
from tests.support.awards import figures, run, utc_s

FIRST = datetime.fromisoformat("2021-10-30T23:00+00:00")
CHANGE = "2021-10-31T12:00+01:00"
WEEKEND = 'grid.buy_per_kwh.plus=[{days=["sun"], per_kwh=0.03}, {per_kwh=0.11}]'


def spot(time):
    return (time - FIRST) // timedelta(hours=1) * 37 % 190 - 40


def by_hand(file):
    """Each month's bill and baseline, from the intervals' energies and the tariff's own words."""
    months = defaultdict(lambda: defaultdict(float))
    for row in csv.DictReader(file.open()):
        start, month = datetime.fromisoformat(row["start"]), months[row["start"][:7]]
        fee = (
            0.08
            if start < datetime.fromisoformat(CHANGE)
            else 0.03
            if start.weekday() == 6
            else 0.11
        )
        for side in ("", "baseline_"):
            bought, sold = (float(row[f"{side}{way}_kwh"]) for way in ("import", "export"))
            month[f"{side}energy"] += bought * (spot(start) / 1000 + fee) - sold * 0.04
            month[f"{side}demand"] = max(month[f"{side}demand"], 10 * 4 * bought)
        month["wear"] += 0.01 * (float(row["charged_kwh"]) + float(row["discharged_kwh"]))
    return months


@pytest.mark.long
def test_a_script_gets_the_same_bill_across_a_change_of_clock_tariff_and_month(tmp_path):
    hours = (FIRST + timedelta(hours=it) for it in range(30))
    (prices := tmp_path / "prices.csv").write_text(
        "\n".join(["time,EUR/MWh", *(f"{it.isoformat()},{spot(it)}" for it in hours)])
    )
    site = ["plant.start=2021-10-31T01:00:00", "grid.export_limit_kw=100", "grid.sell_per_kwh=0.04"]
    site.append("grid.demand_charge.target_kw=900")
    gridring.simulate(
        "factory",
        inputs={"prices": prices},
        set=site,
        duration_s=26 * 3600,
        step_s=10,
        out=tmp_path,
        keep_history=True,
    )
    later = packed(billing_terms(load("factory", [*site, WEEKEND]).topology))
    with closing(sqlite3.connect(history := tmp_path / "history.sqlite")) as database, database:
        database.execute("INSERT INTO terms VALUES ('', 'tariff', ?, ?)", (utc_s(CHANGE), later))
    run("export", "factory", "--history", history, "--form=intervals", "--out", tmp_path / "q.csv")
    expected = by_hand(tmp_path / "q.csv")
    months = figures("settle", "factory", "--history", history)["bill"]["months"]
    assert [it["month"] for it in months] == [*expected] == ["2021-10", "2021-11"]
    assert [it["hours"] for it in months] == [24, 2]
    for it, own in zip(months, expected.values(), strict=True):
        assert [it[key] for key in ("energy", "demand", "wear")] == [
            round(own[key], 2) for key in ("energy", "demand", "wear")
        ]
        assert it["baseline"] == round(
            round(own["baseline_energy"], 2) + round(own["baseline_demand"], 2), 2
        )
        assert sum(it["saving_by_cause"].values()) == approx(it["saving"], abs=0.03)


def test_a_run_its_report_and_its_statement_have_one_bill(tmp_path):
    bill = gridring.simulate(
        "factory-whole", duration_s=400, out=tmp_path, keep_history=True
    ).summary["grid"]["bill"]
    history = "--history", tmp_path / "history.sqlite"
    run("report", "factory-whole", *history, "--out", tmp_path / "past")
    assert json.loads((tmp_path / "past/summary.json").read_text())["grid"]["bill"] == bill
    settled = figures("settle", "factory-whole", *history, "--out", tmp_path / "bill.html")["bill"]
    assert all(bill[it] for it in ("energy", "demand", "wear", "services"))
    assert {key: settled[key] for key in bill if key != "stored_kwh"} | {
        "stored_kwh": bill["stored_kwh"]
    } == bill
    assert f"The bill is {bill['total']:,.2f} EUR" in (tmp_path / "bill.html").read_text()


def test_the_bill_shows_what_the_room_for_an_award_costs():
    sunny = {
        "plant.realism": "ideal",
        "plant.loads.load1": {"demand_kw": 500, "daily": False},
        "units.pv1.plant.available_kw": 600,
        "units.bess1.service": {"kind": "fcr", "award_kw": 150, "price": 12, "management": False},
        "grid.demand_charge.per_kw": 0,
        "plant.frequency_hz": [[0, 50]],
    }
    with pytest.warns(gridring.InputWarning, match="no ems"):
        bill = gridring.simulate("factory", set=sunny, duration_s=900).summary["grid"]["bill"]
    price = gridring.plan("factory", set={"grid.demand_charge.per_kw": 0}).table["buy_price"][28]
    assert (bill["baseline"], bill["services"]) == (0, approx(-0.45, abs=0.01))
    assert bill["saving_by_cause"]["renewables"] == approx(-150 / 4 * price / 1000, rel=0.03)
    assert bill["saving"] < -5


def test_a_simulation_is_refused_without_its_spot_prices(tmp_path):
    (site := tmp_path / "site.toml").write_text(
        'format = 1\nextends = "vpp-mixed"\ngrid.buy_per_kwh = { spot = true }'
    )
    assert "needs spot prices" in run("simulate", site, "--out", tmp_path, status=2).stderr
    assert "no spot prices until" in run("check", site).stderr


def test_a_simulations_alarms_are_in_its_history(tmp_path):
    gridring.simulate(
        "factory", duration_s=20, set={"autopilot.enabled": False}, out=tmp_path, keep_history=True
    )
    events = run("export", "factory", "--history", tmp_path / "history.sqlite", "--form=events")
    assert 'grid.meter,alarm,"no peak is shaved' in events.stdout
