"""Serves the simulated devices over Modbus TCP."""

import asyncio
import logging
import socket
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from gridring.devices.modbus import protocol
from gridring.devices.modbus.allow_list_server import listen
from gridring.devices.modbus.port_retry import keep_trying
from gridring.devices.modbus.protocol import ModbusRequest, ModbusResponse
from gridring.devices.profiles.schema import Device
from gridring.hosts.live.log_limiter import LogLimiter
from gridring.simulation.plant.devices.device import SimulatedDevice
from gridring.simulation.plant.devices.modbus_responder import ModbusResponder, by_address

log = logging.getLogger(__name__)


def bind_error(host: str, port: int) -> str | None:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((host, port))
        except OSError as error:
            return error.strerror
    return None


class ModbusServers:
    """The simulated devices' Modbus TCP servers. Devices with the same address share one server."""

    def __init__(
        self,
        devices: Mapping[str, SimulatedDevice],
        places: Mapping[str, Device],
        clock: Callable[[], float],
        allowed: Sequence[str] = (),
    ) -> None:
        self._allowed, self._refuse = allowed, LogLimiter(log.error)
        self._devices, self._places, self._clock = devices, places, clock
        self._names = by_address(devices, places)
        self._servers: list[ModbusTcpServer] = []
        self._retries: list[asyncio.Task[ModbusTcpServer]] = []

    async def __aenter__(self) -> "ModbusServers":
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
        responders = {
            at: ModbusResponder(it, self._devices, self._places) for at, it in units.items()
        }
        store = _Store(responders, self._clock)
        framer = FramerType.RTU if place.is_rtu else FramerType.SOCKET
        nothing = SimDevice(0, simdata=SimData(0, datatype=DataType.INVALID))
        server = await listen(nothing, address, self._allowed, self._refuse, framer, store.greet)
        if server:
            server.context = store  # type: ignore[assignment]
            self._servers.append(server)
        return server


class _Store:
    """A replacement for pymodbus's register store, which cannot change its map while running."""

    def __init__(
        self, responders: Mapping[int, ModbusResponder], clock: Callable[[], float]
    ) -> None:
        self._responders, self._clock = responders, clock
        self._accepted_s: dict[asyncio.Transport, float] = {}
        self._echo: Sequence[int] = ()

    def greet(self, connection: asyncio.Transport) -> None:
        """Register a new TCP connection, and pause reading it for the simulated accept delay."""
        self._accepted_s = {
            it: took_s for it, took_s in self._accepted_s.items() if not it.is_closing()
        }
        accept_s = self._accepted_s[connection] = self._accept_s()
        if accept_s:
            loop = asyncio.get_running_loop()
            loop.call_soon(connection.pause_reading)
            loop.call_later(accept_s, connection.resume_reading)

    async def async_getValues(
        self, unit_id: int, function: int, address: int, count: int = 1
    ) -> Sequence[int] | ExcCodes:
        if function in (protocol.WRITE_ONE, protocol.WRITE_COIL):
            return self._echo
        answer = self._answer(unit_id, ModbusRequest(function, address, count))
        return ExcCodes(answer.exception) if answer.exception else answer.words

    async def async_setValues(
        self, unit_id: int, function: int, address: int, values: Sequence[int]
    ) -> ExcCodes | None:
        words = [int(it) for it in values]
        self._echo, exception = self._answer(
            unit_id, ModbusRequest(function, address, len(words), words)
        )
        return ExcCodes(exception) if exception else None

    def _accept_s(self) -> float:
        return max(it.accept_s for it in self._responders.values())

    def _answer(self, unit_id: int, request: ModbusRequest) -> ModbusResponse:
        if accept_s := self._accept_s():
            for connection in (it for it, took_s in self._accepted_s.items() if took_s < accept_s):
                connection.close()
        responder = self._responders.get(unit_id) or self._responders.get(0)
        return (
            responder.answer(self._clock(), request)
            if responder
            else ModbusResponse((), protocol.NO_TARGET)
        )
