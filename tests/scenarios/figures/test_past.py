"""What a history says does not change with the topology, and it says what it lacks."""

import json
import random
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import pytest
from pytest import approx

from gridring.core.messages.history import SITE, HistoryBatch, HistoryRow, TermsRecord
from gridring.data.history.schema import packed
from gridring.data.history.spool import Spool
from gridring.data.history.writer import HistoryWriter
from gridring.site.topology import toml_files
from gridring.site.topology.load import load
from gridring.site.topology.stored_form import stored_site
from tests.data.history.test_stored_terms import START_S, rows, store, terms
from tests.support.awards import figures, run
from tests.support.cases import long
from tests.support.history import query, seconds, write
from tests.support.live import GRIDRING, wait_for

TOPOLOGIES = toml_files.shipped(toml_files.TOPOLOGIES)
QUICK = ("vpp-mixed", "stack", "peak-shaving", "hub", "car-park", "vpp-island", "portfolio")


def drawn_settings(chance, topology):
    """New values for some of the keys that figures rest on."""
    spot = topology.uses_spot  # Its file of prices names the currency.
    found = [f"site.currency={chance.choice('ABC')}"] * (not spot)
    found += [
        f"plant.realism={chance.choice(['ideal', 'typical', 'poor'])}",
        f"timing.timeout_s={chance.choice([2, 3])}",
    ]
    if grid := topology.grid:
        price = "grid.buy_per_kwh.plus" if spot else "grid.buy_per_kwh"
        found += [f"{price}={chance.uniform(0.2, 3):.2f}"] * topology.is_priced
        found += [
            f"grid.import_limit_kw={it * chance.uniform(1, 2):.0f}"
            for it in [grid.import_limit_kw]
            if it
        ]
    for name, unit in list(topology.units.items())[:4]:
        if unit.storage and not topology.planned:
            found.append(f"units.{name}.energy_kwh={unit.energy_kwh * chance.uniform(1, 1.3):.0f}")
            found.append(f"units.{name}.wear_per_mwh={chance.randint(0, 30)}")
        if unit.service and unit.service.products:
            found.append(f"units.{name}.service.price={chance.randint(100, 9000)}")
        if unit.fuel_per_kwh:
            found.append(f"units.{name}.fuel_per_kwh={chance.uniform(0.05, 0.2):.2f}")
    return [f"--set={it}" for it in chance.sample(found, chance.randint(2, len(found)))]


@pytest.mark.parametrize(
    ("name", "seed"),
    [(it, 0) if it in QUICK else long(it, 0) for it in TOPOLOGIES] + [long(it, 1) for it in QUICK],
)
def test_no_edit_changes_a_report_or_a_statement_and_both_equal_the_run(name, seed):
    chance, topology = random.Random(f"{name} {seed}"), load(name).topology
    settings = drawn_settings(chance, topology)
    more = f"--duration={chance.randint(60, 150)}", f"--seed={chance.randint(0, 99)}"
    summary = figures("simulate", name, *settings, *more, "--keep-history", "--out=run")
    sellers = {
        n: it
        for n, it in (summary["units"] | summary).items()
        if isinstance(it, dict) and "money" in it
    }

    def told(*site):
        report = figures("report", *site, "--history=run", "--out=past")
        settled = figures("settle", *site, "--history=run") if sellers else None
        return report, Path("past/trace.csv").read_text(), settled

    before = report, trace, settled = told(name, *settings)
    assert report == summary
    assert trace == Path("run/trace.csv").read_text()
    assert told(name, *drawn_settings(chance, topology)) == before
    assert told(chance.choice(TOPOLOGIES)) == before
    for seller, own in sellers.items():
        if seller in settled["units"] and (topology.members or seller != "portfolio"):
            assert settled["units"][seller]["money"]["total"] == approx(
                own["money"]["total"], abs=0.011
            )
    assert not sellers or settled["units"].keys() & sellers.keys()


def site_terms(at_s, *overrides):
    text = packed(stored_site(load("house.toml", overrides)))
    return TermsRecord(SITE, "site", START_S + at_s, text)


