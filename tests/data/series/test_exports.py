"""Files in the layouts of markets and charging networks, with made-up values."""

import json
import re
import shlex
from datetime import UTC, datetime
from pathlib import Path

import pytest
from click.testing import CliRunner

import gridring
from gridring.cli.main import main
from gridring.data.inputs import prices
from gridring.data.inputs.sessions import read_sessions
from gridring.data.series.reader import read_table
from tests.support.data import recording
from tests.support.series import job_for, planned_prices

EXPORTS = Path(__file__).with_name("exports")
pytestmark = pytest.mark.filterwarnings("ignore::gridring.InputWarning")


def run(*words):
    return CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


def refusal(*words):
    done = run(*words)
    assert done.exit_code == 2, done.output
    return done.stderr


def plan(name, out, *more):
    return "plan", "battery", "--out", out, "--input", f"prices={EXPORTS / name}", *more


# fmt: off
PRICES = {
    "ercot-one-hub.csv": ("2024-08-20T00:00", 900, range(11, 23), "$"),
    "aemo-period-ending.csv": ("2024-07-01T00:00:00+10:00", 3600, range(10, 34), "$"),
    "prices-dkk.csv": ("2023-01-20T00:00", 3600, [100.5, 190.5, 280.5] * 2, "DKK"),
    "entsoe-new-autumn.csv": ("2025-10-26T00:00:00+02:00", 900, range(10, 80, 3), "€"),
    "jepx-period-number.csv": ("2023-08-21T00:00", 1800, range(9250, 15_001, 250), "JPY"),
    "omie-hours-across.txt": ("2021-05-14T00:00", 3600, [30.5 + n for n in range(24)], "€"),
    "pjm-hour-ending.csv": ("2017-03-20T00:00:00-04:00", 3600, [1.5 + n for n in range(8)], "$"),
}
# fmt: on
OPTIONS = {
    "jepx-period-number.csv": ["inputs.prices.period_s=1800"],
    "prices-dkk.csv": ["inputs.prices.per=MWh"],
    "omie-hours-across.txt": ["inputs.prices.column=1"],
}


@pytest.mark.parametrize("name", PRICES)
def test_prices(name):
    start, step_s, values, currency = PRICES[name]
    found = planned_prices(EXPORTS / name, *OPTIONS.get(name, ()))
    assert (found.times[0][: len(start)], *found[1:]) == (start, step_s, list(values), currency)


def test_the_hour_that_comes_twice_is_planned_twice():
    times = planned_prices(EXPORTS / "entsoe-new-autumn.csv").times
    assert [it[11:] for it in times[8:13:4]] == ["02:00:00+02:00", "02:00:00+01:00"]


@pytest.mark.parametrize(
    ("name", "said", "values"),
    [
        ("ercot-two-hubs.csv", "Settlement Point Name (HB_A, HB_B)", range(11, 23)),
        ("nyiso-zones.csv", "Name (EAST, WEST)", range(20, 26)),
    ],
)
@pytest.mark.parametrize("more", [[], ["--set", "inputs.prices.step_s=900"]])
def test_a_long_table_is_refused_with_advice_that_works(tmp_path, name, said, values, more):
    text = refusal(*plan(name, tmp_path, *more))
    assert (f"told apart by {said}." in text, "step_s" in text) == (True, False)
    _, setting = shlex.split(text.partition("as with ")[2])
    assert planned_prices(EXPORTS / name, setting).values == list(values)
    advice = shlex.split(refusal("inspect", EXPORTS / name).partition("as with ")[2])
    assert json.loads(run("inspect", EXPORTS / name, *advice, "--json").stdout)["rows"] == len(
        values
    )


def test_a_value_that_no_row_has_is_refused():
    text = refusal("inspect", EXPORTS / "nyiso-zones.csv", "--where", "Name=EASY")
    assert 'has no row whose Name is "EASY". Did you mean "EAST"?' in text


@pytest.mark.parametrize("more", [[], ["--set", "inputs.prices.step_s=14400"]])
def test_a_price_for_a_mw_is_not_traded_as_energy(tmp_path, more):
    text = refusal(*plan("regelleistung-fcr.xlsx", tmp_path, *more))
    assert ("for a MW of capacity for a block, not energy" in text, "per=" in text) == (True, False)
    read = gridring.read(EXPORTS / "regelleistung-fcr.xlsx").summary
    assert (read["rows"], read["start"], read["step_s"]) == (
        12,
        "2026-01-13T00:00:00+01:00",
        14_400,
    )


