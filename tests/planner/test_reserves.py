import csv
from datetime import date, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest
from msgspec.structs import replace
from pytest import approx

import gridring
from gridring.planner.audit import audit
from gridring.planner.load import load_site
from gridring.planner.solver import SolverLimits
from gridring.planner.study import Study
from tests.planner.test_plans import planned, prices
from tests.support.awards import awards_file, books_of, figures, run, utc_s
from tests.support.data import ROOT, recording

pytestmark = pytest.mark.filterwarnings("ignore::gridring.InputWarning")

BERLIN = ZoneInfo("Europe/Berlin")
GERMANY = ["inputs.prices.column=Deutschland/Luxemburg", "inputs.fcr_prices.per=MW-block"]
FILES = {
    "prices": "prices/smard_2024_hourly.csv",
    "fcr_prices": "reserves/fcr_capacity_2024_4h.csv",
    "afrr_prices": "reserves/afrr_capacity_DE_2024.csv",
}


def german(count=3):
    return [f"{name}={recording(file)}" for name, file in list(FILES.items())[:count]]


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.parametrize(
    ("count", "profits"),
    [(1, (2306.39, 3600.60)), (2, (5643.21, 5024.57)), (3, (8803.55, 7437.34))],
)
def test_the_reference_days(count, profits):
    for day, profit in zip(("2024-08-22", "2024-08-26"), profits, strict=True):
        plan = planned("stack", *GERMANY[:count], inputs=german(count), mode="all", day=day)
        assert plan.figures()["total_cost"] == approx(-profit, abs=0.011)


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 3), ("2024-10-27", 5)])
def test_the_first_block_of_a_clock_change_has_its_true_length_and_its_one_price(
    tmp_path, day, hours
):
    midnight_s = datetime.fromisoformat(day).replace(tzinfo=BERLIN).timestamp()
    times = (datetime.fromtimestamp(midnight_s + 3600 * n, BERLIN) for n in range(20 + hours))
    (tmp_path / "e.csv").write_text("time,eur/mwh\n" + "".join(f"{it},50\n" for it in times))
    blocks = "".join(f"{day} {4 * n:02}:00:00,{60 + n},7\n" for n in range(6))
    (tmp_path / "fcr.csv").write_text("Timestep,DE [EUR/MW],AT [EUR/MW]\n" + blocks)
    inputs = {"prices": tmp_path / "e.csv", "fcr_prices": tmp_path / "fcr.csv"}
    (plan := gridring.plan("stack", inputs=inputs, day=day)).write(tmp_path)
    assert plan.summary["products"]["fcr"] == 8 * sum(range(60, 66))
    first = table(tmp_path / "awards.csv")[0]
    assert (utc_s(first["end"]) - utc_s(first["start"]), first["power_kw"]) == (
        3600 * hours,
        "8000",
    )
    assert float(first["price"]) == 60 / hours
    books_of(tmp_path / "awards.csv").check(
        {"bess1": (midnight_s, 50)}, {}, lambda *_: 0, force=False
    )


def test_a_megawatt_of_fcr_earns_its_blocks_prices_through_both_clock_changes():

    study = Study(load_site("stack", GERMANY, german(2)), "all", SolverLimits())
    plan_inputs = study.plan_inputs
    year = plan_inputs.horizon(
        plan_inputs.span_s(date(2024, 1, 1), None)[0], utc_s("2025-01-01T00:00+01:00")
    )
    day = plan_inputs.horizon(*plan_inputs.span_s(date(2024, 8, 26), None))
    sums = [sum(it.series["fcr_price"]) for it in (day, year)]
    assert sums == approx([490.34, 142_889.73], abs=0.005)


@pytest.fixture(scope="module")
def example():
    return planned("stack", mode="all")


def test_the_shipped_awards_are_those_of_a_best_plan_of_the_shipped_site(example):
    awards = f"awards={ROOT / 'topology/sites/stack-awards.csv'}"
    kept = planned("stack", inputs=[awards], mode="all").figures()
    assert kept["profit"] == approx(example.figures()["profit"], abs=0.02)


@pytest.mark.parametrize(
    ("steps", "changes", "said"),
    [
        ([1], {"fcr_mw": 2}, "its fcr changes within a block"),
        (range(4), {"afrr_up_mw": 0.5}, "its afrr-up is not in whole lots"),
        (range(4), {"fcr_mw": 9, "afrr_up_mw": 0}, "power and regulation are beyond its limits"),
        (range(4), {"fcr_mw": 0, "afrr_up_mw": 9}, "has no headroom for its regulation"),
        (range(4), {"fcr_mw": 0, "afrr_down_mw": 10}, "has no headroom for its regulation"),
        (range(4), {"afrr_up_mw": 11}, "grid: has no headroom for the regulation and reserves"),
    ],
)
def test_the_audit_finds_each_fault_of_a_reserve(example, steps, changes, said):
    plan = {name: list(values) for name, values in example.columns.items()}
    for step in steps:
        plan["bess1.level_mwh"][step] = 10
        for name, value in changes.items():
            plan[f"bess1.{name}"][step] = value
    horizon = example.plan_inputs.horizon(*example.plan_inputs.span_s(None, None))
    assert said in "\n".join(audit(example.file.site, horizon, plan, ["bess1"]))
    assert "which it is not allowed to" in "\n".join(
        audit(example.file.site, horizon, example.columns, [])
    )


