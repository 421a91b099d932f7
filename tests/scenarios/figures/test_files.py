"""A file gives the right figure, or is refused with the option that settles it."""

import csv
import gzip
import shlex
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
from pytest import approx

from gridring.data.inputs.sessions import read_sessions
from gridring.simulation.runs.build_scenario import prepare
from gridring.site.topology.load import load
from tests.support.awards import HEAD, books_of, figures, run
from tests.support.series import job_for, planned_prices

MAY_5 = datetime(2031, 5, 5)


def house(file, *options):
    """The start of a run on this load, and the load in kW at each half-hour's middle."""
    scenario = prepare(
        load("house.toml", [f"inputs.loads.{it}" for it in options], [f"loads={file}"]), 0
    )
    start = datetime.fromtimestamp(scenario.start_utc_s, ZoneInfo("Europe/Berlin"))
    loads_kw = [scenario.loads["load1"].demand_kw(s) for s in range(450, scenario.length_s, 900)]
    return start, loads_kw


def refusal(file, *more):
    return run(
        "simulate", "house.toml", f"--input=loads={file}", "--duration=1", *more, status=2
    ).stderr


def written(header, cells, step_min=60, delimiter=",", name="f.csv"):
    rows = (
        f"{MAY_5 + timedelta(minutes=n * step_min)}{delimiter}{it}\n" for n, it in enumerate(cells)
    )
    Path(name).write_text(f"{header}\n{''.join(rows)}")
    return name


def planned(site, *more):
    run("plan", site, "--out=plan", *more)
    return list(csv.DictReader(Path("plan/plan.csv").read_text().splitlines()))


def house_plan(file):
    return planned("house_plan.toml", f"--input=loads={file}", "--set=inputs.loads.columns.house=2")


@pytest.mark.parametrize(
    ("file", "load_kw"), [("unit_in_column.csv", 1), ("unit_in_words.csv", 0.16)]
)
def test_a_unit_is_found_in_a_column_or_in_words(file, load_kw):
    assert set(house(file)[1]) == {load_kw}


def test_a_unit_is_found_in_the_title():
    day_mwh = sum(
        float(it["house.demand_mw"]) * float(it["hours"]) for it in house_plan("unit_in_title.csv")
    )
    assert 1000 * day_mwh == approx(0.384)


@pytest.mark.parametrize(
    ("header", "cells", "said"),
    [
        ("time,load", [3, 4, 3], "load names no unit"),
        ("Solar roof of 10 kW\ntime,load", [3, 4, 3], "load names no unit"),
        ("time,load,unit", ["3,kW", "4000,W", "3,kW"], "has rows in W and in kW"),
        ("time,load (0.1 kWh)", [3, 4, 3], "inputs.loads.unit="),
        ("Export in kWh\ntime,load (kvarh)", [3, 4, 3], "inputs.loads.unit="),
    ],
)
def test_a_load_whose_unit_is_not_settled_is_refused(header, cells, said):
    assert said in refusal(written(header, cells))


def test_the_unit_is_that_of_the_rows_that_are_chosen():
    Path("f.csv").write_text(
        "time,name,value,unit\n"
        + "".join(f"2031-05-05 0{n}:00,a,2,MW\n2031-05-05 0{n}:00,b,3,kW\n" for n in range(4))
    )
    assert set(house("f.csv", "where.name=b")[1]) == {3}


def test_a_plan_takes_no_column_for_megawatts_unless_it_says_so():
    words = "plan", "house_plan.toml", f"--input=loads={written('time,house', [1, 2, 1])}"
    assert "house names no unit" in run(*words, status=2).stderr


def test_stamps_with_an_offset_may_end_their_intervals():
    assert "inputs.loads.stamps=end" in refusal("ends_with_offset.csv")
    start, loads_kw = house("ends_with_offset.csv", "stamps=end")
    assert f"{start + timedelta(minutes=15 * loads_kw.index(max(loads_kw))):%H:%M}" == "07:30"


def test_a_count_that_dips_is_still_a_count():
    loads_kw = house("count_with_dip.csv", "unit=kWh")[1]
    assert loads_kw[:-5] == approx([1] * len(loads_kw[:-5]), abs=0.01)


