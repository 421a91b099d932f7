import getpass
import json
import os
import signal

import pytest

from tests.support.history import query
from tests.support.live import Site, kill_node, survey, vpp_site, wait_for


def test_a_stop_outlives_every_actor_and_the_node(commands, tmp_path):
    site = Site(tmp_path, "dreg", more="plant.frequency_hz = [[0, 59.7]]")
    plant, node = commands.start("plant", site.path, "--json"), commands.start("run", site.path)
    wait_for(lambda: plant.latest().get("bess1.power_kw") == 5000)
    stop = commands.run("stop", site.path, "--note", "smoke")
    assert (stop.returncode, stop.out) == (0, "bess1: acknowledged\n")
    stopped_s = wait_for(
        lambda: (row := plant.latest())["bess1.power_kw"] == 0 and row["elapsed_s"]
    )
    before = wait_for(lambda: all((pids := site.pids()).values()) and pids).values()
    for pid in before:
        os.kill(pid, signal.SIGKILL)
    wait_for(lambda: not set(before) & set(site.pids().values()) and site.is_working())
    orders = "SELECT text, by FROM events WHERE kind = 'order'"
    ((text, by),) = wait_for(lambda: query(tmp_path / "site.state/ipc1/history.sqlite", orders))
    assert (text.endswith("stop (smoke)"), by) == (
        True,
        os.environ.get("SUDO_USER", getpass.getuser()),
    )
    kill_node(site, "ipc1", node)
    commands.start("run", site.path)
    wait_for(site.is_working)
    assert site.unit()["authority"] == "operator stop"
    rows = plant.rows()
    assert {row["bess1.power_kw"] for row in rows if row["elapsed_s"] >= stopped_s} == {0}
    assert commands.run("resume", site.path).returncode == 0
    wait_for(lambda: plant.latest()["bess1.power_kw"] == 5000)


@pytest.mark.long
def test_a_unit_that_was_away_gets_the_stop_when_it_returns(commands, tmp_path):
    site = vpp_site(tmp_path, "vpp-basic")
    first = commands.start("run", site.path, "--node", "ipc1")
    wait_for(lambda: survey(site.config)["units"]["dg1"]["authority"])
    stop = commands.run("stop", site.path, "--wait", "1.5", "--no-wait", "--json")
    failed = {"dg2": "no answer", "dg3": "no answer"}
    assert json.loads(stop.out) == {"acknowledged": ["dg1"], "failed": failed, "kept_by": ["ipc1"]}
    assert (
        stop.returncode
        == commands.run("resume", site.path, "--unit=dg3", "--wait=0.1").returncode
        == 1
    )
    first.ctrl_c()
    for node in ("ipc1", "ipc2", "ipc3"):
        commands.start("run", site.path, "--node", node)
    wanted = ["operator stop", "operator stop", "no data"]
    wait_for(lambda: [unit["authority"] for unit in site.units()] == wanted)
    wait_for(lambda: not survey(site.config)["nodes"][0]["kept_stops"])
    assert [unit["authority"] for unit in site.units()] == wanted


def test_a_stop_waits_on_disk_for_a_node_that_is_down(commands, tmp_path):
    site = Site(tmp_path, "dreg")
    (tmp_path / "site.state/ipc1").mkdir(parents=True)
    assert "held by ipc1" in commands.run("stop", site.path, "--wait", "0.1").out
    commands.start("run", site.path)
    wait_for(lambda: site.unit()["authority"] == "operator stop")


def test_dispatch_is_taken_refused_booked_and_cancelled(commands, tmp_path):
    site = Site(tmp_path, "dreg", more="console.enabled = false\nplant.frequency_hz = [[0, 60]]")
    commands.start("demo", site.path)
    wait_for(site.is_working)

    def dispatch(options):
        return commands.run("dispatch", site.path, "--unit", "bess1", *options.split())

    refused = dispatch("--power-kw 6000")
    assert (refused.returncode, "beyond the unit's" in refused.out) == (1, True)
    assert dispatch("--power-kw -2000 --for-s 600").returncode == 0
    wait_for(lambda: abs(site.unit()["power_kw"] + 2000) < 450)
    assert dispatch("--power-kw 100 --start 2025-01-01T08:00").returncode == 0
    assert wait_for(lambda: site.unit()["orders"][1:])[0]["start_utc_s"] == 1735689600
    assert dispatch("--cancel").returncode == 0
    wait_for(lambda: site.unit()["authority"] == "own law" and not site.unit()["orders"])
