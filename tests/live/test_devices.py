import asyncio
import os
import signal
import socket

import pytest

from tests.support.live import NO_CONSOLE, Site, wait_for
from tests.support.modbus import Strict

BOTH = """format = 1
read.frequency_hz = { register = 0, type = "uint16", scale = 0.01 }
read.soc_pct = { register = 1, type = "uint16" }
write.setpoint_kw = { register = 2, type = "int16" }
write.heartbeat = { register = 3, type = "uint16" }
"""


def one_device(folder, address):
    (folder / "both.toml").write_text(BOTH)
    profiles = "".join(f'\nunits.bess1.{it}.profile = "both.toml"' for it in ("meter", "pcs"))
    site = Site(folder, "dreg", NO_CONSOLE + profiles)
    text = site.path.read_text()
    for port in (site.meter_port, site.pcs_port):
        text = text.replace(f"127.0.0.1:{port}", address)
    site.path.write_text(text)
    return site


async def test_a_meter_and_pcs_that_are_one_device_get_one_connection(commands, tmp_path):
    async with Strict({0: 5970, 1: 50, 2: 0, 3: 0}).on_tcp() as device:
        device.most_clients, site = 1, one_device(tmp_path, device.address)
        node = commands.start("run", site.path)
        await asyncio.to_thread(wait_for, lambda: device.registers[2] == 5000)
        await asyncio.to_thread(node.ctrl_c)
    assert (device.connections, device.registers[2]) == (1, 0)
    assert "could not write" not in node.err
    assert "one connection, in one process with" in commands.run("check", site.path).out


async def test_shadow_mode_decides_and_writes_nothing(commands, tmp_path):
    async with Strict({0: 5970, 1: 50, 2: 0, 3: 0}).on_tcp() as device:
        site = one_device(tmp_path, device.address)
        node = commands.start("run", site.path, "--shadow")
        await asyncio.to_thread(wait_for, lambda: device.reads > 80)
        unit = await asyncio.to_thread(site.unit)
        assert (unit["setpoint_kw"], unit["outcome"]) == (5000, "not written")
        await asyncio.to_thread(node.ctrl_c)
    assert device.writes == []


def test_the_ems_link_answers_only_its_allow_list(commands, tmp_path):
    site = Site(tmp_path, more=f'{NO_CONSOLE}\nunits.bess1.ems.allow = ["127.0.0.2"]')
    node = commands.start("run", site.path)

    def ask(source):
        with socket.socket() as line:
            line.settimeout(5)
            line.bind((source, 0))
            try:
                line.connect(("127.0.0.1", site.ems_port))
                line.sendall(bytes.fromhex("000100000006010300000002"))
                return line.recv(100)
            except ConnectionError:
                return b""

    assert wait_for(lambda: ask("127.0.0.2")).endswith(b"\0\0\0\1")
    assert ask("127.0.0.3") == b""
    wait_for(lambda: "refused a connection from 127.0.0.3" in node.err)


@pytest.mark.long
def test_a_small_node_runs_its_actors_in_one_process_with_keys(commands, tmp_path):
    site = Site(tmp_path, more="nodes.ipc1.one_process = true")
    assert commands.run("keys", site.path, "--operator=ann").returncode == 0
    commands.start("plant", site.path), commands.start("run", site.path)
    wait_for(site.is_working)
    pids = site.pids()
    assert pids["meter"] == pids["controller"] == pids["pcs"] == pids["ems"] != pids["console"]
    assert commands.run("stop", site.path).returncode == 0
    os.kill(pids["pcs"], signal.SIGKILL)
    wait_for(lambda: site.is_back("meter", pids["meter"]))
    assert site.unit()["reason"] == "stopped by ann"
