"""Real `gridring` processes, on ports of their own."""

import itertools
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from gridring.hosts.live.client import health
from gridring.simulation.plant.devices.modbus_servers import bind_error
from gridring.site.discovery import running
from gridring.site.topology.load import load
from tests.support.ideal import ideal_unless_stated

GRIDRING = str(Path(sys.executable).with_name("gridring"))

NO_CONSOLE = "console.enabled = false"

# Below the ports that the kernel gives to outgoing connections, and apart for each worker.
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
_FIRST_PORT = 20_000 + _WORKER % 12 * 1000
_blocks = itertools.cycle(range(_FIRST_PORT, _FIRST_PORT + 1000, 20))


def free_ports(count=20):
    """The first of a run of free ports."""
    return next(
        first
        for first in _blocks
        if not any(bind_error("127.0.0.1", port) for port in range(first, first + count))
    )


def survey(config):
    return health.survey(running(config))


def wait_for(condition, timeout_s=20):
    deadline_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "the condition did not come true in time"
        time.sleep(0.02)
    return result


def is_running(pid):
    """A zombie, which waits only to be reaped, is not."""
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


class Site:
    """A shipped battery topology, moved to free ports."""

    def __init__(self, folder, base="edreg", more=NO_CONSOLE):
        first = free_ports()
        self.node_port, self.meter_port, self.pcs_port = first, first + 10, first + 11
        self.ems_port = first + 12
        self.path = folder / "site.toml"
        self.path.write_text(
            f'format = 1\nextends = "{base}"\n{ideal_unless_stated(more)}{more}\n'
            f'units.bess1.ems.address = "127.0.0.1:{self.ems_port}"\n'
            f'nodes.ipc1.address = "127.0.0.1:{self.node_port}"\n'
            f'units.bess1.meter.address = "127.0.0.1:{self.meter_port}"\n'
            f'units.bess1.pcs.address = "127.0.0.1:{self.pcs_port}"\n'
        )
        self.config = load(str(self.path))

    def health(self):
        return survey(self.config)

    def unit(self):
        return self.health()["units"]["bess1"]

    def pids(self):
        return {actor["kind"]: actor["pid"] for actor in self.health()["actors"]}

    def next_pid(self, kind, old):
        """Waits for a process to take the old one's place. Until then there may be none."""
        return wait_for(lambda: (pid := self.pids()[kind]) != old and pid)

    def is_back(self, kind, old):
        return self.pids()[kind] not in (None, old) and self.is_working()

    def address(self, name):
        return next(place.address for place in self.config.layout.actors if place.name == name)

    def is_working(self):
        health = self.health()
        unit = health["units"]["bess1"]
        fresh = None not in (unit["frequency_hz"], unit["setpoint_kw"])
        return fresh and unit["outcome"] == "set" and all(a["up"] for a in health["actors"])


class ThreeNodes:
    """A shipped topology of three like units on three nodes, moved to free ports."""

    def __init__(self, folder, base, unit, more):
        first, nodes = free_ports(), [free_ports() for _ in range(3)]
        self.path = folder / "site.toml"
        self.path.write_text(
            f'format = 1\nextends = "{base}"\n{ideal_unless_stated(more)}{more}\n'
            f'units.{unit}.meter.address = "127.0.0.1:{{{first}+n}}"\n'
            f'units.{unit}.pcs.address = "127.0.0.1:{{{first + 10}+n}}"\n'
            + "".join(f'nodes.ipc{n}.address = "127.0.0.1:{p}"\n' for n, p in enumerate(nodes, 1))
        )
        self.config = load(str(self.path))

    def pids(self):
        return {actor["name"]: actor["pid"] for actor in survey(self.config)["actors"]}

    def units(self):
        return survey(self.config)["units"].values()


def vpp_site(folder, base, more=NO_CONSOLE):
    quick = f"{more}\nunits.dg.start_s = 0.5\nunits.dg.ramp_pct_per_s = 100"
    return ThreeNodes(
        folder, base, "dg", f'{quick}\ngrid.meter.address = "127.0.0.1:{free_ports()}"'
    )


def portfolio_site(folder, kind):
    ring = 'dispatch = { kind = "ring", service = { kind = "dreg", award_kw = 5000 } }'
    return ThreeNodes(folder, "portfolio", "bess", NO_CONSOLE + f"\n{ring}" * (kind == "ring"))


def kill_node(site, name, supervisor):
    """As in a power cut: all are frozen first, so none sees another die."""

    def own():
        return [actor["pid"] for actor in survey(site.config)["actors"] if actor["node"] == name]

    pids = [supervisor.pid, *wait_for(lambda: all(known := own()) and known)]
    for pid in pids:
        os.kill(pid, signal.SIGSTOP)
    for pid in reversed(pids):
        os.kill(pid, signal.SIGKILL)
    supervisor.wait()


class Process(subprocess.Popen):
    def __init__(self, args, folder, number, inside):
        self._out, self._err = folder / f"stdout{number}", folder / f"stderr{number}"
        with self._out.open("w") as out, self._err.open("w") as err:
            super().__init__(
                [*inside, GRIDRING, *map(str, args)],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )

    @property
    def out(self):
        return self._out.read_text()

    @property
    def err(self):
        return self._err.read_text()

    def rows(self):
        """Every whole line of `plant --json`."""
        return [json.loads(line) for line in self.out.split("\n")[:-1]]

    def latest(self):
        """The last whole line of `plant --json`."""
        lines = self.out.split("\n")[:-1]
        return json.loads(lines[-1]) if lines else {}

    def next_row(self):
        """Wait for a line of `plant --json` that is printed after this call."""
        last = self.latest()
        return wait_for(lambda: (row := self.latest()) != last and row)

    def ctrl_c(self):
        os.killpg(self.pid, signal.SIGINT)
        return self.wait(30)


class Commands:
    def __init__(self, folder):
        self._folder = folder
        self._processes = []

    def start(self, *args, inside=()):
        self._processes.append(Process(args, self._folder, len(self._processes), inside))
        return self._processes[-1]

    def run(self, *args):
        (process := self.start(*args)).wait(60)
        return process

    def close(self):
        for process in reversed(self._processes):
            process.terminate()
            try:
                process.wait(15)
            except subprocess.TimeoutExpired:
                process.kill()
        for process in self._processes:
            assert "Traceback" not in process.err, process.err
