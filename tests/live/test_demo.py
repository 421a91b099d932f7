import json
import os
import signal
import socket
import subprocess
import time
from contextlib import ExitStack

import pytest

from gridring.simulation.runs.demo_addresses import relocate
from gridring.site.topology.load import load
from tests.support.data import column, frequency_file, recording
from tests.support.live import GRIDRING, Site, is_running, wait_for

SWINGS = [59.8, 60.2, 59.9, 60.1, 59.7, 60.3] * 30
"""Every second asks for another output, so every second without control shows."""


def score(folder):
    return json.loads((folder / "summary.json").read_text())["units"]["bess1"]["score"]


def rows(folder):
    trace = folder / "trace.csv"
    return trace.read_text().count("\n") - 1 if trace.exists() else 0


def test_ctrl_c_leaves_zero_output_and_no_process(commands, tmp_path):
    site = Site(tmp_path, more="")
    demo = commands.start("demo", site.path, "--out", tmp_path)
    wait_for(lambda: "score 100" in demo.out)
    status = subprocess.run([GRIDRING, "status", site.path, "--json"], capture_output=True)
    shown = json.loads(status.stdout)
    assert status.returncode == 0
    assert f"Console: {shown['console_url']} " in demo.out
    assert shown["units"]["bess1"]["power_kw"] < -1000
    assert demo.ctrl_c() == 0
    assert column(tmp_path / "trace.csv", "bess1.power_kw")[-1] == 0
    assert "stopped, with bess1 at 0 kW" in demo.err
    assert not any(is_running(actor["pid"]) for actor in shown["actors"])
    assert subprocess.run([GRIDRING, "status", site.path], capture_output=True).returncode == 1


@pytest.mark.timed
@pytest.mark.long
def test_live_agrees_with_simulate_through_a_real_event(commands, tmp_path):
    values = column(recording("clean/us-event-60hz.csv"), "frequency_hz")[62:80]
    assert min(values) < 59.78
    arguments = [
        Site(tmp_path).path,
        "--input",
        f"frequency={frequency_file(tmp_path / 'f.csv', values)}",
    ]
    assert commands.start("simulate", *arguments, "--out", "virtual").wait(60) == 0
    assert commands.start("demo", *arguments, "--out", "live").wait(90) == 0
    assert score(tmp_path / "live")["hourly_rate_min"] == 100
    for name, tolerance in (("frequency_hz", 0), ("bess1.power_kw", 25), ("bess1.soc_pct", 0.02)):
        live, virtual = (column(tmp_path / run / "trace.csv", name) for run in ("live", "virtual"))
        # The first second may still be connecting on a busy machine.
        assert live[2:] == pytest.approx(virtual[2:], abs=tolerance)


@pytest.mark.timed
def test_each_actor_is_healed_after_kill_9_and_costs_no_rolling_second(commands, tmp_path):
    site, swings = Site(tmp_path), frequency_file(tmp_path / "f.csv", SWINGS)
    demo = commands.start("demo", site.path, "--input", f"frequency={swings}", "--out", tmp_path)
    for index, kind in enumerate(("meter", "controller", "pcs")):
        wait_for(lambda: rows(tmp_path) >= 4 + 4 * index)  # noqa: B023
        victim = site.pids()[kind]
        os.kill(victim, signal.SIGKILL)
        killed_s = time.monotonic()
        wait_for(lambda: site.is_back(kind, victim))  # noqa: B023
        assert time.monotonic() - killed_s < 1.5
    wait_for(lambda: rows(tmp_path) >= 17)
    assert demo.ctrl_c() == 0
    assert score(tmp_path)["hourly_rate_min"] == 100
    assert demo.err.count("restarting it now") == 3


def test_a_taken_port_gets_one_line_and_the_demo_goes_round_it(commands, tmp_path):
    site = Site(tmp_path)
    with (
        socket.create_server(("127.0.0.1", site.pcs_port)) as stranger,
        socket.create_server(("127.0.0.1", site.node_port)),
    ):
        demo = commands.start("demo", site.path)
        wait_for(site.is_working)
        assert demo.err.count(f":{site.pcs_port} (Address already in use)") == 1
        stranger.setblocking(False)
        with pytest.raises(BlockingIOError):
            stranger.accept()


def test_a_demo_keeps_away_from_real_devices():
    config = relocate(load("edreg", ["units.bess1.pcs.address=pcs.invalid:502"]))
    assert config.devices["bess1.pcs"].host == "127.0.0.1"


def test_two_demos_that_start_together_share_no_port(tmp_path):
    def ports(config):
        return {it.address for it in (*config.layout.actors, *config.devices.values())}

    config = Site(tmp_path).config
    with ExitStack() as reservations:
        assert ports(relocate(config, reservations)) == ports(config)
        assert ports(relocate(config)).isdisjoint(ports(config))
    assert ports(relocate(config)) == ports(config)
