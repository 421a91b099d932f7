import csv
import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from distributed import Client

from tests.support.data import frequency_file
from tests.support.live import free_ports, is_running, wait_for

SIZES = "sweep dreg --vary units.bess1.energy_kwh=100,12500 --duration 120 --json"
SIZES += " --set plant.realism=ideal"


def test_settings_and_files_make_one_table_and_its_charts(gridring, tmp_path, browser):
    frequency_file(tmp_path / "=low<b>.csv", [59.8] * 200)
    frequency_file(tmp_path / "calm.csv", [60] * 200)
    runs = json.loads(gridring(f"{SIZES} --vary frequency==low<b>.csv,calm.csv").stdout)["runs"]
    assert [run["units.bess1.score.hourly_rate_min"] == 100 for run in runs] == [0, 1, 1, 1]
    alone = gridring(
        "simulate dreg --input frequency=calm.csv --duration 120 --json --out one "
        "--set plant.realism=ideal"
    )
    assert (
        runs[3]["units.bess1.soc_min_pct"]
        == json.loads(alone.stdout)["units"]["bess1"]["soc_min_pct"]
    )
    with (tmp_path / "out" / "sweep.csv").open() as file:
        assert [row["frequency"] for row in csv.DictReader(file)][:2] == [
            "'=low<b>.csv",
            "calm.csv",
        ]
    (page := browser.new_page()).goto((tmp_path / "out" / "report.html").as_uri())
    page.wait_for_selector(".chart .point")
    assert page.locator("#runs tr").count() == 5
    assert "=low<b>.csv" in page.locator(".legendtext").first.text_content()
    assert page.get_attribute("#verdict", "class") == "box failed"
    assert "1 fell short.\n\nWith energy_kwh = 100, frequency = =low<b>.csv: bess1: 1 of 1" in (
        page.inner_text("#verdict")
    )
    assert "bess1: energy, kWh (varied)" in page.inner_text("#runs")


def test_a_warning_of_one_run_names_its_settings(gridring, tmp_path):
    done = gridring("sweep edreg --vary units.bess1.energy_kwh=500,12500 --duration 5")
    assert done.stderr.count("warning: ") == 1
    for text in (done.stderr, (tmp_path / "out" / "report.html").read_text()):
        assert "ith energy_kwh = 500: bess1: the shift of -2500 kW will not fit" in text


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ("units.bess1.energy_kwh", "KEY=A,B,C"),
        ("units.bess1.energy=1,2", 'Did you mean "energy_kwh"?'),
        ("seed=1,x", "whole numbers"),
        ("frequency=none.csv,nor.csv", "none.csv"),
        ("plant.frequency_hz=[[0,60],[1,61]],[[0,60]] --show soc", "is not a figure"),
        ("seed=1,2 --scheduler ftp://127.0.0.1:1", "no Dask scheduler answers"),
    ],
)
def test_bad_input(gridring, vary, words):
    done = gridring(f"sweep dreg --duration 5 --vary {vary}")
    assert (done.exit_code, words in done.stderr) == (2, True), done.stderr


@pytest.mark.long
def test_a_dask_cluster_gives_the_same_as_this_machine(gridring):
    dask, port = Path(sys.executable).with_name("dask"), free_ports()
    address, local = f"tcp://127.0.0.1:{port}", ["--host=127.0.0.1", "--no-dashboard"]
    local.append("--dashboard-address=127.0.0.1:0")
    lines = [["scheduler", f"--port={port}"], *[["worker", address, "--no-nanny"]] * 2]
    cluster = [
        subprocess.Popen([dask, *it, *local], cwd="/", stderr=subprocess.DEVNULL) for it in lines
    ]
    try:
        with Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            for line in (SIZES, "chaos edreg --seeds 6 --json"):
                assert gridring(f"{line} --scheduler {address}").stdout == gridring(line).stdout
            assert (
                sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) == 8
            )
    finally:
        for process in reversed(cluster):
            process.kill()
            process.wait()


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two cores for a pool")
def test_ctrl_c_ends_a_sweep_and_its_workers_with_one_word(commands):
    sweep = commands.start("sweep", "fcr", "--vary=seed=1,2,3,4,5,6,7,8", "--duration=30d")

    def is_worker(process):
        with suppress(OSError):
            is_ours = os.getsid(int(process.name)) == sweep.pid
            return is_ours and b"LokyProcess" in (process / "cmdline").read_bytes()

    def workers():
        return [int(it.name) for it in Path("/proc").glob("[0-9]*") if is_worker(it)]

    pids = wait_for(lambda: (found := workers())[1:] and found, 60)
    assert (sweep.ctrl_c(), sweep.err.splitlines()[-1]) == (130, "Interrupted.")
    wait_for(lambda: not any(map(is_running, pids)))
