"""The simulated devices as Modbus servers, on TCP."""

import asyncio
import logging
import socket
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from actors.devices.allowing import listen
from actors.devices.listening import keep_trying
from actors.devices.profile import Device, Table
from actors.plant.device import SimulatedDevice
from actors.plant.registers import ListedRegisters, Registers
from actors.plant.sunspec import SunSpecRegisters
from actors.runtime.live.sparing import Sparing

_TABLES: dict[int, Table] = {3: "holding", 4: "input"}

log = logging.getLogger(__name__)


def bind_error(host: str, port: int) -> str | None:
    """Why a server could not listen there, if it could not."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((host, port))
        except OSError as error:
            return error.strerror
    return None


class Servers:
    """Devices that share an address share a server, as they would a gateway."""

    def __init__(
        self,
        devices: Mapping[str, SimulatedDevice],
        places: Mapping[str, Device],
        clock: Callable[[], float],
        allowed: Sequence[str] = (),
    ) -> None:
        self._allowed, self._refuse = allowed, Sparing(log.error)
        self._devices, self._places, self._clock = devices, places, clock
        self._names: dict[str, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
        for name in devices:
            self._names[places[name].address][places[name].unit_id].append(name)
        self._servers: list[ModbusTcpServer] = []
        self._retries: list[asyncio.Task[ModbusTcpServer]] = []

    async def __aenter__(self) -> "Servers":
        for address, units in self._names.items():
            if not await self._listen(address):
                names = ", ".join(name for sharing in units.values() for name in sharing)
                trying = keep_trying(
                    address, partial(self._listen, address), partial(log.error, "%s: %s", names)
                )
                self._retries.append(asyncio.create_task(trying))
        return self

    async def __aexit__(self, *_: object) -> None:
        for retry in self._retries:
            retry.cancel()
        for server in self._servers:
            await server.shutdown()  # type: ignore[no-untyped-call]

    async def _listen(self, address: str) -> ModbusTcpServer | None:
        units = self._names[address]
        place = self._places[next(iter(units.values()))[0]]
        devices = [self._unit(unit_id, names) for unit_id, names in units.items()]
        framer = FramerType.RTU if place.is_rtu else FramerType.SOCKET
        if server := await listen(devices, address, self._allowed, self._refuse, framer):
            self._servers.append(server)
        return server

    def _unit(self, unit_id: int, names: Sequence[str]) -> SimDevice:
        """A unit's meter and PCS may be one device. A SunSpec PCS's map then does for both."""
        maps: list[Registers] = []
        for name in names:
            owner, place, device = name.partition(".")[0], self._places[name], self._devices[name]
            if not place.profile.sunspec:
                maps.append(ListedRegisters(device))
            elif not place.measures:
                meter = self._devices.get(f"{owner}.meter")
                maps.append(SunSpecRegisters(name, place, device, meter.truth if meter else None))
            elif not (f"{owner}.pcs" in names and self._places[f"{owner}.pcs"].profile.sunspec):
                maps.append(SunSpecRegisters(name, place, device, None))
        return _strict(unit_id, maps, [self._devices[name] for name in names], self._clock)


def _strict(
    unit_id: int,
    maps: Sequence[Registers],
    devices: Sequence[SimulatedDevice],
    clock: Callable[[], float],
) -> SimDevice:
    """As a real device: it refuses unlisted registers, and writes to measurements."""

    async def act(
        function: int,
        base: int,
        address: int,
        count: int,
        registers: list[int],
        written: list[int] | list[bool] | None,
    ) -> ExcCodes | None:
        if devices[0].silent:
            return ExcCodes.GATEWAY_NO_RESPONSE
        for it in maps:
            if written and it.locked["holding"].get(address) is False:
                refuses = any(device.refuses for device in devices)
                if refuses or not it.write(clock(), dict(enumerate(written, address))):
                    return ExcCodes.ILLEGAL_VALUE
            elif function in _TABLES:
                span = range(address, address + count)
                for at, value in it.read(clock(), _TABLES[function], span).items():
                    registers[at - base] = value
        return None

    tables = [
        {at: is_locked for it in maps for at, is_locked in it.locked[table].items()}
        for table in _TABLES.values()
    ]
    holding, inputs = (
        [SimData(at, datatype=DataType.REGISTERS, readonly=locked) for at, locked in table.items()]
        or [SimData(0, datatype=DataType.INVALID)]
        for table in tables
    )
    # pymodbus wants all four tables or one shared one, and a table of bits cannot be empty.
    coils, contacts = ([SimData(0, datatype=DataType.BITS, readonly=True)] for _ in range(2))
    return SimDevice(unit_id, simdata=(coils, contacts, holding, inputs), action=act)
