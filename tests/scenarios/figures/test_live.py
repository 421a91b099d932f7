"""Real nodes lose no row, and their console and their history agree."""

import base64
import gzip
import json
import os
import signal
import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime

import pytest

from gridring.hosts.access import passwords
from gridring.site.topology.load import load
from tests.live.test_console import ANA, ask
from tests.live.test_history import alarms, comes_up_to_now, small_disk  # noqa: F401
from tests.support.awards import HEAD
from tests.support.history import query, seconds
from tests.support.live import Site, free_ports, kill_node, portfolio_site, survey, wait_for

pytestmark = pytest.mark.long


def with_console(tmp_path, base, more=""):
    more += f'\nconsole.address = "127.0.0.1:{free_ports()}"'
    more += f'\noperators.ana.password = "{passwords.digest("pässword")}"'
    return Site(tmp_path, base, more)


def started(commands, site):
    commands.start("plant", site.path)
    commands.start("run", site.path)
    wait_for(site.is_working, 60)
    return site.path.parent / "site.state/ipc1/history.sqlite"


@pytest.mark.timed
def test_with_the_historian_away_a_killed_node_loses_only_its_last_2_s(commands, tmp_path):
    site = portfolio_site(tmp_path, "central")
    more = f'console.address = "127.0.0.1:{free_ports()}"\nhistory.buffer_s = 10'
    site.path.write_text(site.path.read_text().replace("console.enabled = false", more))
    site.config, file = load(str(site.path)), tmp_path / "site.state/ipc1/history.sqlite"
    commands.start("plant", site.path)
    nodes = {}
    for name in ("ipc1", "ipc2", "ipc3"):
        nodes[name] = commands.start("run", site.path, "--node", name)
        wait_for(lambda: "running on" in nodes[name].err)  # noqa: B023
    wait_for(
        lambda: len(query(file, "SELECT DISTINCT unit FROM seconds WHERE power_kw NOT NULL")) == 3,
        60,
    )
    lives = []
    with closing(sqlite3.connect(file, 10, isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")  # No historian can write, however often it is restarted.
        began_s = time.time()
        os.kill(site.pids()["ipc1.historian"], signal.SIGKILL)
        wait_for(lambda: time.time() > began_s + 15)
        for name, node in nodes.items():
            kill_node(site, name, node)
            lives.append((name.replace("ipc", "bess"), time.time()))
            again = commands.start("run", site.path, "--node", name)
            wait_for(lambda: "running on" in again.err)  # noqa: B023
            wait_for(lambda: all(it["up"] for it in survey(site.config)["actors"]), 60)
        assert max(seconds(file)) < began_s
    for unit, killed_s in lives:
        own = f"SELECT utc_s FROM seconds JOIN units ON unit = id WHERE name = '{unit}'"
        wait_for(lambda: query(file, f"{own} AND utc_s > {killed_s + 1}"))  # noqa: B023
        owed = set(range(int(began_s), int(killed_s - 2) + 1))
        assert owed - {it for (it,) in query(file, own)} == set(), unit


def test_a_history_that_is_deleted_is_an_alarm_and_begins_again(commands, tmp_path):
    file = started(commands, site := with_console(tmp_path, "dreg"))
    wait_for(lambda: seconds(file))
    file.unlink()
    wait_for(lambda: "was moved or deleted" in alarms(site))
    comes_up_to_now(file)
    assert not any(
        "before the history" in it
        for it in json.loads(commands.run("settle", site.path, "--json").out)["warnings"]
    )


def test_a_disk_with_no_room_for_a_month_is_an_alarm(small_disk, commands, tmp_path):  # noqa: F811
    file = started(commands, site := with_console(tmp_path, "dreg"))
    wait_for(lambda: "room for less than a month" in alarms(site))
    comes_up_to_now(file)


def awards_text(product, power_kw):
    hour_s = time.time() // 3600 * 3600
    start, end = (datetime.fromtimestamp(hour_s + it, UTC).isoformat() for it in (7200, 10_800))
    return f"{HEAD}\n{start},{end},bess1,{product},{power_kw},10\n"


def test_a_second_file_says_what_it_takes_displaces_and_keeps(commands, tmp_path):
    started(commands, site := with_console(tmp_path, "stack", "site.timezone = 'UTC'"))

    def scheduled(*award):
        (tmp_path / "awards.csv").write_text(awards_text(*award))
        return commands.run("schedule", site.path, "awards.csv")

    assert "took fcr of 3,000 kW for 1 h" in scheduled("fcr", 3000).out
    assert "at 10 a MW and hour; and kept fcr of 3,000 kW" in scheduled("afrr-up", 900).out
    assert "would need 10,750 kW" in scheduled("afrr-up", 7000).err
    packed = base64.b64encode(gzip.compress(awards_text("fcr", 0).encode())).decode()
    status, text = ask(site, "/api/awards", {"file": packed}, **ANA)
    assert (status, "took no fcr; in the place of fcr of 3,000 kW" in text) == (200, True)


def test_after_a_reload_that_changes_the_service_the_console_keeps_the_day(commands, tmp_path):
    more = "plant.frequency_hz = [[0, 59.7]]\nunits.bess1.service.price = 36000\n"
    offset_h = 12 - datetime.now(UTC).hour  # No midnight falls in the test.
    site = with_console(tmp_path, "dreg", f'{more}site.timezone = "Etc/GMT{-offset_h:+}"')
    file = started(commands, site)

    def score():
        return (
            json.loads(ask(site, "/api/state", **ANA)[1] or "{}")
            .get("awards", {})
            .get("bess1", {})
            .get("score")
        )

    commands.run("stop", site.path)
    wait_for(lambda: (it := score()) and not it["passed"] and it["money"]["total"] < 0, 60)
    site.path.write_text(site.path.read_text() + 'units.bess1.service.curve = "dreg0.5"\n')
    assert commands.run("reload", site.path).returncode == 0
    shown = wait_for(
        lambda: (
            (it := score()) and "Before its rules changed" in it["verdict"] and it["utc_s"] and it
        )
    )
    comes_up_to_now(file)
    settled = json.loads(
        commands.run("settle", site.path, f"--to={shown['utc_s'] - 1}", "--json").out
    )
    assert (shown["passed"], shown["money"]) == (False, settled["units"]["bess1"]["money"])
