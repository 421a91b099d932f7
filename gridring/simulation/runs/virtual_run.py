"""Runs a whole site in virtual time."""

import gc
import math
from collections.abc import Callable, Collection, Sequence

from msgspec import structs

from actors.controller.actor import Controller
from gridring.control.unit_actor import UnitActor
from gridring.core.caps import NO_CAP, Cap
from gridring.core.errors import InputError
from gridring.core.messages.unit import PcsState, is_ready
from gridring.core.quantities import clamp
from gridring.data.trace import Row
from gridring.hosts.blueprint import Blueprint
from gridring.hosts.virtual.fleet import VirtualFleet
from gridring.hosts.virtual.host import AnyDevice, VirtualCarPark
from gridring.links.ems_map import SHARE
from gridring.reports.run.recorder import Recorder
from gridring.simulation.plant.devices.device import is_plain
from gridring.simulation.plant.faults import scripted
from gridring.simulation.plant.market import SimulatedMarket
from gridring.simulation.plant.parking.virtual_ocpp import VirtualOcppArea
from gridring.simulation.plant.scenario import Scenario
from gridring.simulation.plant.site import Plant
from gridring.simulation.runs.fault_injection import FaultInjector
from gridring.site.assembly.blueprints import assemble
from gridring.site.topology.fault_kinds import OF_CHARGERS, QUIRKS, PlantFault
from gridring.site.topology.load import Config

_TRACE_STEP_S = 1.0
_STRETCH_S = 600
_OBJECTS_AN_ACTOR, _LEAST_OBJECTS = 20, 20_000


