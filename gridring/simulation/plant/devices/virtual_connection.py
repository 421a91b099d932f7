"""Connects a real Modbus driver to a simulated device in virtual time.

Requests take no time, so a driver's coroutine runs to completion without an event loop.
"""

from collections.abc import Iterable, Mapping

from gridring.core.actor import DeviceReply
from gridring.devices.client import DeviceClient
from gridring.devices.modbus.connection import ModbusConnection
from gridring.devices.modbus.protocol import ModbusRequest, ModbusResponse
from gridring.devices.profiles.schema import Device
from gridring.hosts.device_request import ask
from gridring.simulation.plant.devices.device import SimulatedDevice
from gridring.simulation.plant.devices.modbus_responder import ModbusResponder, by_address


class VirtualModbusDevice:
    def __init__(self, place: Device, responder: ModbusResponder) -> None:
        self._place, self._responder = place, responder

    def connect(self) -> "_Connection":
        return _Connection(self._place, self._responder)


def wired(
    names: Iterable[str], devices: Mapping[str, SimulatedDevice], places: Mapping[str, Device]
) -> dict[str, VirtualModbusDevice]:
    """Return a virtual Modbus device for each name, and for any that shares its address and id."""
    found: dict[str, VirtualModbusDevice] = {}
    wanted = {*names}
    for units in by_address(devices, places).values():
        for sharing in (it for it in units.values() if wanted & {*it}):
            responder = ModbusResponder(sharing, devices, places)
            found |= {name: VirtualModbusDevice(places[name], responder) for name in sharing}
    return found


class _Wire(ModbusConnection):
    def __init__(self, responder: ModbusResponder) -> None:
        super().__init__()
        self.at_s = 0.0
        self._responder = responder
        self._accept_s: float | None = None
        """How long the open connection took to be accepted, or None when not connected."""

    def now_s(self) -> float:
        return self.at_s

    async def pause(self, until_s: float) -> None:
        pass

    @property
    def is_connected(self) -> bool:
        return self._accept_s is not None and self._accept_s >= self._responder.accept_s

    async def connect(self, device: Device, timeout_s: float) -> None:
        accept_s = self._responder.accept_s
        self._accept_s = accept_s if accept_s < timeout_s else None

    async def ask(
        self, unit_id: int, request: ModbusRequest, timeout_s: float
    ) -> ModbusResponse | None:
        return self._responder.answer(self.at_s, request)

    def close(self) -> None:
        self._accept_s = None


class _Connection:
    def __init__(self, place: Device, responder: ModbusResponder) -> None:
        self._wire = _Wire(responder)
        self._client = DeviceClient(place, self._wire)

    def ask(self, at_s: float, values: Mapping[str, float] | None, now_s: float) -> DeviceReply:
        self._wire.at_s = at_s
        try:
            ask(self._client, values, now_s).send(None)
        except StopIteration as done:
            reply: DeviceReply = done.value
            return reply
        raise RuntimeError("a driver waited for something other than its connection")

    def hang_up(self) -> None:
        self._wire.close()