def metered(first_s, end_s, import_kw):
    span = range(START_S + first_s, START_S + end_s)
    units = (
        HistoryRow(name, at, 50, 0, soc_pct=50, base_kw=0)
        for at in span
        for name in ("bess1", "pv1")
    )
    return (*units, *(HistoryRow("grid", at, 50, import_kw=import_kw) for at in span))


def test_each_second_has_the_tariff_and_the_limit_of_its_time(tmp_path):
    history = store(
        tmp_path,
        ([site_terms(0, "grid.buy_per_kwh=0.1")], metered(0, 3600, 10)),
        (
            [site_terms(3600, "grid.buy_per_kwh=1", "grid.import_limit_kw=5")],
            metered(3600, 3960, 10),
        ),
    )
    words = "report", "house.toml", *history, "--out=out", "--set=grid.buy_per_kwh=7", "--json"
    grid = json.loads(run(*words, status=1).stdout)["grid"]
    assert (grid["grid_cost"], grid["beyond_limit_s"]) == (1 + 1, 360)


def test_what_no_meter_recorded_is_not_shown_as_zero(tmp_path):
    history = store(tmp_path, ([site_terms(0)], metered(0, 60, None)))
    assert figures("report", "house.toml", *history, "--out=out")["grid"]["imported_kwh"] is None
    said = run("report", "house.toml", *history, "--out=out").stdout
    assert ("Nothing is known of the grid" in said, "within its limits" in said) == (True, False)


def test_the_stored_site_has_no_secret():
    secrets = ["units.pa1.ocpp.cards=['SECRET']", "alarms.heartbeat_url=https://example.org/SECRET"]
    config = load("v2g-step", secrets)
    password = next(iter(config.topology.units["pa1"].chargers.values())).password
    text = json.dumps(stored_site(config))
    assert (bool(password), password in text, "SECRET" in text) == (True, False, False)


def test_by_default_nothing_is_deleted(tmp_path):
    path = write(tmp_path / "history.sqlite", (HistoryRow("a", 86_400 * day) for day in range(500)))
    with closing(HistoryWriter(path)) as writer:
        writer.prune(load("dreg").topology.history.keep_days)
    assert len(seconds(path)) == 500


def test_rows_of_a_clock_that_was_ahead_and_of_the_true_one_are_both_kept(tmp_path):
    false, true = rows(100, 200, 0), rows(150, 300, 5000)
    history = store(tmp_path, ([terms(0)], false), ([], true), ([], false), ([], true))
    kept = query(
        tmp_path / "history.sqlite",
        f"SELECT DISTINCT power_kw FROM seconds WHERE utc_s >= {START_S + 150}",
    )
    assert kept == [(5000,)]
    assert len(run("export", "dreg", *history, "--form=displaced").stdout.splitlines()) == 1 + 50
    assert (
        "12:02:30+08:00 to 2025-01-01T12:03:20+08:00 was recorded twice"
        in run("settle", "dreg", *history).stderr
    )


@pytest.mark.parametrize("mishap", ["moved", "deleted"])
def test_a_file_that_goes_is_followed_by_a_new_one_with_the_same_terms(tmp_path, mishap):
    path, moved = tmp_path / "history.sqlite", tmp_path / "moved.sqlite"
    with closing(HistoryWriter(path)) as writer:
        writer.write([HistoryBatch("", rows(0, 10, 1), (), (terms(0),))])
        path.rename(moved) if mishap == "moved" else path.unlink()
        writer.write([HistoryBatch("", rows(10, 15, 1), ())])
    assert (len(seconds(path)), len(seconds(moved))) == (5, 10 * (mishap == "moved"))
    assert query(path, "SELECT owner FROM terms") == [("bess1",)]


def test_a_statement_says_what_the_history_does_not_cover(tmp_path):
    history = store(tmp_path, ([terms(0, "units.bess1.service.price=1")], rows(0, 100, 5000)))
    assert figures("settle", "dreg", *history)["warnings"] == []
    (tmp_path / "history.sqlite.damaged-1").touch()
    said = run("settle", "dreg", *history, "--from=2024-12-01", "--to=2025-03-01").stderr
    for words in ("begins only at 2025-01-01T12:00", "no row after 2025-01-01T12:01", "damaged-1"):
        assert words in said