@pytest.mark.parametrize(
    "counts",
    [range(30), [*range(5000, 5012), 0, *range(5013, 5030)], [*range(1, 25), *range(1, 25)]],
    ids=["it starts low", "it drops out once", "it begins again each day"],
)
def test_other_counts(counts):
    assert set(house(written("time,meter (kWh)", counts))[1]) == {1}


def test_a_short_rise_is_refused_until_an_option_says_what_it_is():
    assert "inputs.loads.count=true or false" in refusal(written("time,kWh", [1, 2, 3, 4]))
    assert house("f.csv", "count=true")[1][:12:4] == [1, 1, 1]
    assert house("f.csv", "count=false")[1][::4] == [1, 2, 3, 4]


def test_each_row_of_energy_has_its_own_length():
    assert {it["house.demand_mw"] for it in house_plan("energy_two_steps.csv")} == {"0.0006"}
    assert set(house("energy_two_steps.csv")[1]) == {0.6}


def test_prices_that_go_from_hours_to_quarters_are_planned_by_the_quarter():
    prices = "--input=prices=prices_hours_then_quarters.csv"
    assert figures("plan", "battery", prices, "--day=2031-10-01")["profit"] == approx(5071, abs=0.5)


def test_a_plan_has_the_finest_step_of_its_inputs():
    steps = planned(
        "works.toml", "--input=prices=prices_flat_hourly.csv", "--input=loads=load_quarter_peak.csv"
    )
    assert max(float(it["grid.import_mw"]) for it in steps) == approx(0.4)


def test_the_advice_for_registers_of_day_and_night_gives_all_the_energy():
    _, setting = shlex.split(refusal("registers_by_tariff.csv").partition("as with ")[2])
    assert sum(
        house("registers_by_tariff.csv", setting.removeprefix("inputs.loads."))[1]
    ) / 4 == approx(33.6)
    advice = shlex.split(
        run("inspect", "registers_by_tariff.csv", status=2).stderr.partition("as with ")[2]
    )
    assert figures("inspect", "registers_by_tariff.csv", *advice)["rows"] == 96


def test_a_value_of_a_list_that_no_row_has_is_refused():
    wanted = '--set=inputs.loads.where.Register=["Offtake Night", "Offtake Dya"]'
    assert 'Did you mean "Offtake Day"?' in refusal("registers_by_tariff.csv", wanted)


@pytest.mark.parametrize("delimiter", ";\t")
@pytest.mark.parametrize(("cell", "decimal"), [("1.250", "comma"), ("1,250", "point")])
def test_a_mark_that_may_be_one_of_thousands_is_refused(delimiter, cell, decimal):
    written(f"time{delimiter}load (W)", [cell] * 5, delimiter=delimiter)
    assert "inputs.loads.decimal=comma or point" in refusal("f.csv")
    assert set(house("f.csv", f"decimal={decimal}")[1]) == {1.25}


def test_a_decimal_comma_between_commas_is_refused():
    assert "line 2: has 3 cells, not 2" in refusal(written("time,load (kW)", ["1,5", "2,5", "1,5"]))


@pytest.mark.parametrize(
    ("header", "cell", "said"),
    [
        ("time,price", "31.5", "inputs.prices.per="),
        ("time,DK1 (EUR/MWh),DK2 (EUR/MWh)", "50,60", "inputs.prices.column=NAME"),
    ],
)
def test_a_price_that_is_not_settled_is_refused(header, cell, said):
    assert (
        said
        in run("plan", "battery", f"--input=prices={written(header, [cell] * 4)}", status=2).stderr
    )


def test_any_currency_keeps_its_code():
    assert planned_prices(written("time,PTF (TRY/MWh)", [2000] * 4)).currency == "TRY"


def test_a_clock_that_changes_as_lisbons_is_read():
    start, loads_kw = house("lisbon_clock.csv")
    assert (start.isoformat(), len(loads_kw)) == ("2031-03-29T01:00:00+01:00", 4 * 72)


def test_a_clock_that_changes_as_all_of_north_americas_does_not_show_its_zone():
    hours = "".join(f"2031-03-09 0{hour}:00,1\n" for hour in (0, 1, 3, 4, 5))
    Path("f.csv").write_text(f"time,load (kW)\n{hours}")
    assert "inputs.loads.timezone=" in refusal("f.csv")