def test_nem12():
    read = gridring.read(EXPORTS / "nem12-one-channel.csv")
    figures = read.summary
    assert (figures["rows"], figures["start"], figures["step_s"]) == (
        288,
        "2023-03-01T00:00:00+10:00",
        1800,
    )
    assert list(read.columns["value"][[0, 47, 48]]) == [0.11, 0.13, 0.12]
    assert read_table(job_for(EXPORTS / "nem12-one-channel.csv")).columns[0].cell_unit == "kWh"


@pytest.mark.parametrize(
    ("name", "count", "energy_kwh", "first"),
    [
        ("midnight-date-and-time.csv", 6, 57.35, ("00:02", "00:08")),
        ("date-and-time.xlsx", 6, 57.35, ("00:02", "00:08")),
        ("date-and-time.csv", 6, 57.35, ("00:02", "00:08")),
        ("javascript-dates.csv", 6, 57.35, ("00:02+02:00", "00:08+02:00")),
        ("total-row.csv", 5, 10, ("00:00", "00:03")),
        ("serial-dates.csv", 5, 35, ("00:00", "02:00")),
        ("two-capacities.csv", 5, 50, ("00:00", "00:02")),
    ],
)
def test_sessions(name, count, energy_kwh, first):
    sessions = read_sessions(job_for(EXPORTS / f"sessions-{name}"), UTC)
    assert (len(sessions), sum(it.energy_kwh for it in sessions)) == (count, energy_kwh)
    moments = (datetime.fromisoformat(f"2021-06-14T{it}") for it in first)
    assert sessions[0][1:3] == tuple(
        it.replace(tzinfo=it.tzinfo or UTC).timestamp() for it in moments
    )


def test_of_two_capacities_that_with_a_unit_is_taken_and_an_odd_one_is_dropped():
    job = job_for(path := EXPORTS / "sessions-two-capacities.csv")
    assert {it.battery_kwh for it in read_sessions(job, UTC)} == {100}
    read_sessions(job := job_for(path, columns={"battery": "TotalCapacity"}), UTC)
    assert "TotalCapacity is not from 1 to 1,000 kWh in 5 rows" in job.notes[0]


@pytest.mark.parametrize("name", ["taiwan-pm.csv", "taiwan-roc-year.csv"])
def test_taiwanese_logs(name):
    read = gridring.read(EXPORTS / name).summary
    assert (read["rows"], read["start"][:19]) == (20, "2024-05-20T13:00:00")
    done = run("score", "dreg0.25", EXPORTS / name, "--award-kw=1000", "--json")
    assert (json.loads(done.stdout)["sbspm_min"], done.stderr) == (100, "")


def test_a_reversed_sign_is_suspected_and_can_be_turned(tmp_path):
    text = (EXPORTS / "taiwan-roc-year.csv").read_text()
    turned = re.sub(r",(-?)([\d.]+),50.0", lambda it: f",{'-' * (not it[1])}{it[2]},50.0", text)
    (path := tmp_path / "log.csv").write_text(turned)
    words = "score", "dreg0.25", "--award-kw=1000", "--json"
    assert (
        "sign looks reversed. If the log counts charging as positive, give --sign -1"
        in " ".join(run(*words, path).stderr.split())
    )
    done = run(*words, path, "--sign", "-1")
    assert (json.loads(done.stdout)["sbspm_min"], done.stderr) == (100, "")
    assert "--sign 1" in run(*words, EXPORTS / "taiwan-roc-year.csv", "--sign", "-1").stderr


def test_offers(tmp_path):
    def offers(path):
        return [it["mw"] for it in json.loads(run("clear", path, "--json").stdout)["offers"]]

    text = (path := EXPORTS / "offers-units-row.csv").read_text()
    assert sorted(offers(path)) == [2, 3, 4, 5]
    (path := tmp_path / "offers.csv").write_text(text.replace(",MW,", ",kW,") + "Total,,14\n")
    assert sorted(offers(path)) == [0.002, 0.003, 0.004, 0.005]
    path.write_text(text.replace("d,RegA", "d,"))
    assert 'line 6: "" is not a signal' in refusal("clear", path)
    assert "has no offers." in refusal("clear", EXPORTS / "offers-header-only.csv")