@pytest.mark.parametrize("has_log", [False, True])
def test_a_history_in_a_folder_that_cannot_be_written_is_read(tmp_path, has_log):
    with (
        tempfile.TemporaryDirectory() as name,
        closing(HistoryWriter(tmp_path / "history.sqlite")) as writer,
    ):
        writer.write([HistoryBatch("", rows(0, 10, 1), ())])
        if not has_log:
            writer.close()
        for file in ("history.sqlite", *["history.sqlite-wal"] * has_log):
            Path(shutil.copy(tmp_path / file, name)).chmod(0o444)
        Path(name).chmod(0o555)
        code = (
            "import os, pathlib, sys; from gridring.data.history.reader import opened\n"
            "os.geteuid() or os.seteuid(65534)\n"
            "with opened(pathlib.Path(sys.argv[1], 'history.sqlite')) as it:\n"
            "    print(len(list(it.history_rows(['bess1'], 0, 7e9))))"
        )
        done = subprocess.run([sys.executable, "-c", code, name], capture_output=True, text=True)
    assert done.stdout == "10\n", done.stderr


def test_a_spool_gives_back_in_order_what_was_not_stored_before_a_crash(tmp_path):
    spool = Spool(tmp_path, "ipc1")
    for first_s in range(0, 9000, 1000):
        spool.add(HistoryBatch("", rows(first_s, first_s + 1000, 1), ()))
    first = spool.next("a").history_rows
    spool, found = Spool(tmp_path, "ipc1"), []
    while batch := spool.next("b"):
        found += batch.history_rows
    assert (0 < len(first) < 9000, tuple(found)) == (True, rows(0, 9000, 1))
    spool.add(HistoryBatch("", rows(0, 1, 1), ()))
    assert query(tmp_path / "ipc1.spool.sqlite", "SELECT count(*) FROM batches") == [(1,)]


def test_a_damaged_spool_is_kept_aside_and_a_new_one_begins(tmp_path):
    (tmp_path / "ipc1.spool.sqlite").write_bytes(b"junk" * 2000)
    with pytest.raises(OSError, match="It is kept as"):
        (spool := Spool(tmp_path, "ipc1")).next("a")
    spool.add(HistoryBatch("", rows(0, 2, 1), ()))
    assert spool.next("b").history_rows == rows(0, 2, 1)


def test_a_second_run_into_one_folder_is_refused_while_the_first_writes(commands):
    first = commands.start("simulate", "edreg", "--duration=20000", "--out=out")
    wait_for(Path("out/trace.csv.part").exists)
    first.send_signal(signal.SIGSTOP)
    second = run("simulate", "dreg", "--duration=5", "--out=out", status=2)
    first.send_signal(signal.SIGCONT)
    assert ("another run is writing here" in second.stderr, first.wait(60)) == (True, 0)
    assert len(Path("out/trace.csv").read_text().splitlines()) == 1 + 20_000


def test_a_disk_that_fills_leaves_the_earlier_run_whole():
    def contents():
        return {it.name: it.read_bytes() for it in Path("out").iterdir()}

    run("simulate", "dreg", "--duration=5", "--out=out", "--keep-history")
    before, limit = contents(), (1 << 20,) * 2
    done = subprocess.run(
        [GRIDRING, "simulate", "fcr", "--duration=9", "--out=out", "--keep-history"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit),
        capture_output=True,
    )
    assert (done.returncode, contents() == before) == (2, True)


def test_a_run_with_no_history_leaves_none_of_an_earlier_run():
    run("simulate", "dreg", "--duration=5", "--out=out", "--keep-history")
    run("simulate", "fcr", "--duration=5", "--out=out")
    assert sorted(it.name for it in Path("out").iterdir()) == [
        "report.html",
        "summary.json",
        "trace.csv",
    ]


@pytest.mark.parametrize("change", ["wear_per_mwh=6", "service.grade=1"])
def test_a_change_of_pay_alone_does_not_get_a_failed_hour_paid(tmp_path, change):
    history = store(
        tmp_path,
        ([terms(0)], rows(0, 60, 0) + rows(60, 600, 5000)),
        ([terms(600, f"units.bess1.{change}")], rows(600, 3601, 5000)),
    )
    assert figures("settle", "dreg", *history)["totals"] == {"TWD": -350 * 5}
