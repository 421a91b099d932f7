import json
import subprocess
import sys
from datetime import date, datetime

import numpy
import pandas
import pytest
from click.testing import CliRunner

import gridring
from gridring.cli.main import main
from tests.support.ideal import IDEAL

pytestmark = pytest.mark.filterwarnings("ignore::gridring.InputWarning")
TIMES = pandas.date_range("2026-03-29 01:59", periods=120, freq="s", tz="Europe/Berlin")
DIP_HZ = [50.0] * 60 + [49.9] * 60
"""It begins as the clocks go forward."""


def command(*words):
    done = CliRunner().invoke(main, [*map(str, words), "--json"], catch_exceptions=False)
    return json.loads(done.stdout)


def files(folder):
    return {it.name: it.read_bytes() for it in folder.iterdir()}


def test_a_run_has_the_commands_figures_and_files(tmp_path):
    run = gridring.simulate("fcr", set={"units.bess1.power_kw": 1500}, duration_s=60, seed=3)
    flags = ["--set=units.bess1.power_kw=1500", "--duration=60", "--seed=3"]
    assert run.summary == command("simulate", "fcr", *flags, "--out", tmp_path / "command")
    run.write(tmp_path / "library")
    assert files(tmp_path / "library") == files(tmp_path / "command")
    written = pandas.read_csv(tmp_path / "command" / "trace.csv")
    assert list(run.trace) == list(written)[1:]
    assert all(written[it].astype(float).equals(pandas.Series(run.trace[it])) for it in run.trace)
    assert list(run.to_pandas().index) == list(pandas.to_datetime(written["time"]))


FORMS = {
    "zoned": pandas.Series(DIP_HZ, TIMES),
    "in UTC": pandas.Series(DIP_HZ, TIMES.tz_convert("UTC"), name="f"),
    "naive": pandas.Series(DIP_HZ, TIMES.tz_localize(None)),
    "in mHz": pandas.Series([1000 * (it - 50) for it in DIP_HZ], TIMES, name="deviation_mhz"),
    "counted": pandas.Series(DIP_HZ),
    "elapsed": pandas.Series(DIP_HZ, TIMES - TIMES[0]),
    "in periods": pandas.Series(DIP_HZ, pandas.period_range("2026-01-01", periods=120, freq="s")),
    "nullable": pandas.Series(DIP_HZ, TIMES, dtype="Float64"),
    "a frame": pandas.DataFrame({"frequency": DIP_HZ, "volts": 230.0, "ok": True}, TIMES),
    "a column of times": pandas.DataFrame({"time": TIMES, "frequency": DIP_HZ}),
    "times as text": pandas.DataFrame({"time": TIMES.astype(str), "frequency": DIP_HZ}),
    "a column of seconds": pandas.DataFrame({"time_s": range(120), "frequency": DIP_HZ}),
}


@pytest.mark.parametrize("given", FORMS.values(), ids=FORMS)
def test_pandas_goes_in(given):
    before = given.copy()
    run = gridring.simulate("fcr", inputs={"frequency": given}, set=[IDEAL])
    assert list(run.trace["frequency_hz"]) == DIP_HZ
    assert (run.trace["bess1.power_kw"][30], run.trace["bess1.power_kw"][90]) == (0, 500)
    assert given.equals(before)


def test_times_come_out_in_the_sites_zone_and_a_gap_as_nan():
    given = pandas.Series(DIP_HZ, TIMES.tz_convert("UTC"))
    given.iloc[70:100] = None
    with pytest.warns(gridring.InputWarning, match="30 cells of frequency have no value"):
        frame = gridring.simulate("fcr", inputs={"frequency": given}).to_pandas()
    assert (list(frame.index), str(frame.index.tz)) == (list(TIMES), "Europe/Berlin")
    assert numpy.isnan(frame["frequency_hz"].iloc[90])