@pytest.mark.parametrize(
    ("file", "start"),
    [("month_day_hour.csv", "2025-06-01T00:00"), ("compact_stamps.csv", "2031-06-01T00:10")],
)
def test_other_stamps(file, start):
    read = figures("inspect", file)
    assert (read["start"][:16], read["step_s"], read["rows"]) == (start, 3600, 72)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b'{"seconds": [1, 2], "price": [3, 4]}', "JSON"),
        (gzip.compress(b'[\n{"time": 1}]'), "JSON"),
        (b'<?xml version="1.0"?>\n<Publication><price>3</price></Publication>', "XML"),
        (b"PAR1\x15\x04\x15" + bytes(60), "a Parquet file"),
    ],
)
def test_a_format_that_is_not_read_is_named(content, name):
    Path("f").write_bytes(content)
    assert f"f: is {name}" in refusal("f")


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("rows", [3, 5000])
def test_each_encoding_gives_the_same_table(encoding, rows):
    text = Path(written("Zeit;Börse (€/MWh)", ["80,5 €"] * rows, delimiter=";")).read_text()
    Path("f.csv").write_bytes(text.encode(encoding))
    (name, column), *_ = figures("inspect", "f.csv")["columns"].items()
    assert (name, column["mean"], column["missing"]) == ("Börse (€/MWh)", 80.5, 0)


def test_a_row_of_totals_ends_a_file_of_awards():
    Path("f.csv").write_text(
        f"{HEAD}\n2025-01-01T00:00,2025-01-01T04:00,bess1,fcr,3000,14\nTotal,,,,3000,\n"
    )
    assert [it.sold["fcr"].power_kw for it in books_of(Path("f.csv")).by_seller["bess1"]] == [3000]


def test_a_session_across_the_hour_that_comes_twice():
    job = job_for(Path("f.csv"), "start,end,kwh\n2025-10-26 02:40,2025-10-26 02:10,5\n")
    (session,) = read_sessions(job, ZoneInfo("Europe/Berlin"))
    assert session.leaves_utc_s - session.arrives_utc_s == 1800


@pytest.mark.parametrize(
    ("unit", "load_kw"), [("kW·h", 100), ("kW h", 100), ("kW-hr", 100), ("kWh/h", 25)]
)
def test_other_spellings_of_a_unit(unit, load_kw):
    assert set(house(written(f"time,load ({unit})", [25] * 4, 15))[1]) == {load_kw}


def test_a_long_run_of_zeros_in_a_count_is_bridged():
    counts = [0 if 10 <= n < 16 else 9000 + n for n in range(30)]
    assert set(house(written("time,meter (kWh)", counts))[1]) == {1}


@pytest.mark.parametrize(
    "counts", [[0, *range(9000, 9030)], [*range(100, 120), *range(9000, 9020)]]
)
def test_a_count_that_jumps_is_refused(counts):
    assert "jumps after 2031-05-05" in refusal(written("time,meter (kWh)", counts))


def test_the_closing_reading_of_a_count_is_no_gap():
    assert len(house_plan(written("time,meter (kWh)", [9000 + n / 500 for n in range(25)]))) == 24


def test_registers_that_are_each_0_in_the_others_time_are_joined():
    rows = (
        f"2031-05-05 0{n}:00,{it},{2 * (n % 2 == at)}\n"
        for n in range(6)
        for at, it in enumerate("ab")
    )
    Path("f.csv").write_text("time,register,kW\n" + "".join(rows))
    assert set(house("f.csv", 'where.register=["a", "b"]')[1]) == {2}


@pytest.mark.parametrize("unit", ["¢", "Eurocent", "EURc", "GBp", "snt", "gr", "Rp.", "öre"])
def test_hundredths_of_a_currency(unit):
    assert planned_prices(written(f"time,price ({unit}/kWh)", [8] * 3)).values == [80] * 3


def test_a_unit_of_price_in_the_cells():
    assert planned_prices(written("time,price", ["8.0 ct/kWh"] * 3)).values == [80] * 3


@pytest.mark.parametrize("unit", ["mills/kWh", "kEUR/MWh"])
def test_a_part_or_a_multiple_of_a_currency_that_is_not_known_is_refused(unit):
    done = run(
        "plan", "battery", f"--input=prices={written(f'time,price ({unit})', [8] * 3)}", status=2
    )
    assert "a part or a multiple" in done.stderr
