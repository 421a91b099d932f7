from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from gridring.core.errors import InputError
from gridring.data.inputs.sessions import read_sessions
from gridring.data.series.options import InputFile, ReadOptions
from gridring.simulation.runs.build_scenario import prepare
from gridring.site.topology.load import load
from tests.support.data import recording

NOON_S = datetime(2025, 3, 20, 12, tzinfo=UTC).timestamp()


def read(path, text=None, zone=UTC, **options):
    if text:
        path.write_text(text)
    job = InputFile(path, ReadOptions(**options), lambda key, value: f"{key}={value}")
    return read_sessions(job, zone), job.notes


def test_the_acn_log_is_read_whole():
    sessions, _ = read(recording("ev/acn_jpl_2019-09_12.csv"))
    assert (len(sessions), len({it.station for it in sessions})) == (5804, 52)
    first = sessions[0]
    assert (first.energy_kwh, first.stated_utc_s - first.arrives_utc_s) == (24.08, 7020)


@pytest.mark.parametrize(
    "text",
    [
        "arrival,departure,energy_kwh\n2025-03-20 13:00,2025-03-20 15:00,7.5\n",
        "Start;End;Energy (Wh)\n20.03.2025 13:00;20.03.2025 15:00;7500,0\n",
        "kWhDelivered,disconnectTime,connectionTime\n7.5,3/20/2025 3:00 PM,3/20/2025 1:00 PM\n",
        "Date,Start Time,End Time,kWh\n2025-03-20,13:00,15:00,7.5\n",
        "Start,Total Duration (hh:mm:ss),Energy\n,,kWh\n2025-03-20 13:00,2:00:00,7.5\n",
        "start,duration_min,Energy (kWh),Price (EUR/kWh)\n2025-03-20 13:00,120,7.5,0.4\n",
        "Start Date,Start Time Zone,End Date,End Time Zone,kWh\n"
        "3/20/2025 5:00,PDT,3/20/2025 7:00,PDT,7.5\n",
        "Start,Start Time Zone,End,kWh\n2025/03/20 12:00:00+00,MST,2025/03/20 14:00:00+00,7.5\n",
        "Charge start,Charge end,Unplug time,kWh\n"
        "2025-03-20 13:00,2025-03-20 14:00,2025-03-20 15:00,7.5\n",
        "開始時間,結束時間,度數(kWh)\n114/03/20 下午 01:00,114/03/20 下午 03:00,7.5\n",
        f"plug_in,plug_out,kwh\n{NOON_S:.0f},{NOON_S + 7200:.0f},7.5\n",
    ],
)
def test_other_forms_give_the_same_session(tmp_path, text):
    (session,), _ = read(tmp_path / "log.csv", text, ZoneInfo("Europe/Berlin"))
    assert session[1:5] == (NOON_S, NOON_S + 7200, NOON_S + 7200, 7.5)


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("2025-03-20 13:00,soon,1", 'line 4: "soon" in departure is not a date and time'),
        ("2025-03-20 13:00,2025-03-20 15:00,lots", 'line 4: "lots" in kwh is not a number'),
    ],
)
def test_a_bad_cell_is_named(tmp_path, rows, said):
    good = "2025-03-20 13:00,2025-03-20 15:00,1\n" * 2
    with pytest.raises(InputError, match=said):
        read(tmp_path / "log.csv", f"arrival,departure,kwh\n{good}{rows}\n")


def test_a_log_sets_the_cars_and_the_forecast_and_says_what_it_assumes(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text(
        "arrival,departure,kwh,station\n2025-03-20 13:30,2025-03-20 15:00,10,a7\n"
        "2025-03-20 14:00,2025-03-20 15:00,70,b1\n2025-03-20 16:00,2025-03-20 15:00,1,a7\n"
    )
    with pytest.raises(InputError, match=r"line 4: needs a departure .* 1 of 3.*drop_pct=34"):
        prepare(load("v2g-day", inputs=[f"sessions={path}"]), 0)
    scenario = prepare(load("v2g-day", ["inputs.sessions.drop_pct=34"], [f"sessions={path}"]), 0)
    (small,), (large,) = scenario.cars("pa1"), scenario.cars("pa2")
    assert (small.arrives_s, small.battery_kwh, small.soc_pct) == (13.5 * 3600, 50, 61)
    assert (large.battery_kwh, large.soc_pct) == pytest.approx((95, 10))
    assert [hour.cars for hour in scenario.forecasts["pa1"][12:16]] == [0, 0.5, 1, 0]
    assert "1 rows were left out, from line 4" in scenario.warnings[0]
    assert "taken to want 80 %" in scenario.warnings[-1]


def test_dates_that_a_spreadsheet_swapped_show_in_the_stays(tmp_path):
    rows = "".join(f"2018-0{day}-03 23:00,2018-0{day + 1}-03 06:00,5\n" for day in range(1, 5))
    with pytest.raises(InputError, match=r"4 stays last a month.*dates=swapped"):
        read(tmp_path / "log.csv", f"start,end,kwh\n{rows}")
    sessions, _ = read(tmp_path / "log.csv", f"start,end,kwh\n{rows}", dates="swapped")
    assert {it.leaves_utc_s - it.arrives_utc_s for it in sessions} == {7 * 3600}
    assert sessions[0].arrives_utc_s == datetime(2018, 3, 1, 23, tzinfo=UTC).timestamp()
