import shutil
import signal
import socket
import subprocess
import threading

import msgpack
import pytest
import zmq

from gridring.hosts.live.sockets import open_socket
from tests.support.live import Site, wait_for


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")
def test_systemd_accepts_the_units_whatever_the_names(commands, tmp_path):
    folder = tmp_path / 'my "site" 100% $HOME;'
    commands.run("init", "vpp-ring", folder)
    settings = [
        "--set=site.name=a\nExecStartPre=/bin/false %n",
        "--set=units.dg2.pcs.address=/dev/ttyS0",
    ]
    assert commands.run("service", folder / "vpp-ring.toml", *settings).returncode == 0
    units = sorted(tmp_path.glob("*.service"))
    verdict = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
    assert (len(units), verdict.returncode, verdict.stderr) == (3, 0, "")
    lines = units[1].read_text().splitlines()
    assert {"User=gridring", "Type=notify", "DeviceAllow=/dev/ttyS0 rw"} <= set(lines)
    wants = next(line for line in lines if line.startswith("Wants=")).split()
    assert {"time-sync.target", "modprobe@usbserial.service"} <= set(wants)
    assert "DeviceAllow=char-ttyUSB rw" in lines  # For an adapter that appears late.
    assert not any(line.startswith("ExecStartPre") for line in lines)


def test_notifications_stop_while_the_supervisor_hangs(commands, tmp_path, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{tmp_path}"[:100])
        systemd.settimeout(20)
        monkeypatch.setenv("NOTIFY_SOCKET", f"@{tmp_path}"[:100])
        monkeypatch.setenv("WATCHDOG_USEC", "400000")
        node = commands.start("run", Site(tmp_path).path)
        assert [systemd.recv(99) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
        node.send_signal(signal.SIGSTOP)
        systemd.settimeout(1)
        with pytest.raises(TimeoutError):
            for _ in range(50):
                systemd.recv(99)
        node.send_signal(signal.SIGCONT)
        systemd.settimeout(20)
        assert systemd.recv(99) == b"WATCHDOG=1"
        node.terminate()
        wait_for(lambda: systemd.recv(99) == b"STOPPING=1")


def test_status_tells_of_a_node_that_runs_another_topology(commands, tmp_path):
    site = Site(tmp_path)
    commands.start("run", site.path, "--set=units.bess1.soc_min_pct=7")
    wait_for(lambda: site.health()["nodes"][0]["up"])
    assert "ipc1: runs a different topology" in commands.run("status", site.path).out


def test_status_tells_of_a_node_that_speaks_another_format(commands, tmp_path):
    site = Site(tmp_path)
    with open_socket(zmq.ROUTER) as node:
        node.bind(f"tcp://127.0.0.1:{site.node_port}")
        node.rcvtimeo, reply = 20_000, msgpack.packb([2, "ipc1", {}])
        newer = threading.Thread(
            target=lambda: node.send_multipart([node.recv_multipart()[0], reply])
        )
        newer.start()
        said = commands.run("status", site.path).out
        newer.join()
    assert "it has format 2, and this version speaks 1" in said