def test_every_kind_of_value_can_be_set():
    name = 'a "name", with \\ and\n50 = é'
    changes = {
        "site.name": name,
        "units.bess1.power_kw": numpy.int64(1500),
        "units.bess1.service": {"kind": "fcr", "award_kw": numpy.float32(500)},
        "plant.frequency_hz": numpy.array([[0, 49.8]]),
        "plant.start": datetime(2026, 5, 1, 6),
        "console.enabled": False,
        "plant.realism": "ideal",
    }
    run = gridring.simulate("fcr", set=changes, duration_s=5)
    assert (run.summary["site"], run.summary["start"]) == (name, "2026-05-01T06:00:00+02:00")
    assert run.trace["bess1.power_kw"][-1] == 500
    assert gridring.simulate("fcr", set={"site.name": "12"}, duration_s=1).summary["site"] == "12"


def test_a_run_never_shows_another_runs_trace(tmp_path):
    first = gridring.simulate("fcr", duration_s=5, out=tmp_path)
    assert len(gridring.simulate("fcr", duration_s=9, out=tmp_path).trace["elapsed_s"]) == 9
    with pytest.raises(gridring.InputError, match="has changed since this run"):
        first.to_pandas()


def test_an_input_is_not_overwritten(tmp_path):
    gridring.simulate("fcr", duration_s=5).write(tmp_path)
    run, before = (
        gridring.simulate("fcr", inputs={"frequency": tmp_path / "trace.csv"}),
        files(tmp_path),
    )
    with pytest.raises(gridring.InputError, match="is an input"):
        run.write(tmp_path)
    assert files(tmp_path) == before


