"""Awards and reloads on a real node."""

import csv
import json
import os
import signal
import time
from datetime import UTC, datetime

import pytest

import gridring
from gridring.core.errors import InputError
from tests.support.awards import awards_file, figures, run
from tests.support.history import is_whole, query, seconds
from tests.support.live import NO_CONSOLE, Site, wait_for
from tests.support.lossy import LossyBattery

pytestmark = pytest.mark.filterwarnings("ignore::gridring.InputWarning")

SETTINGS = """plant.frequency_hz = [[0, 59.5]]
units.bess1.plant.soc_pct = 50
units.bess1.service = { award_kw = 4000, shift = [], pause = { duration_s = 0 } }"""


def stamp(utc_s):
    return datetime.fromtimestamp(utc_s, UTC).isoformat()


def edit(site, old, new):
    site.path.write_text(site.path.read_text().replace(old, new))


@pytest.mark.timed
@pytest.mark.long
def test_awards_and_reloads_cost_no_rolling_second_and_the_past_stands(commands, tmp_path):
    """At 59.5 Hz all of the award is due, so the output shows which is in force."""
    site, file = Site(tmp_path, more=SETTINGS), tmp_path / "site.state/ipc1/history.sqlite"
    commands.start("plant", site.path)
    commands.start("run", site.path)
    wait_for(lambda: site.is_working() and site.unit()["power_kw"] == 4000)

    def has_rows(more_s=0):
        until_s = time.time() + more_s
        return wait_for(lambda: max(seconds(file), default=0) >= until_s) and int(until_s)

    began_s = has_rows(2)
    start_s = int(time.time()) + 3
    path = awards_file(tmp_path, f"{stamp(start_s)},{stamp(start_s + 14_400)},,edreg,2000,100")
    run("schedule", site.path, path)
    wait_for(lambda: site.unit()["power_kw"] == 2000)
    for kind, pid in site.pids().items():
        os.kill(pid, signal.SIGKILL)
        wait_for(lambda kind=kind, pid=pid: site.is_back(kind, pid))
    assert site.unit()["awards"][0]["products"] == {"edreg": {"power_kw": 2000, "price": 100}}

    past = f"--from={began_s}", f"--to={has_rows()}"

    def told():
        export = run("export", site.path, "--form=taipower", *past).stdout
        return export, figures("settle", site.path, *past)

    before, pids = told(), site.pids()
    edit(site, "award_kw = 4000", "award_kw = 3000, price = 77")
    notice = figures("reload", site.path)["notices"]["ipc1"]
    assert notice == "restarted bess1.controller, ipc1.console"
    assert [kind for kind, pid in site.pids().items() if pid != pids[kind]] == [
        "controller",
        "console",
    ]
    edit(site, "format = 1", "format = 1\ntiming = { poll_s = 0.05, timeout_s = 3 }")
    assert "bess1.pcs, bess1.controller, bess1.meter" in run("reload", site.path).stdout
    ended_s = has_rows(1)

    assert (told(), is_whole(file)) == (before, True)
    assert all("no price is given" in it for it in before[1]["warnings"])
    steps = query(file, f"SELECT utc_s, power_kw FROM seconds WHERE abs(utc_s - {start_s}) = 1")
    assert steps == [(start_s - 1, 4000), (start_s + 1, 2000)]
    whole = f"--from={began_s}", f"--to={ended_s}"
    rows = csv.DictReader(run("export", site.path, "--form=taipower", *whole).stdout.splitlines())
    points = [float(row["sbspm"]) for row in rows]
    assert min(max(points[at : at + 4]) for at in range(len(points) - 3)) == 100
    reloading = points[int(past[1].partition("=")[2]) - began_s :]
    assert set(reloading) == {100}, "a reload costs not even one second"


@pytest.mark.timed
@pytest.mark.long
def test_a_reload_hands_a_pcs_over_with_no_safe_output_unless_none_will_drive_it(
    commands, tmp_path
):
    site = Site(tmp_path, "fcr", f"{NO_CONSOLE}\nunits.bess1.service.management = false")
    with LossyBattery().serving() as battery:
        battery.hertz, settings, writes = 49.9, list(battery.settings(tmp_path)), battery.pcs.writes
        commands.start("run", site.path, *settings)
        wait_for(lambda: writes and writes[-1][1] > 400)
        first = len(writes)
        edit(site, "format = 1", "format = 1\ntiming = { poll_s = 0.2, timeout_s = 5 }")
        assert "bess1.pcs" in run("reload", site.path, *settings).stdout
        last = len(writes)
        wait_for(lambda: len(writes) > last + 2)
        assert min(kw for _, kw in writes[first:]) > 400

        edit(site, "format = 1", "format = 1\nsite.shadow = true")
        assert "bess1.pcs" in run("reload", site.path, *settings).stdout
        assert battery.pcs.registers[10] == 0


def test_a_bad_reload_and_a_bad_file_change_nothing_and_a_plan_begins_from_the_site(
    commands, tmp_path
):
    site = Site(tmp_path, "stack", "console.enabled = false\nunits.bess1.plant.soc_pct = 53")
    with pytest.raises(InputError, match="no node answers"):
        gridring.plan("stack", soc_from=site.path)
    commands.start("demo", site.path)
    wait_for(site.is_working)
    pids, awards, text = site.pids(), site.unit()["awards"], site.path.read_text()

    site.path.write_text(text + "units.bess1.power_kw = -1\n")
    assert "power_kw" in run("reload", site.path, status=2).stderr
    site.path.write_text(text)
    differs = run("reload", site.path, "--set=units.bess1.trim_pct=1", "--json", status=1)
    assert "is not this one" in json.loads(differs.stdout)["failed"]["ipc1"]
    assert "restarted nothing" in run("reload", site.path).stdout

    path = awards_file(tmp_path, "02:00,03:00,,energy,100,", "03:00,04:00,,fcr,9000,")
    assert "awards.csv: line 3: " in run("schedule", site.path, path, status=2).stderr
    path = awards_file(tmp_path, "00:00,01:00,,fcr,1000,", day="2024-01-01")
    assert "the past cannot be changed" in run("schedule", site.path, path, status=2).stderr
    assert (site.pids(), site.unit()["awards"][1:]) == (pids, awards[1:])

    plan = gridring.plan("stack", soc_from=site.path, inputs={"prices": prices(tmp_path)}).table
    assert (len(plan["hours"]), 0.9 < plan["hours"][0] < 1) == (24, True)
    assert plan["bess1.level_mwh"][[0, -1]].tolist() == pytest.approx([10.6, 10], abs=0.1)


def prices(folder):
    """They rise a little, so that what is stored beyond the day's end is sold last."""
    rows = "".join(f"2025-01-01T{hour:02}:00,{50 + hour / 10}\n" for hour in range(24))
    (folder / "prices.csv").write_text("time,price_eur_per_mwh\n" + rows)
    return folder / "prices.csv"
