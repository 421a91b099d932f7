"""Runs a demo: a whole site live on one computer, with a simulated plant and every node."""

import asyncio
import logging
import math
import secrets
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from msgspec import structs

from gridring.core.awards import Book, merged
from gridring.core.caps import tightest
from gridring.core.errors import InputError
from gridring.core.messages.base import Message
from gridring.core.messages.orders import DemoCommand
from gridring.data.history.schema import FILE_NAME
from gridring.data.history.writer import start_afresh
from gridring.data.trace import Row
from gridring.hosts.access import passwords
from gridring.hosts.access.keyring import read_keyring, read_secret
from gridring.hosts.access.site_directory import DEMO
from gridring.hosts.blueprint import Blueprint
from gridring.hosts.live.client.health import meters_of
from gridring.hosts.live.node.reloader import NodeSetup
from gridring.hosts.live.node.supervisor import Supervisor
from gridring.hosts.live.socket_authentication import Authenticator
from gridring.hosts.live.sockets import Inbox
from gridring.reports.run.recorder import Recorder
from gridring.simulation.plant import demo_events
from gridring.simulation.plant.clients import connected
from gridring.simulation.plant.devices.modbus_servers import ModbusServers
from gridring.simulation.plant.grid_frequency import NudgedGrid
from gridring.simulation.plant.realtime import RealTime
from gridring.simulation.plant.scenario import Scenario
from gridring.simulation.plant.site import Plant
from gridring.simulation.runs.demo_addresses import relocate, without_outside_feeds
from gridring.site.assembly import links_and_notifier
from gridring.site.assembly.blueprints import assemble
from gridring.site.assembly.historian_and_console import observers
from gridring.site.discovery import announce
from gridring.site.node_setup import spool_of, terms_on
from gridring.site.topology.load import Config
from gridring.site.topology.schema import GRID
from gridring.site.topology.sellers import seller_name

LOGIN = "demo"

_SEEN_S = 1.0
"""How long an actor killed from the console stays dead, so that the user can see it."""
_SETTLE_S = 10
"""How long the simulated units are given to ramp down after the actors have stopped."""

log = logging.getLogger(__name__)


