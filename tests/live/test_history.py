"""The historian of a real node, with its file locked, full or damaged."""

import json
import os
import signal
import sqlite3
import subprocess
import time
from contextlib import closing, suppress

import pytest

from tests.support.cases import long
from tests.support.history import is_whole, query, seconds
from tests.support.live import Site, wait_for


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path, "dreg", more="plant.frequency_hz = [[0, 59.7]]")


@pytest.fixture
def small_disk(tmp_path):
    (disk := tmp_path / "site.state").mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", disk]).returncode:
        pytest.skip("needs the right to mount a small disk")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def alarms(site):
    return " ".join(text for actor in site.health()["actors"] for text in actor["alarms"])


def restarts(site):
    return sum(actor["restarts"] for actor in site.health()["actors"])


def comes_up_to_now(file):
    now_s = time.time()
    return wait_for(lambda: max(seconds(file), default=0) >= now_s)


@pytest.mark.long
def test_killing_the_historian_again_and_again_loses_no_second(commands, site, tmp_path):
    demo, file = commands.start("demo", site.path, "--out", "out"), tmp_path / "out/history.sqlite"
    victim = None
    for _ in range(6):
        rows = len(seconds(file))
        wait_for(lambda: len(seconds(file)) > rows)  # noqa: B023
        victim = site.next_pid("historian", victim)
        os.kill(victim, signal.SIGKILL)
    wait_for(lambda: site.is_back("historian", victim))
    assert demo.ctrl_c() == 0
    assert is_whole(file)
    assert query(file, "SELECT count(*) FROM events WHERE text LIKE '%signal 9%'") == [(6,)]
    live = json.loads((tmp_path / "out/summary.json").read_text())
    past = commands.run("report", site.path, "--history", "out", "--out", "past", "--json")
    assert json.loads(past.out)["duration_s"] >= live["duration_s"]


@pytest.mark.parametrize("lock_s", [8, long(30)])
def test_a_lock_leaves_control_alone_and_the_rows_come_later(commands, site, tmp_path, lock_s):
    plant, file = (
        commands.start("plant", site.path, "--json"),
        tmp_path / "site.state/ipc1/history.sqlite",
    )
    commands.start("run", site.path)
    wait_for(lambda: plant.latest().get("bess1.power_kw") == 5000 and seconds(file))
    with closing(sqlite3.connect(file, 10, isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        locked_s = plant.latest()["elapsed_s"]
        wait_for(lambda: plant.latest()["elapsed_s"] > locked_s + lock_s, 60)
        assert "database is locked" in alarms(site)
    comes_up_to_now(file)
    rows = plant.rows()
    assert {row["bess1.power_kw"] for row in rows if row["elapsed_s"] >= locked_s} == {5000}
    assert (is_whole(file), restarts(site), alarms(site)) == (True, 0, "")


@pytest.mark.long
def test_a_full_disk_at_the_start_and_later_is_an_alarm(small_disk, commands, site):
    def fill():
        with suppress(OSError):
            (small_disk / "filler").write_bytes(bytes(3_000_000))

    fill()
    commands.start("plant", site.path)
    commands.start("run", site.path)
    for _ in range(2):
        fill()
        wait_for(lambda: "Nodes keep their rows" in alarms(site) and site.is_working())
        (small_disk / "filler").unlink()
        comes_up_to_now(small_disk / "ipc1/history.sqlite")
    assert (is_whole(small_disk / "ipc1/history.sqlite"), restarts(site)) == (True, 0)


def test_a_damaged_file_at_the_start_and_later_is_kept_aside(commands, site, tmp_path):
    (file := tmp_path / "site.state/ipc1/history.sqlite").parent.mkdir(parents=True)
    file.write_bytes(b"junk" * 2000)
    commands.start("run", site.path)
    wait_for(lambda: "the history was damaged" in alarms(site) and seconds(file))
    assert [it.read_bytes() for it in file.parent.glob("*.damaged-*[0-9]")] == [b"junk" * 2000]
    with closing(sqlite3.connect(file, 10, isolation_level=None)) as other:
        other.execute("PRAGMA writable_schema = ON")
        other.execute("BEGIN IMMEDIATE")
        other.execute("UPDATE sqlite_master SET sql = 'junk' WHERE name = 'seconds'")
        other.execute("PRAGMA schema_version = 99")
        other.execute("COMMIT")
    wait_for(lambda: len(list(file.parent.glob("*.damaged-*[0-9]"))) == 2)
    comes_up_to_now(file)
    assert (is_whole(file), restarts(site)) == (True, 0)