class Simulation:
    """A site simulated in virtual time. Inject faults through `fleet` between `run_until` calls."""

    def __init__(
        self,
        config: Config,
        scenario: Scenario,
        seed: int = 0,
        step_s: float | None = None,
        wired: Collection[str] = (),
        *,
        is_left_alone: bool = False,
        faults: Sequence[PlantFault] = (),
    ) -> None:
        """Build the simulated site. Devices named in `wired` use their real protocol drivers.

        Set `is_left_alone` if you will not inspect `fleet`, to skip telemetry that nothing reads.
        `faults` are added to the topology's scripted faults.
        """
        poll_s = config.topology.timing.poll_s
        # Polling faster than the input changes adds nothing, but each trace row needs a poll.
        usual_s = clamp(scenario.sample_s, poll_s, max(poll_s, _TRACE_STEP_S))
        self.step_s = step_s or config.topology.plant.step_s or usual_s
        if is_left_alone:
            _check_step(config, scenario, self.step_s)
        self.config = config = config.with_step(self.step_s)
        faults = [*faults, *scripted(config)]
        books, history, self.exchange = scenario.books, {}, None
        if config.autopilot:
            # Imported late, as it loads the solver.
            from gridring.simulation.runs.autopilot.start import AutopilotStart

            start = AutopilotStart(config, scenario)
            books, history, self.exchange = start.books, start.records.packed(), start.exchange
            self.exchange.faults = faults
        self.plant = Plant(config, scenario)
        wired = {*wired, *(it.targets[0] for it in faults if it.kind in (*QUIRKS, *OF_CHARGERS))}
        parks = virtual_car_parks(config, self.plant, wired)
        devices = virtual_devices(config, self.plant, wired)
        self._listening = {name: it for name, it in self._markets().items() if it.hears_share}
        blueprints = assemble(config, scenario.parts, books, history)
        if is_left_alone:
            read = self._talking() | self._listening
            blueprints = [_telling_only(read, it) for it in blueprints]
        self.fleet = VirtualFleet(
            blueprints, devices, scenario.start_utc_s, seed, parks, self.exchange
        )
        self.plant.is_ready, self.plant.cap_of = self._is_ready, self._cap_of
        FaultInjector(config, self.plant, self.fleet, faults)
        self.recorder = Recorder(config, scenario, self.plant.columns, self.plant.departures)
        self.recorder.alarms = self.fleet.first_alarms
        self.books = scenario.books
        self.on_row: Callable[[Row], None] | None = None
        self.stretch_s = max(1, _STRETCH_S // len(config.topology.units))
        """The simulated seconds between two updates of a progress bar."""
        self._next_row_s = 0
        self._actors = len(self.fleet.actor_names)

    def run_until(self, elapsed_s: float) -> None:
        """Simulate up to `elapsed_s`, with garbage collection throttled for speed."""
        usual = gc.get_threshold()
        gc.set_threshold(max(_LEAST_OBJECTS, _OBJECTS_AN_ACTOR * self._actors))
        try:
            self._run_until(elapsed_s)
        finally:
            gc.set_threshold(*usual)

    def _run_until(self, elapsed_s: float) -> None:
        end_s, talking = math.ceil(elapsed_s), self._talking()
        for second in range(self._next_row_s, end_s):
            self.recorder.add(second, self._row(second, talking))
            self._next_row_s = second + 1
        self.fleet.clock.run_until(elapsed_s)
        self._hear_shares()

    def _is_ready(self, unit: str) -> bool:
        controller, pcs = self.fleet.actor(f"{unit}.controller"), self.fleet.actor(f"{unit}.pcs")
        if not (pcs and isinstance(state := pcs.state(), PcsState)):
            return False
        is_fresh = pcs.host.now_s - state.taken_at_s <= self.config.topology.timing.timeout_s
        authority = controller.authority if isinstance(controller, Controller) else None
        return is_fresh and is_ready(authority, state)

    def _cap_of(self, unit: str) -> Cap:
        head = self.fleet.actor(self.config.topology.head(unit))
        return head.cap if isinstance(head, UnitActor) else NO_CAP

    def _markets(self) -> dict[str, SimulatedMarket]:
        return {f"{unit}.ems": it for unit, it in self.plant.markets.items()}

    def _talking(self) -> dict[str, SimulatedMarket]:
        return {name: it for name, it in self._markets().items() if not it.is_idle}

    def _row(self, second: int, talking: dict[str, SimulatedMarket]) -> Row:
        self.fleet.clock.run_until(second)
        if self._listening:
            self._hear_shares()
        row = self.plant.row(second)
        if self.on_row:
            self.on_row(row)
        for name, market in talking.items():
            if server := self.fleet.server(name):
                market.exchange(second, server)
        return row

    def _hear_shares(self) -> None:
        """Pass to each market the power that its battery reports as dispatched for its own site."""
        for name, market in self._listening.items():
            if server := self.fleet.server(name):
                market.hear_share(server.read(SHARE.address, SHARE.count))


def _check_step(config: Config, scenario: Scenario, step_s: float) -> None:
    topology = config.topology
    regulates = any(it.regulation_kw for part in scenario.parts.values() for it in part.steps)
    is_scored = regulates or topology.services().keys() - topology.planned.keys()
    if is_scored and step_s > (longest_s := max(topology.timing.poll_s, _TRACE_STEP_S)):
        raise InputError(
            f"{config.path}: its service is scored each second, so a step of {step_s:g} s would "
            f"give wrong scores and revenue. Give a step of {longest_s:g} s or less, or add --fast "
            "for energy and ageing alone."
        )


def _telling_only(read: Collection[str], blueprint: Blueprint) -> Blueprint:
    """Return the actor's blueprint with EMS telemetry off, unless its EMS actor is in `read`."""
    if (ems := getattr(blueprint.settings, "ems", None)) is None or ems in read:
        return blueprint
    return structs.replace(blueprint, settings=structs.replace(blueprint.settings, ems=None))


def virtual_car_parks(
    config: Config, plant: Plant, wired: Collection[str]
) -> dict[str, VirtualCarPark]:
    """Return each parking actor's simulated parking area, using real OCPP drivers if needed."""
    parks: dict[str, VirtualCarPark] = {}
    for name, park in plant.car_parks.items():
        parks[head := config.topology.head(name)] = park
        if park.has_habits or f"{name}.chargers" in wired:
            parks[head] = VirtualOcppArea(park, config.central_systems[head])
    return parks


def virtual_devices(config: Config, plant: Plant, wired: Collection[str]) -> dict[str, AnyDevice]:
    names = [name for name, it in config.devices.items() if name in wired or not is_plain(it)]
    if not names:
        return {**plant.devices}
    from gridring.simulation.plant.devices import (
        virtual_connection,  # Imported late: pymodbus is slow to load.
    )

    return {**plant.devices, **virtual_connection.wired(names, plant.devices, config.devices)}