class Demo:
    def __init__(
        self,
        config: Config,
        scenario: Scenario,
        duration_s: int | None,
        out: Path | None,
        reread: Callable[[], Config] | None = None,
    ) -> None:
        """`reread` loads the topology again when a node is told to reload."""
        self._reread, self._written, self._scenario = reread, config, scenario
        config = without_outside_feeds(config)
        self._books, self._history = scenario.books, dict[str, str]()
        if config.autopilot:
            # Imported late, as it loads the solver.
            from gridring.simulation.runs.autopilot.start import AutopilotStart

            start = AutopilotStart(config, scenario)
            self._books, self._history = start.books, start.records.packed()
        self._reservations = ExitStack()
        config = self.config = replace(relocate(config, self._reservations), is_demo=True)
        self.plant = Plant(config, scenario)
        self.recorder = Recorder(config, scenario, self.plant.columns, self.plant.departures)
        self.supervisors: list[Supervisor] = []
        self.plant.is_ready = lambda unit: any(it.is_ready(unit) for it in self.supervisors)
        self.plant.cap_of = lambda unit: tightest([it.cap_of(unit) for it in self.supervisors])
        self.on_second: Callable[[int], None] = lambda _: None
        self.password = secrets.token_urlsafe(9)
        self.begun = asyncio.Event()
        self._out = out
        self._start_utc_s = scenario.start_utc_s
        self.blueprints = self._assembled(config)
        self._duration_s = duration_s or math.inf
        self.time = RealTime(self.plant, self._on_row)
        self._grid = self.plant.grid = NudgedGrid(self.plant.grid)
        self._stop = asyncio.Event()
        self._write_error: OSError | None = None

    async def run(self, stop: asyncio.Event) -> None:
        """Run the demo until its time is up or `stop` is set, then let the units ramp down."""
        config, self._stop = self.config, stop
        with self._reservations, ExitStack() as stack:
            state = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="gridring-demo-")))
            history = (self._out or state).absolute() / FILE_NAME
            start_afresh(history)
            stack.enter_context(announce(config, history))
            guard, home = None, config.topology.console_node
            if (keys := config.keys_in_use) and home:
                guard = Authenticator(
                    read_secret(keys, home), read_keyring(keys), config.directory().homes()
                )
            pokes = Inbox(
                DEMO,
                lambda _, kind: kind == DemoCommand.__name__,
                self._on_command,
                log.error,
                guard,
            )
            stack.callback(pokes.close)
            logins = {LOGIN: passwords.digest(self.password)}
            address = await pokes.bind("127.0.0.1:*")
            watching = partial(observers, history=history, demo=address, logins=logins)
            pokes.open()
            blueprints, buffer_s = (
                [*self.blueprints, *watching(config)],
                config.topology.history.buffer_s,
            )
            self.supervisors = [
                Supervisor(
                    config.directory(),
                    node,
                    blueprints,
                    state,
                    buffer_s,
                    terms_on(config, node, self._scenario.plan_texts),
                    spool_of(config, node, state),
                    self._reread and partial(self._reloaded, self._reread, node, watching),
                )
                for node in config.layout.nodes
            ]
            for supervisor in self.supervisors:
                supervisor.on_awards = self._on_awards
            async with ModbusServers(self.plant.devices, config.devices, self.time.elapsed_s):
                async with asyncio.TaskGroup() as group:
                    # The plant's clients outlive the actors, whose last commands must reach them.
                    playing = group.create_task(self._play())
                    await asyncio.gather(*(node.run(stop) for node in self.supervisors))
                    playing.cancel()
                await self._settle()
        if self._write_error:
            raise self._write_error

    def _assembled(self, config: Config) -> list[Blueprint]:
        blueprints = assemble(config, self._scenario.parts, self._books, self._history)
        return [
            *(structs.replace(it, allowed=()) for it in blueprints),
            *links_and_notifier.links(config),
        ]

    def _reloaded(
        self, reread: Callable[[], Config], node: str, watching: Callable[[Config], list[Blueprint]]
    ) -> NodeSetup:
        """Reload the topology and return the node's new setup, with the demo's addresses kept."""
        new, old, own = reread(), self._written, self.config
        if _built_from(new) != _built_from(old):
            raise InputError("a demo cannot change its units, devices or addresses. Restart it.")
        config = replace(own, topology=new.topology)
        directory = structs.replace(config.directory(), fingerprint=new.fingerprint())
        blueprints = [*self._assembled(config), *watching(config)]
        buffer_s = config.topology.history.buffer_s
        return NodeSetup(directory, blueprints, buffer_s, terms_on(config, node))

    def _on_awards(self, unit: str, book: Book) -> None:
        seller = seller_name(self.config.topology, unit)
        if awards := self._scenario.awards.get(seller):
            awards.take(merged(awards.book, book))
        elif unit in meters_of(GRID):
            self.recorder.summary.take_prices(book)

    def _on_command(self, _: str, poke: Message) -> None:
        assert isinstance(poke, DemoCommand)
        if poke.step_hz:
            self._grid.nudge(poke.step_hz, self.time.elapsed_s())
        if poke.mishap:
            demo_events.cause(poke.mishap, self.plant, self.time.elapsed_s())
        for supervisor in self.supervisors:
            if child := supervisor.children.get(poke.kill or ""):
                child.kill(for_s=_SEEN_S)

    async def _play(self) -> None:
        # The site's clock starts once every process has loaded, so no second is lost to start-up.
        for supervisor in self.supervisors:
            await supervisor.loaded()
        began_s = time.monotonic()
        self.time.begin(began_s)
        for supervisor in self.supervisors:
            supervisor.release(self._start_utc_s - began_s)
        self.begun.set()
        async with connected(self.plant, self.config, self.time.elapsed_s):
            while True:
                await self.time.next_row()

    async def _settle(self) -> None:
        """Wait for the simulated units to reach their final setpoints, and log their outputs."""
        units = self.plant.units
        for _ in range(_SETTLE_S if self.recorder.summary.duration_s else 0):
            await self.time.next_row()
            is_busy = any(it.is_busy for it in self.plant.equipment.values())
            if not is_busy and all(unit.power_kw == unit.setpoint_kw for unit in units.values()):
                break
        everything = [(name, simulator.model) for name, simulator in self.plant.simulators.items()]
        outputs = (f"{name} at {round(unit.power_kw, 6) + 0.0:g} kW" for name, unit in everything)
        log.info("stopped, with %s", ", ".join(outputs))

    def _on_row(self, elapsed_s: int, row: Row) -> None:
        if elapsed_s >= self._duration_s or self._write_error:
            self._stop.set()
            return
        try:
            if self._stop.is_set():
                self.recorder.add_unscored(elapsed_s, row)
            else:
                self.recorder.add(elapsed_s, row)
                self.on_second(elapsed_s)
        except OSError as error:  # Raised inside a Modbus request, the error would be swallowed.
            self._write_error = error
            self._stop.set()


def _built_from(config: Config) -> tuple[object, ...]:
    return config.layout, config.devices, config.central_systems, config.links