def test_the_audit_finds_a_reserve_that_is_sold_by_a_store_with_no_reserves(example):
    site = example.file.site
    site = replace(site, stores={"bess1": replace(site.stores["bess1"], reserves=None)})
    horizon = example.plan_inputs.horizon(*example.plan_inputs.span_s(None, None))
    found = "\n".join(audit(site, horizon, example.columns, ["bess1"]))
    assert "sells fcr, which it is not allowed to" in found


def test_regulation_and_reserves_fit_the_connection():
    narrow = "grid.import_mw=0.5", "grid.export_mw=0.5"
    columns = planned("battery", *narrow, mode="all").columns
    pairs = zip(columns["grid.import_mw"], columns["battery.regulation_mw"], strict=True)
    assert max(abs(mw) + offer_mw for mw, offer_mw in pairs) == approx(0.5)
    columns = planned("stack", "grid.export_mw=2.4", mode="all").columns
    rows = zip(*(columns[f"bess1.{it}_mw"] for it in ("power", "fcr", "afrr_up")), strict=True)
    assert max(mw + 1.25 * fcr_mw + up_mw for mw, fcr_mw, up_mw in rows) == approx(2.4)


def test_a_block_that_is_planned_only_in_part_is_not_sold():
    plan = gridring.plan("stack", hours=6).table
    sold = plan["bess1.fcr_mw"] + plan["bess1.afrr_up_mw"] + plan["bess1.afrr_down_mw"]
    assert [mw > 0 for mw in sold] == [True] * 4 + [False] * 2


@pytest.mark.parametrize("peak_mw", [0, 1.5])
def test_a_demand_charge_shaves_the_peak(tmp_path, peak_mw):
    settings = [
        f"stores.battery.{it}"
        for it in ("charge_efficiency_pct=100", "discharge_efficiency_pct=100", "wear_per_mwh=0")
    ]
    settings += ['loads.hall={bus="electricity", demand_mw="hall"}', "grid.import_mw=9"]
    settings += ["grid.demand_charge_per_mw=100", f"grid.peak_mw={peak_mw}"]
    given = prices(tmp_path, ["25,1", "25,1", "25,5", "25,1"], "lmp,hall_mw")
    study = planned(
        "battery",
        *settings,
        "stores.battery.discharge_mw=9",
        "stores.battery.min_mwh=0",
        inputs=[given],
    )
    assert max(study.columns["grid.import_mw"]) == approx(2)
    assert study.figures()["total_cost"] == approx(200 + 100 * (2 - peak_mw))


def test_pjm_from_a_plan_to_offers_to_clearing_to_a_new_plan(tmp_path):
    first = figures("plan", "battery", "--out", tmp_path / "plan")
    offers = table(tmp_path / "plan/offers.csv")
    steps = table(tmp_path / "plan/plan.csv")
    assert len(offers) == 24
    lost = sum(float(it["mw"]) * float(it["lost_opportunity_cost"]) for it in offers)
    assert lost == approx(first["lost_opportunity"], abs=0.01) != 0
    (tmp_path / "others.csv").write_text(
        "name,signal,mw,score,capability_offer\nhydro,RegA,99,1,0.6\n"
    )
    words = "clear", tmp_path / "plan/offers.csv", tmp_path / "others.csv", "--requirement-mw=50"
    periods = figures(*words, "--out", tmp_path / "market")["periods"]
    cleared_mw = [
        next(o for o in it["offers"] if o["name"] == "battery")["cleared_mw"] for it in periods
    ]
    offered_mw = [float(it["battery.regulation_mw"]) for it in steps]
    assert 0 < sum(cleared_mw) < sum(offered_mw)

    again = gridring.plan("battery", inputs={"awards": tmp_path / "market/awards.csv"})
    assert again.table["battery.regulation_mw"].tolist() == approx(cleared_mw, abs=1e-5)
    earned = sum(0.94 * mw * it["rmccp"] for mw, it in zip(cleared_mw, periods, strict=True))
    assert again.summary["regulation_revenue"] == approx(earned, abs=0.02)
    again.write(tmp_path / "again")
    path = tmp_path / "again/awards.csv"
    path.write_text(path.read_text().replace("battery", "bess1"))
    size = "--set=units.bess1.energy_kwh=5000"
    ran = figures(
        "simulate", "regd", size, f"--input=awards={path}", "--duration=5", "--out", tmp_path
    )
    assert ran["start"] == f"{steps[0]['time']}-04:00"


