"""The simulated devices as Modbus TCP servers."""

import asyncio
import logging
import socket
from collections import defaultdict
from collections.abc import Callable, Mapping

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from actors.devices.block import Block, to_bytes, to_registers
from actors.devices.profile import Device
from actors.plant.device import SimulatedDevice

_READ_HOLDING, _READ_INPUT = 3, 4
_BIND_RETRY_S = 0.5

log = logging.getLogger(__name__)
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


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
    ) -> None:
        self._groups: dict[tuple[str, int], dict[str, SimDevice]] = defaultdict(dict)
        for name, device in devices.items():
            place = places[name]
            self._groups[place.host, place.port][name] = _registers(device, place.unit_id, clock)
        self._servers: list[ModbusTcpServer] = []
        self._retries: list[asyncio.Task[None]] = []

    async def __aenter__(self) -> "Servers":
        for address, group in self._groups.items():
            if not await self._listen(address):
                log.error(
                    "%s: cannot listen on %s:%d: %s. Free the port or change the address; "
                    "until then it keeps trying",
                    ", ".join(group),
                    *address,
                    bind_error(*address),
                )
                self._retries.append(asyncio.create_task(self._keep_trying(address)))
        return self

    async def __aexit__(self, *_: object) -> None:
        for retry in self._retries:
            retry.cancel()
        for server in self._servers:
            await server.shutdown()  # type: ignore[no-untyped-call]

    async def _listen(self, address: tuple[str, int]) -> bool:
        server = ModbusTcpServer(list(self._groups[address].values()), address=address)
        if listening := await server.listen():
            self._servers.append(server)
        return listening

    async def _keep_trying(self, address: tuple[str, int]) -> None:
        while not await self._listen(address):
            await asyncio.sleep(_BIND_RETRY_S)
        log.info("%s: now listening on %s:%d", ", ".join(self._groups[address]), *address)


def _registers(device: SimulatedDevice, unit_id: int, clock: Callable[[], float]) -> SimDevice:
    """As strict as a real device: it refuses unlisted registers, and writes to measurements."""

    async def act(
        function: int,
        base: int,
        address: int,
        count: int,
        registers: list[int],
        written: list[int] | list[bool] | None,
    ) -> ExcCodes | None:
        def touched(blocks: list[Block]) -> list[Block]:
            return [
                b for b in blocks if b.address < address + count and address < b.address + b.count
            ]

        if device.silent:
            return ExcCodes.GATEWAY_NO_RESPONSE
        if written and device.command:
            registers[address - base : address - base + count] = written
            for block in touched(device.writes):
                first = block.address - base
                values = block.decode(to_bytes(registers[first : first + block.count]))
                names = (
                    f.name for f in block.fields if f.address < address + count and address < f.end
                )
                device.command(clock(), {name: values[name] for name in names})
        elif function in (_READ_HOLDING, _READ_INPUT):
            table, measured = (
                "input" if function == _READ_INPUT else "holding",
                device.measure(clock()),
            )
            for block in touched(device.reads):
                if block.table == table:
                    first = block.address - base
                    registers[first : first + block.count] = to_registers(block.encode(measured))
        return None

    readonly: dict[str, dict[int, bool]] = {"holding": {}, "input": {}}
    for blocks, locked in ((device.reads, True), (device.writes, False)):
        for block in blocks:
            span = range(block.address, block.address + block.count)
            readonly[block.table] |= dict.fromkeys(span, locked)
    holding, inputs = (
        [SimData(at, datatype=DataType.REGISTERS, readonly=locked) for at, locked in table.items()]
        or [SimData(0, datatype=DataType.INVALID)]
        for table in readonly.values()
    )
    # pymodbus wants all four tables or one shared one, and a table of bits cannot be empty.
    coils, contacts = ([SimData(0, datatype=DataType.BITS, readonly=True)] for _ in range(2))
    return SimDevice(unit_id, simdata=(coils, contacts, holding, inputs), action=act)