def test_a_no_break_space_is_named():
    assert re.search("line 3.*no-break space", refusal("check", EXPORTS / "topology-nbsp.toml"))


AFRR = "reserves/RESULT_OVERVIEW_CAPACITY_MARKET_aFRR_2025-05-01_2025-05-01.xlsx"
AFRR_2024, AVERAGE = "reserves/afrr_capacity_DE_2024.csv", "GERMANY_AVERAGE"
# fmt: off
RESERVES = [
    ("reserves/fcr_results_2026_h1.xlsx", {}, "GERMANY_SETTLEMENT", (1086, "2026-01-01", "2026-06-30T20"), "MW-block", (10.9, 495.61)),
    (AFRR_2024, {"PRODUCT": "POS"}, AVERAGE, (2196, "2024-01-01", "2024-12-31T20"), "MW-hour", (1.86, 176.64, 13.141)),
    (AFRR_2024, {"PRODUCT": "NEG"}, AVERAGE, (2196, "2024-01-01", "2024-12-31T20"), "MW-hour", (0.32, 88.71, 10.845)),
]
# fmt: on


@pytest.mark.parametrize(("name", "where", "title", "span", "per", "figures"), RESERVES)
def test_published_prices_of_reserves(name, where, title, span, per, figures):
    read = gridring.read(recording(name), where=where).summary
    assert (read["rows"], read["start"], read["end"][:13]) == (
        span[0],
        f"{span[1]}T00:00:00+01:00",
        span[2],
    )
    column = next(it for key, it in read["columns"].items() if key.startswith(title))
    assert (column["per"], column["currency"], read["gaps"], read["warnings"]) == (per, "€", 0, [])
    found = [column[key] for key in ("min", "max", "mean")[: len(figures)]]
    assert found == pytest.approx(figures, abs=5e-4)


def test_a_published_day_of_afrr():
    assert "PRODUCT (POS, NEG)" in refusal("inspect", recording(AFRR))
    halves = [gridring.read(recording(AFRR), where={"PRODUCT": it}) for it in ("POS", "NEG")]
    values = [v for it in halves for v in it.columns[f"{AVERAGE}_CAPACITY_PRICE_[(EUR/MW)/h]"]]
    assert (len(values), min(values), max(values)) == (12, 1.18, 108.3)
    read = gridring.read(recording("reserves/afrr_setpoint_DE_2025-05-01_1s.csv")).summary
    (column,) = read["columns"].values()
    assert (read["rows"], column["min"], column["max"]) == (86_400, -824, 927)


def test_a_published_year_of_fcr_is_priced_by_the_true_length_of_each_block():
    path = recording("reserves/fcr_capacity_2024_4h.csv")
    table = read_table(job := job_for(path, timezone="Europe/Berlin", per="MW-block"))
    column = table.columns[0]
    assert (table.rows, min(column.values), max(column.values)) == (2197, 17.2, 360)
    hours = [it / 3600 for it in table.lengths_s()]
    earned = [p * h for p, h in zip(prices.of_capacity(job, table, column), hours, strict=True)]
    assert (sum(earned[:-1]), set(hours)) == (pytest.approx(142_889.73), {3, 4, 5})


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("entsoe-new-autumn.csv", '"', ""),
        ("pjm-hour-ending.csv", ",", ", "),
        ("aemo-period-ending.csv", "SETTLEMENTDATE", "settlementdate"),
        ("jepx-period-number.csv", ",9.", ",¥9."),
    ],
)
def test_an_export_that_was_saved_again(tmp_path, name, old, new):
    (tmp_path / name).write_text((EXPORTS / name).read_text().replace(old, new))
    told = OPTIONS.get(name, ())
    assert planned_prices(tmp_path / name, *told) == planned_prices(EXPORTS / name, *told)


def test_an_hour_that_is_no_number_is_named(tmp_path):
    text = (EXPORTS / "ercot-one-hub.csv").read_text()
    (path := tmp_path / "f").write_text(text.replace("2024,2,1", "2024,n/a,1"))
    assert 'line 6: "08/20/2024 n/a 1" is not a time' in refusal("inspect", path)
