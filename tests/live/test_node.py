"""`run` against `plant`, as two commands."""

import os
import shutil
import signal
import socket
import subprocess

import pytest
import zmq

from gridring.hosts.live.query import credentials
from gridring.hosts.live.socket_authentication import as_client
from gridring.hosts.live.sockets import open_socket
from gridring.site.discovery import with_key
from tests.support.data import frequency_file
from tests.support.live import Site, is_running, wait_for


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path, "dreg")


def start_plant(commands, site):
    low = frequency_file(site.path.with_name("f.csv"), [59.7] * 300)
    return commands.start("plant", site.path, "--input", f"frequency={low}", "--json")


def output_comes_to(plant, power_kw):
    return wait_for(lambda: plant.latest().get("bess1.power_kw") == power_kw)


@pytest.fixture
def running(commands, site):
    plant, node = start_plant(commands, site), commands.start("run", site.path, "--node", "ipc1")
    output_comes_to(plant, 5000)
    wait_for(site.is_working)
    return plant, node


def test_with_the_whole_node_killed_the_watchdog_brings_output_to_zero(site, running):
    plant, node = running
    pids = [node.pid, *site.pids().values()]
    # Frozen first, so that no actor sees another die and writes a zero of its own.
    for number in (signal.SIGSTOP, signal.SIGKILL):
        for pid in pids if number == signal.SIGSTOP else reversed(pids):
            os.kill(pid, number)
    killed_s = plant.latest()["elapsed_s"]
    output_comes_to(plant, 0)
    assert 2 <= plant.latest()["elapsed_s"] - killed_s <= 4


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_the_end_of_a_supervisor_leaves_safe_output_and_no_orphan(commands, site, number):
    plant = start_plant(commands, site)
    node = commands.start("run", site.path, "--set", "timing.timeout_s=100")  # No watchdog helps.
    output_comes_to(plant, 5000)
    pids = site.pids().values()
    node.send_signal(number)
    output_comes_to(plant, 0)
    wait_for(lambda: not any(map(is_running, pids)))


def test_a_hung_actor_is_replaced(site, running):
    victim = site.pids()["controller"]
    os.kill(victim, signal.SIGSTOP)
    wait_for(lambda: "bess1.controller: hung and was killed" in running[1].err)
    wait_for(site.is_working)
    assert not is_running(victim)


def test_control_goes_on_while_the_supervisor_is_paused(site, running):
    plant, node = running
    before, paused_s = site.pids(), plant.latest()["elapsed_s"]
    node.send_signal(signal.SIGSTOP)
    try:
        wait_for(lambda: plant.latest()["elapsed_s"] > paused_s + 4)
    finally:
        node.send_signal(signal.SIGCONT)
    assert plant.latest()["bess1.power_kw"] == 5000
    wait_for(site.is_working)
    assert site.pids() == before


def test_a_crash_loop_is_slowed_and_stops_nothing_else(site, running):
    before, victim = site.pids(), None
    while "keeps dying" not in running[1].err:
        victim = site.next_pid("meter", victim)
        os.kill(victim, signal.SIGKILL)
    wait_for(lambda: site.is_back("meter", victim))
    assert site.pids()["pcs"] == before["pcs"]


def test_a_second_copy_of_a_node_is_refused(commands, site, running):
    second = commands.start("run", site.path)
    assert second.wait(20) == 2
    assert "already running" in second.err


def test_a_malformed_message_gets_one_line(site, running):
    before = site.pids()
    with open_socket(zmq.DEALER) as sender:
        secret, keys = credentials(with_key(site.config, site.config.directory()))
        as_client(sender, secret, keys["ipc1"])
        sender.connect(f"tcp://{site.address('bess1.pcs')}")
        for _ in range(50):
            sender.send(b"junk")
        wait_for(lambda: "dropped a malformed" in running[1].err)
    assert (site.is_working(), site.pids()) == (True, before)
    running[1].ctrl_c()
    assert running[1].err.count("dropped a malformed") == 1


def test_unreachable_devices_get_one_line_each_and_are_taken_up_when_they_come(commands, site):
    node = commands.start("run", site.path)
    wait_for(lambda: "no valid setpoint" in node.err)
    start_plant(commands, site)
    wait_for(site.is_working)
    for port in (site.meter_port, site.pcs_port):
        assert node.err.count(f"127.0.0.1:{port} cannot be reached") == 1
    assert "restarting" not in node.err


def test_taken_ports_get_one_line_each_and_are_taken_up_when_free(commands, site):
    port = int(site.address("bess1.meter").split(":")[1])
    with (
        socket.create_server(("127.0.0.1", port)),
        socket.create_server(("127.0.0.1", site.meter_port)),
    ):
        plant, node = start_plant(commands, site), commands.start("run", site.path)
        wait_for(lambda: site.unit()["soc_pct"] and "cannot listen" in node.err)
    wait_for(site.is_working)
    assert node.err.count(f"cannot listen on 127.0.0.1:{port}") == 1
    assert plant.err.count(f"cannot listen on 127.0.0.1:{site.meter_port}") == 1


def test_an_outside_client_reads_and_commands_the_plant(commands, site):
    if not shutil.which("mbpoll"):
        pytest.skip("needs mbpoll on the PATH")
    plant = start_plant(commands, site)
    output_comes_to(plant, 0)

    def mbpoll(port, options, *values):
        command = ["mbpoll", "-1", "-0", "-B", "-p", str(port), *options.split(), "127.0.0.1"]
        return subprocess.run([*command, *values], capture_output=True, text=True)

    # The PCS's model 704 begins at wire address 40277, and the meter's 213 at 40070.
    assert "59.7" in mbpoll(site.meter_port, "-r 40096 -t 4:float").stdout
    assert mbpoll(site.pcs_port, "-r 50").returncode != 0
    assert mbpoll(site.pcs_port, "-r 40080", "1").returncode != 0
    for options, value in (("-r 40308 -t 4:int", "2"), ("-r 40301 -t 4:int", "1234500")):
        assert mbpoll(site.pcs_port, options, value).returncode == 0
    assert mbpoll(site.pcs_port, "-r 40299", "1").returncode == 0
    wait_for(lambda: '"bess1.power_kw": 1234.5' in plant.out)
    output_comes_to(plant, 0)


def test_a_low_soft_limit_of_open_files_does_not_hold_a_node_back(commands, site):
    commands.start("plant", site.path)
    commands.start("run", site.path, inside=("prlimit", "--nofile=14:"))
    wait_for(site.is_working)
