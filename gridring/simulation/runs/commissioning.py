"""Runs the commissioning test of one battery from this computer, while its node is stopped."""

import asyncio
import logging
import socket
import tempfile
from contextlib import suppress
from typing import Any

from msgspec import structs

from actors.commissioner.actor import Commissioner, CommissionerSettings
from gridring.core import addresses
from gridring.core.errors import InputError, suggest
from gridring.devices.modbus.register_port import DeviceError
from gridring.devices.probe import probe
from gridring.hosts.blueprint import Blueprint
from gridring.hosts.live.host import LiveHost
from gridring.hosts.live.supervisor_channel import LogMessage, StartActors
from gridring.simulation.plant.devices.modbus_servers import bind_error
from gridring.site.assembly.blueprints import assemble
from gridring.site.topology.load import Config

_LOOK_S = 0.1

log = logging.getLogger(__name__)


def blueprint(config: Config, name: str, power_kw: float) -> Blueprint:
    """Return the launch settings of the actor that runs a battery's commissioning test."""
    unit, devices = config.topology.units.get(name), config.devices
    if not (unit and unit.storage):
        is_other = name in config.topology.units
        cure = (
            "Try it with probe and run --shadow."
            if is_other
            else suggest(name, config.topology.stores)
        )
        raise InputError(f'{config.path}: --unit "{name}" is not a battery. {cure}')
    if config.topology.site.shadow:
        raise InputError(f"{config.path}: site.shadow: blocks all writes to devices. Remove it.")
    if not abs(unit.safe_power_kw) <= power_kw <= unit.power_kw:
        raise InputError(
            f"--power-kw {power_kw:g} is not between {name}'s safe output and its rating, "
            f"{unit.power_kw:g} kW. A fifth of the rating is usual."
        )
    meter = f"{name}.meter"
    if not (devices[meter].profile.sunspec or devices[meter].profile.gives("power_kw")):
        raise InputError(
            f"{config.path}: units.{name}.meter.profile: has no power_kw point, by which the unit "
            "is measured. Add it."
        )
    pcs = next(it for it in assemble(config) if it.name == f"{name}.pcs")
    own = pcs.devices | {meter: devices[meter]}
    settings = CommissionerSettings(
        pcs=pcs.settings,
        meter=meter,
        power_kw=power_kw,
        soc_range_pct=(unit.storage.min_pct, unit.storage.max_pct),
        has_watchdog=own[pcs.name].profile.has_watchdog,
        sharing=tuple(it for it, device in own.items() if device.line == own[pcs.name].line),
    )
    actor_class = f"{Commissioner.__module__}:{Commissioner.__name__}"
    return structs.replace(
        pcs, actor_class=actor_class, settings=settings, devices=own, peers={}, accepts={}
    )


def refuse_a_running_node(config: Config, plan: Blueprint) -> None:
    for address in (config.layout.nodes[plan.node], plan.address):
        with suppress(OSError), socket.create_connection(addresses.split(address), timeout=1):
            raise InputError(
                f"{config.path}: something answers at {address}, where node {plan.node} belongs. "
                "Stop that node first: two masters must never drive one unit."
            )


async def run(plan: Blueprint, stop: asyncio.Event) -> tuple[Commissioner, dict[str, Any]]:
    """Run the commissioning test. Return its actor, and the grid services that the meter suits."""
    services: dict[str, Any] = {}
    with suppress(DeviceError):  # The test itself reports an unreachable meter.
        services = (await probe(plan.devices[plan.settings.meter], 1.0))["services"]
    # On the node's own computer, the test holds the pcs actor's port so that the actor must wait.
    if bind_error(*addresses.split(plan.address)):
        plan = structs.replace(plan, address="127.0.0.1:*")
    with tempfile.TemporaryDirectory(prefix="gridring-test-") as folder:
        host, ending = (
            LiveHost(plan, StartActors((plan,), folder, None), None, _tell),
            asyncio.Event(),
        )
        actor = host.actor
        assert isinstance(actor, Commissioner)
        # An error in a timer's callback would otherwise only be logged, and the test would hang.
        asyncio.get_running_loop().set_exception_handler(lambda _, it: _crashed(it, stop))
        running = asyncio.create_task(host.run(ending))
        while not (actor.is_done or stop.is_set() or running.done()):
            await asyncio.sleep(_LOOK_S)
        ending.set()
        await running
    return actor, services


def _crashed(context: dict[str, Any], stop: asyncio.Event) -> None:
    if "handle" in context and "exception" in context:
        log.error("the test has failed", exc_info=context["exception"])
        stop.set()


def _tell(line: LogMessage) -> None:
    log.info("%s", line.text)