def test_awards_that_a_site_cannot_keep_are_named(tmp_path):
    path = awards_file(tmp_path, "00:00,04:00,bess1,fcr,9000,")
    assert (
        "inputs.awards: the site cannot"
        in run("plan", "stack", f"--input=awards={path}", status=2).stderr
    )
    path = awards_file(tmp_path, "00:00,00:30,bess1,fcr,1000,")
    assert (
        "Give a shorter --step" in run("plan", "stack", f"--input=awards={path}", status=2).stderr
    )


def test_a_copy_of_stack_has_its_site_too(tmp_path):
    run("init", "stack", tmp_path)
    assert load_site(str(tmp_path / "sites/stack.toml")).site.stores["bess1"].max_mwh == 19


def days_of_prices(folder):
    """The second day ends below zero, so that the third begins full, and not as guessed."""
    first, rows = datetime(2025, 1, 30), []
    for hour in range(4 * 24):
        price = -200 if 45 <= hour < 48 else 60 + 40 * (hour % 24 // 6 % 2) + hour // 24
        rows.append(f"{first + timedelta(hours=hour)},{price},{3 + hour // 24}\n")
    (folder / "days.csv").write_text("time,price_eur_per_mwh,fcr_eur_per_mw_hour\n" + "".join(rows))
    return f"prices={folder / 'days.csv'}"


def test_days_that_are_solved_ahead_give_the_plan_of_days_in_turn(tmp_path):
    file = load_site("stack", inputs=[days_of_prices(tmp_path)])
    ahead, in_turn = (Study(file, "all", SolverLimits(), compares=False) for _ in range(2))
    ahead.back_tests(days := ahead.plan_inputs.days)
    for day in days:
        in_turn.plan(day)
    assert (len(days), ahead.columns["bess1.level_mwh"][47]) == (4, 19)
    assert ahead.columns == in_turn.columns


def test_a_sweep_gives_each_size_by_month_and_product_and_owns_up_to_its_foresight(tmp_path):
    given = f"--input={days_of_prices(tmp_path)}"
    done = run("sweep", "stack", given, "--vary=stores.bess1.energy_mwh=10,20", "--out", tmp_path)
    assert "perfect foresight" in done.stdout
    assert "perfect foresight" in (tmp_path / "report.html").read_text()
    small, large = table(tmp_path / "sweep.csv")
    alone = figures("plan", "stack", given, "--day=2025-01-30..2025-02-02", "--out", tmp_path / "p")
    assert float(small["profit"]) < float(large["profit"]) == alone["profit"]
    months = table(tmp_path / "months.csv")
    assert [it["month"] for it in months] == ["2025-01", "2025-02"] * 2
    for name in (
        "profit",
        "products.fcr",
        "stores.bess1.full_cycles",
        "stores.bess1.capacity_loss_pct",
    ):
        assert (
            sum(float(it[name]) for it in months[2:]) == approx(float(large[name]), abs=0.011) != 0
        )
    levels_mwh = [10, *(float(it["bess1.level_mwh"]) for it in table(tmp_path / "p/plan.csv"))]
    moved_mwh = sum(abs(after - before) for before, after in pairwise(levels_mwh))
    assert float(large["stores.bess1.full_cycles"]) == approx(moved_mwh / 40, abs=1e-3)


@pytest.mark.long
def test_the_plan_of_a_real_day_is_delivered_on_the_typical_plant(tmp_path):
    plan = gridring.plan("stack", inputs=german(), set=GERMANY, day="2024-08-26")
    plan.write(tmp_path)
    inputs = {
        "awards": tmp_path / "awards.csv",
        "frequency": recording("frequency/50hz_ce_netzfrequenzmessung_2024-08-26.csv"),
        "afrr": recording("reserves/afrr_setpoint_DE_2025-05-01_1s.csv"),
    }
    summary = gridring.simulate("stack", inputs=inputs, set={"plant.realism": "typical"}).summary
    score, account = (summary["units"]["bess1"][key] for key in ("score", "account"))
    assert (summary["violations"], score["quarters_passed"]) == (0, score["quarters"])
    assert min(score["quarters"], score["paid_up_kwh"], score["paid_down_kwh"]) > 0
    assert score["short_up_kwh"] == score["short_down_kwh"] == 0
    assert account["planned_profit"] == approx(plan.summary["profit"], abs=0.1)
    assert min(0, account["stored_energy"]) + account["profit"] >= 0.9 * plan.summary["profit"]
    explained = account["planned_profit"] + sum(account["difference"].values())
    assert explained == approx(account["profit"], abs=0.05)