BAD = {
    'Did you mean "fcr"': lambda: gridring.simulate("fcrr"),
    "topology: a NoneType": lambda: gridring.simulate(None),
    'Did you mean "power_kw"': lambda: gridring.simulate("fcr", set={"units.bess1.powr_kw": 1}),
    "None cannot be used": lambda: gridring.simulate("fcr", set={"site.name": None}),
    "set: a str": lambda: gridring.simulate("fcr", set="a=1"),
    "duration_s: -1": lambda: gridring.simulate("fcr", duration_s=-1),
    "duration_s: nan": lambda: gridring.simulate("fcr", duration_s=float("nan")),
    "seed: 1.5": lambda: gridring.simulate("fcr", seed=1.5),
    "a ndarray cannot be read": lambda: gridring.simulate(
        "fcr", inputs={"frequency": numpy.ones(3)}
    ),
    "a float cannot be read": lambda: gridring.simulate("fcr", inputs={"frequency": DIP_HZ}),
    'Did you mean "frequency"': lambda: gridring.simulate(
        "fcr", inputs={"frequenzy": FORMS["zoned"]}
    ),
    r"^frequency \(pandas\)": lambda: gridring.simulate(
        "fcr", inputs={"frequency": pandas.Series()}
    ),
    "is not a mode": lambda: gridring.plan("battery", regulation="some"),
    "earlier day first": lambda: gridring.plan("battery", day=("2024-02-01", "2024-01-01")),
    "write a day": lambda: gridring.plan("battery", day=3),
    'Did you mean "timezone"': lambda: gridring.read("x.csv", timezon="UTC"),
    "x.csv: cannot be read": lambda: gridring.read("x.csv"),
    "award_kw: 0": lambda: gridring.score("fcr", "x.csv", award_kw=0),
    'power_column="NAME"': lambda: gridring.score("fcr", FORMS["a frame"]),
    "vary: give a dict": lambda: gridring.sweep("fcr", {}),
    "needs several values": lambda: gridring.sweep("fcr", {"seed": 3}),
    'Did you mean "crash"': lambda: gridring.chaos("fcr", faults=["crush"]),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_an_input_error_with_its_cure(message):
    with pytest.raises(gridring.InputError, match=message):
        BAD[message]()


def test_a_plan_is_the_commands(tmp_path):
    plan, figures = gridring.plan("battery"), command("plan", "battery", "--out", tmp_path / "a")
    assert plan.summary | {"solver_s": 0} == figures | {"solver_s": 0}
    plan.write(tmp_path / "b")
    assert files(tmp_path / "b")["plan.csv"] == files(tmp_path / "a")["plan.csv"]


def test_a_plans_days_are_those_of_its_prices_zone():
    hours = pandas.date_range("2026-03-28", "2026-03-30 23:00", freq="h", tz="Europe/Berlin")
    prices = pandas.Series([110 if it.hour == 19 else 10 for it in hours], hours, name="EUR/MWh")
    plan = gridring.plan(
        "battery", inputs={"prices": prices}, day=(date(2026, 3, 28), "2026-03-30")
    )
    assert [it["steps"] for it in plan.summary["days"]] == [24, 23, 24]
    selling = plan.to_pandas().query("`battery.power_mw` > 2").index
    assert [it.hour for it in selling] == [19] * 3


def test_a_frame_scores_as_its_run_did_and_its_lost_seconds_are_listed(tmp_path):
    run = gridring.simulate("dreg", set=["plant.frequency_hz=[[0, 59.8]]", IDEAL], duration_s=60)
    log = run.to_pandas()
    score = gridring.score("dreg0.25", log)
    assert score.passed
    assert run.summary["units"]["bess1"]["score"].items() <= score.summary.items()
    log.loc[log.index[20:30], "bess1.power_kw"] = 0
    score = gridring.score("dreg0.25", log)
    assert (score.passed, list(score.to_pandas().index)) == (False, list(log.index[19:29]))
    log.to_csv(tmp_path / "log.csv")
    assert score.summary == command("score", "dreg0.25", tmp_path / "log.csv")


def test_a_file_is_read_as_inspect_reads_it_and_can_go_in_again(tmp_path):
    (file := tmp_path / "export.csv").write_text(
        "Zeit;Frequenz\n01.03.2026 12:00:00;50,01\n01.03.2026 12:00:01;\n01.03.2026 12:00:02;49,9\n"
    )
    table = gridring.read(file, timezone="Europe/Berlin")
    assert table.summary == command("inspect", file, "--timezone=Europe/Berlin")
    frame = table.to_pandas()
    assert frame.index[0] == pandas.Timestamp("2026-03-01 11:00Z")
    assert list(frame["Frequenz"].fillna(0)) == [50.01, 0, 49.9]
    assert gridring.read(frame).to_pandas().tz_convert("UTC").equals(frame.tz_convert("UTC"))


def test_a_sweep_varies_keys_and_pandas_inputs(tmp_path):
    award, lows = "units.bess1.service.award_kw", [FORMS["zoned"], FORMS["zoned"] - 0.05]
    sweep = gridring.sweep("fcr", {award: numpy.array([500, 1000]), "frequency": lows})
    frame = sweep.to_pandas()
    assert list(frame[award]) == [500, 500, 1000, 1000]
    assert list(frame["frequency"][:2]) == ["frequency (pandas).csv", "frequency 2 (pandas).csv"]
    given_kwh = frame["units.bess1.discharged_kwh"]
    assert list(given_kwh / given_kwh[0]) == pytest.approx([1, 2, 2, 4], rel=0.02)
    sweep.write(tmp_path)
    assert files(tmp_path).keys() == {"sweep.csv", "report.html"}


def test_chaos_is_the_commands_and_sees_a_file_change(tmp_path):
    (site := tmp_path / "site.toml").write_text('format = 1\nextends = "dreg"')
    result = gridring.chaos(site, seeds=1, faults=["crash"])
    assert result.summary == command("chaos", site, "--seeds=1", "--fault=crash")
    assert (result.summary["faults"] > 0, len(result.to_pandas())) == (True, 0)
    site.write_text("format = 1")
    with pytest.raises(gridring.InputError, match="is missing"):
        gridring.chaos(site, seeds=1, faults=["crash"])


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


def test_a_law_imports_nothing_heavy_and_pandas_is_optional():
    done = python("""
import sys, gridring
gridring.Law
assert not {"numpy", "click", "jinja2", "gridring.site", "gridring.reports"} & {*sys.modules}
sys.modules["pandas"] = None
run = gridring.simulate("fcr", duration_s=3)
print(len(run.trace["bess1.power_kw"]))
run.to_pandas()
""")
    assert (done.stdout, "pip install pandas" in done.stderr) == ("3\n", True)


def test_every_name_is_there_and_documented():
    assert [name for name in gridring.__all__ if not getattr(gridring, name).__doc__] == []


def test_a_law_of_the_callers_own_script_can_be_swept_and_broken():
    done = python("""
import gridring
class Flat(gridring.Law):
    def decide(self, situation):
        return 360
own = {"units.bess1.service": {"kind": "python", "law": Flat, "award_kw": 500}}
own["plant.realism"] = "ideal"
runs = gridring.sweep("fcr", {"seed": [1, 2]}, set=own, duration_s=11).summary["runs"]
print([it["units.bess1.discharged_kwh"] for it in runs])
print(gridring.chaos("fcr", set=own, seeds=2, faults=["drift"]).summary["violations"])
""")
    assert done.stdout == "[1.0, 1.0]\n0\n", done.stderr


def test_no_law_of_any_shipped_topology_loads_numpy():
    done = python("""
import sys
from actors.controller.battery import control
from gridring.site.assembly.blueprints import assemble
from gridring.site.topology.load import load
for name in ("edreg", "sreg", "fcr", "stack", "regd", "spinning-generator"):
    config = load(name)
    assemble(config, {}, {})
    for service, unit in config.topology.services().values():
        service.law(unit, {}, 0, 0)
print("numpy" in sys.modules, end=" ")
service.scorer(unit)
print("numpy" in sys.modules)
""")
    assert done.stdout == "False True\n", done.stderr


def frames():
    """Long enough that most rows are beyond those from which a layout is detected."""
    times = pandas.date_range("2024-10-26 20:00", periods=2000, freq="15s", tz="Europe/Berlin")
    plain = pandas.DataFrame({"load_kw": numpy.arange(2000) / 7, "cars": range(2000)}, times)
    plain.iloc[[5, 1500], 0] = numpy.nan, numpy.inf
    yield "across daylight saving", plain
    yield "with no zone", plain.tz_convert("UTC").tz_localize(None)
    yield "backward", plain[::-1]
    yield "with a gap and a repeat", plain.iloc[[*range(900), 899, *range(1200, 2000)]]
    yield "with its times in a column", plain.rename_axis("time").reset_index()
    yield "with nullable numbers", plain.astype({"cars": "Int64"}).shift(1)
    yield "with text", plain.assign(note="a, b")
    yield "elapsed", plain.set_axis(pandas.Index(0.25 * numpy.arange(2000), name="elapsed_s"))
    quarters = pandas.date_range("2024-01-01 00:15", periods=960, freq="15min")
    yield "with stamps that end", plain[:960].set_axis(quarters)
    swapped = [f"2019-0{1 + it // 400}-05 {it % 400 // 60}:{it % 400 % 60}" for it in range(2000)]
    yield "with day and month swapped", plain.set_axis(pandas.to_datetime(swapped))


@pytest.mark.filterwarnings("ignore::gridring.InputWarning")
@pytest.mark.parametrize("name", dict(frames()))
def test_a_dataframe_gives_what_its_csv_does(tmp_path, name):
    frame = dict(frames())[name]
    has_index = "time" not in frame
    frame.to_csv(
        file := tmp_path / "it.csv", index=has_index, index_label=frame.index.name or "time"
    )
    ours, of_file = gridring.read(frame), gridring.read(file)
    assert ours.summary == of_file.summary
    numpy.testing.assert_array_equal(ours.times_s, of_file.times_s)
    numpy.testing.assert_equal(ours.columns, of_file.columns)
