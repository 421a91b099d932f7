"""Answers the Modbus requests for one unit id of the simulated plant, in live or virtual time.

Like a real device, the responder rejects unknown registers and writes to measurements.
"""

from collections.abc import Mapping, Sequence
from random import Random

from gridring.devices.modbus import protocol
from gridring.devices.modbus.protocol import ModbusRequest, ModbusResponse
from gridring.devices.profiles.schema import Device, Table
from gridring.simulation.plant.devices.device import SimulatedDevice
from gridring.simulation.plant.devices.registers import DeviceRegisters, ProfileRegisters
from gridring.simulation.plant.devices.sunspec import SunSpecRegisters

_TABLES = {function: table for table, function in protocol.READS.items()}
_WRITTEN: dict[int, Table] = {
    **dict.fromkeys((protocol.WRITE_COIL, protocol.WRITE_COILS), "coil"),
    **dict.fromkeys((protocol.WRITE_ONE, protocol.WRITE_MANY), "holding"),
}


class ModbusResponder:
    def __init__(
        self,
        names: Sequence[str],
        devices: Mapping[str, SimulatedDevice],
        places: Mapping[str, Device],
    ) -> None:
        """`names` lists the devices that share this Modbus unit id, such as a meter and a PCS."""
        self._names, self._all, self._places = names, devices, places
        self._devices = [devices[name] for name in names]
        self._only_single = any(places[name].profile.write_function == 6 for name in names)
        self._random = Random(f"busy {names}")
        self._restarts = self._count_restarts()
        self._maps = self._fresh_maps()

    @property
    def accept_s(self) -> float:
        return max(device.accept_s for device in self._devices)

    def answer(self, at_s: float, request: ModbusRequest) -> ModbusResponse:
        devices = self._devices
        if any(device.is_down(at_s) for device in devices):
            return ModbusResponse(exception=protocol.NO_TARGET)
        if (share := max(it.busy_share for it in devices)) and self._random.random() < share:
            return ModbusResponse(exception=protocol.BUSY)
        if self._restarts != (restarts := self._count_restarts()):
            self._restarts, self._maps = restarts, self._fresh_maps()
        span = range(request.address, request.address + request.count)
        if table := _TABLES.get(request.function):
            return self._read(at_s, table, span)
        is_unknown = self._only_single and request.function == protocol.WRITE_MANY
        if is_unknown or request.function not in _WRITTEN:
            return ModbusResponse(exception=protocol.NO_FUNCTION)
        written = dict(zip(span, request.words, strict=True))
        return self._write(at_s, _WRITTEN[request.function], written)

    def _read(self, at_s: float, table: Table, span: range) -> ModbusResponse:
        words: dict[int, int] = {}
        for it in self._maps:
            words |= it.read(at_s, table, span)
        try:
            return ModbusResponse([words[address] for address in span])
        except KeyError:
            return ModbusResponse(exception=protocol.NO_ADDRESS)

    def _write(self, at_s: float, table: Table, written: dict[int, int]) -> ModbusResponse:
        for it in reversed(self._maps):
            if all(it.locked.get(table, {}).get(address) is False for address in written):
                if any(device.refuses for device in self._devices):
                    is_taken = False
                elif isinstance(it, ProfileRegisters):
                    is_taken = it.write(at_s, written, table)
                else:
                    is_taken = it.write(at_s, written)
                return (
                    ModbusResponse([*written.values()])
                    if is_taken
                    else ModbusResponse(exception=protocol.BAD_VALUE)
                )
        return ModbusResponse(exception=protocol.NO_ADDRESS)

    def _count_restarts(self) -> int:
        return sum(len(device.restarts) for device in self._devices)

    def _fresh_maps(self) -> list[DeviceRegisters]:
        """Build the devices' register maps. A SunSpec meter or BMS may share the PCS's map."""
        maps: list[DeviceRegisters] = []
        for name in self._names:
            owner, place, device = name.partition(".")[0], self._places[name], self._all[name]
            pcs = f"{owner}.pcs"
            if not place.profile.sunspec:
                maps.append(ProfileRegisters(device))
            elif name == pcs or not (pcs in self._names and self._places[pcs].profile.sunspec):
                meter = None if place.measures else self._all.get(f"{owner}.meter")
                standard = SunSpecRegisters(name, place, device, meter.truth if meter else None)
                maps.append(standard)
                if any(place.profile.places()):
                    maps.append(ProfileRegisters(device, place.profile.placed(standard.addresses)))
        return maps


def by_address(
    devices: Mapping[str, SimulatedDevice], places: Mapping[str, Device]
) -> dict[str, dict[int, list[str]]]:
    names: dict[str, dict[int, list[str]]] = {}
    for name in devices:
        place = places[name]
        names.setdefault(place.address, {}).setdefault(place.unit_id, []).append(name)
    return names
