"""Keeps what a release writes, for every later one to open.

At the released commit, run: python -m tests.stored.record
"""

import asyncio
import json
import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path
from typing import get_args

import msgspec

from gridring.core.chargers import Backend
from gridring.core.messages.catalogue import AnyMessage
from gridring.hosts.live import wire_format
from gridring.site.topology import toml_files
from tests.stored import surface
from tests.support.central import Served, eventually
from tests.support.data import ROOT
from tests.support.history import seconds
from tests.support.linked import LinkedBench, link
from tests.support.live import Commands, Site, free_ports, wait_for
from tests.support.ocpp import now
from tests.support.virtual import simulation

_STATES = {
    "edreg-banded": (120, ["plant.frequency_hz=[[0, 59.4]]", "plant.orders=[[60, 900, 1200]]"]),
    "fcr": (1300, ["plant.frequency_hz=[[0, 49.85]]"]),
    "regd": (600, ["units.bess1.plant.soc_pct=30"]),
    "sreg": (5, ["plant.frequency_hz=[[0, 59.8]]"]),
    "vpp-central": (30, ["units.dg.min_up_s=600"]),
    "v2g-step": (5, ["units.pa1.plant.cars=2", "units.pa2.plant.cars=1"]),
    "hub": (5, []),
    "stack": (60, ["plant.realism=typical"]),
    "campus": (60, ["plant.realism=typical"]),
    "car-park": (60, []),
    "spinning-generator": (40, ["plant.orders=[[5, 4800, 1000]]"]),
}
"""For how long each topology is simulated, and how, to give its actors something to remember."""


def _write_json(path, table):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record_surface(folder):
    _write_json(folder / "commands.json", surface.commands())
    _write_json(folder / "registers.json", surface.registers())
    (folder / "routes.txt").write_text("\n".join(surface.routes()) + "\n")
    samples = (surface.sample(msgspec.inspect.type_info(it)) for it in get_args(AnyMessage))
    encoded = {it.__struct_config__.tag: wire_format.encode("sender", it).hex() for it in samples}
    _write_json(folder / "messages.json", encoded)


def record_states(folder):
    for topology, (duration_s, overrides) in _STATES.items():
        (run := simulation(topology, overrides=overrides)).run_until(duration_s)
        (own := folder / "states" / topology).mkdir(parents=True)
        for computer in run.fleet.computers.values():
            for actor, data in computer.files.items():
                (own / f"{actor}.json").write_bytes(data)
        utc_s = next(iter(run.fleet.computers.values())).utc_origin_s + duration_s
        _write_json(own / "run.txt", {"utc_s": utc_s, "overrides": overrides})


def record_cap(folder):
    """A grid operator's cap, as a link and its unit save it."""
    bench = LinkedBench("dreg", 60, link("links.dso"))
    bench.cap(700)
    bench.advance(1)
    (own := folder / "capped").mkdir()
    for actor, data in bench.fleet.computers["ipc1"].files.items():
        (own / f"{actor}.json").write_bytes(data)


async def record_journal(folder):
    """A whole session, whose three billing messages wait for a backend that is down."""
    backend = Backend(f"ws://127.0.0.1:{free_ports()}/billing", None, True)
    async with Served(folder, backend=backend) as served, served.charger() as charger:
        number = (await charger.start())["transactionId"]
        values = [{"timestamp": now(), "sampledValue": [{"value": "100"}]}]
        await charger.ask("MeterValues", connectorId=1, transactionId=number, meterValue=values)
        await charger.ask("StopTransaction", transactionId=number, meterStop=200, timestamp=now())
        await eventually(served.path.exists)
    with closing(sqlite3.connect(served.path)) as database:
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    for leftover in folder.glob("journal.sqlite-*"):
        leftover.unlink()


def record_live_site(folder, scratch, commands):
    """A node with keys that took orders, holds a stop, and has an alarm to send."""
    alarms = (
        f'alarms = {{ after_s = 0, targets = [{{ url = "json://127.0.0.1:{free_ports()}" }}] }}'
    )
    site = Site(scratch, "dreg", f"plant.frequency_hz = [[0, 59.86]]\n{alarms}")
    history = scratch / "site.state" / "ipc1" / "history.sqlite"
    commands.run("keys", site.path, "--operator", "ana")
    plant = commands.start("plant", site.path)
    node = commands.start("run", site.path)
    wait_for(lambda: len(seconds(history)) > 8)
    order = "--unit bess1 --power-kw 900 --for-s 1e8"
    commands.run("dispatch", site.path, *order.split())
    wait_for(lambda: len(seconds(history)) > 14)
    plant.ctrl_c()
    notifier = history.with_name("ipc1.notifier.json")
    wait_for(lambda: notifier.exists() and '"waiting":{"' in notifier.read_text())
    node.ctrl_c()
    commands.run("stop", site.path, "--wait", "0.1")
    commands.run("report", site.path, "--out", "report")
    ignored = shutil.ignore_patterns("*-wal", "*-shm", "*lock*")
    shutil.copytree(scratch / "site.state" / "ipc1", folder / "node", ignore=ignored)
    shutil.copytree(scratch / "site.keys", folder / "keys")
    shutil.copy(scratch / "report" / "summary.json", folder / "node-summary.json")


def record(folder):
    folder.mkdir()
    record_surface(folder)
    record_states(folder)
    record_cap(folder)
    asyncio.run(record_journal(folder))
    shutil.copytree(toml_files.TOPOLOGIES, folder / "topologies")
    shutil.copytree(toml_files.PROFILES, folder / "profiles")
    with tempfile.TemporaryDirectory() as name:
        commands = Commands(scratch := Path(name))
        try:
            record_live_site(folder, scratch, commands)
            commands.run("plan", "hub", "--out", "plan")
            shutil.copy(scratch / "plan" / "plan.csv", folder)
            for topology in ("edreg", "fcr", "regd", "portfolio", "vpp-ring"):
                commands.run("simulate", topology, "--duration", 60, "--out", topology)
                (own := folder / "runs" / topology).mkdir(parents=True)
                for file in ("trace.csv", "summary.json"):
                    shutil.copy(scratch / topology / file, own)
        finally:
            commands.close()


if __name__ == "__main__":
    commit = subprocess.check_output(["git", "rev-parse", "--short=7", "HEAD"], cwd=ROOT, text=True)
    record(Path(__file__).parent / commit.strip())
