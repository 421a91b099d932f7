import asyncio
import json
import logging
import math
import time
from ipaddress import IPv4Network
from urllib.parse import urlsplit

import click

from gridring.cli import options
from gridring.cli.foreground import start_logging, until_stopped
from gridring.cli.output import number, warn
from gridring.core import addresses
from gridring.core.errors import InputError
from gridring.data.trace import Row
from gridring.simulation.plant.clients import connected
from gridring.simulation.plant.devices.modbus_servers import ModbusServers
from gridring.simulation.plant.realtime import RealTime
from gridring.simulation.plant.site import Plant
from gridring.simulation.runs.build_scenario import prepare
from gridring.site.topology.load import load

log = logging.getLogger(__name__)


def _is_local(url: str) -> bool:
    return addresses.is_loopback(f"{urlsplit(url).hostname}:0")


@click.command("plant")
@click.argument("topology")
@click.option(
    "--allow",
    "allowed",
    type=IPv4Network,
    multiple=True,
    metavar="NETWORK",
    help="Serve these clients beyond loopback, such as 192.0.2.0/24.",
)
@options.duration
@options.seed
@options.inputs
@options.overrides
@click.option("--json", "as_json", is_flag=True, help="Print each second as a line of JSON.")
def command(
    topology: str,
    allowed: tuple[IPv4Network, ...],
    duration_s: int | None,
    seed: int,
    inputs: tuple[str, ...],
    overrides: tuple[str, ...],
    as_json: bool,
) -> None:
    """Serve only the simulated devices, over Modbus TCP.

    The devices' state is printed each second, until Ctrl-C or the end of the input data. Control
    the devices with gridring run, or with any Modbus client.
    """
    config = load(topology, overrides, inputs)
    places = {name: device.address for name, device in config.devices.items()}
    for name, address in places.items():
        key = f"{config.topology.device_refs()[name][0]}.address"
        cure = f"--set {key}=127.0.0.1:PORT"
        if address.startswith("/"):
            raise InputError(f"{config.path}: {key}: the plant has no serial line. Add {cure}.")
        if not allowed and not addresses.is_loopback(address):
            raise InputError(
                f"{config.path}: {key}: {address} is beyond loopback. If that is this computer, "
                f"name the plant's clients with --allow. Otherwise add {cure}."
            )
    for name, ocpp in config.topology.charging.items():
        if not addresses.is_loopback(ocpp.address):
            raise InputError(
                f"{config.path}: units.{name}.ocpp.address: is beyond loopback, where the plant's "
                f"chargers do not go. Add --set units.{name}.ocpp.address=127.0.0.1:PORT."
            )
        if ocpp.backend and not _is_local(ocpp.backend):
            raise InputError(
                f"{config.path}: units.{name}.ocpp.backend: would bill the plant's made-up "
                "sessions. Point it at a test system on loopback, with --set."
            )
    config.check_certificates()
    scenario = prepare(config, seed)
    duration_s = scenario.limit(duration_s)
    warn(scenario.warnings)
    clients = ["127.0.0.0/8", *map(str, allowed)]
    plant, printer = Plant(config, scenario), start_logging()

    def show(elapsed_s: int, row: Row) -> None:
        values = {"elapsed_s": elapsed_s, **dict(zip(plant.columns, row, strict=True))}
        words = (f"{name} {number(value, 3)}" for name, value in list(values.items())[1:])
        line = json.dumps(values) if as_json else f"{elapsed_s:>5} s  {'  '.join(words)}"
        printer.later(lambda: click.echo(line))

    async def work(stop: asyncio.Event) -> None:
        clock = RealTime(plant, show)
        if plant.markets:  # Start markets on a whole wall-clock second, to match real nodes.
            await asyncio.sleep(-time.time() % 1)
        for market in plant.markets.values():
            market.start_utc_s = round(time.time())
        async with (
            ModbusServers(plant.devices, config.devices, clock.elapsed_s, clients),
            connected(plant, config, clock.elapsed_s),
        ):
            log.info("the plant is at %s", ", ".join(f"{a} ({n})" for n, a in places.items()))
            clock.begin(time.monotonic())
            while not stop.is_set() and clock.elapsed_s() < (duration_s or math.inf):
                await clock.next_row()

    until_stopped(work, printer)
