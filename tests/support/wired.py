"""A pcs actor and its real drivers, against hand-written devices, in virtual time."""

import struct

from gridring.core.messages.base import OPERATOR
from gridring.core.messages.orders import Reset
from gridring.core.messages.unit import PcsState, RunPermit, Setpoint
from gridring.devices.modbus.protocol import ModbusResponse
from gridring.hosts.virtual.fleet import VirtualFleet
from gridring.simulation.plant.devices.virtual_connection import VirtualModbusDevice
from gridring.site.assembly.blueprints import assemble
from tests.support.ideal import load_ideal
from tests.support.virtual import NOON_UTC_S


class _Frames:
    """Turns requests into the bytes that a device of `tests.support.modbus` answers."""

    accept_s = 0.0

    def __init__(self, device):
        self._device = device

    def answer(self, _, request):
        function, address, count, words = request
        second = {5: 0xFF00 * sum(words), 6: sum(words)}.get(function, count)
        frame = struct.pack(">BHH", function, address, second)
        if function == 16:
            frame += struct.pack(f">B{count}H", 2 * count, *words)
        if not (reply := self._device.outcome(frame, self._device.meddle(frame))):
            return None
        if reply[0] & 0x80:
            return ModbusResponse(exception=reply[1])
        return ModbusResponse(words or struct.unpack(f">{count}H", reply[2:]))


class Bench:
    """It stands in for the controller too, which asks for `power_kw` unless that is None."""

    def __init__(self, device, overrides=(), bms=None, topology="dreg", unit="bess1"):
        config, self.name = load_ideal(topology, overrides), f"{unit}.pcs"
        own = {self.name: device, f"{unit}.bms": bms}
        wires = {
            name: VirtualModbusDevice(config.devices[name], _Frames(it))
            for name, it in own.items()
            if it
        }
        plans = [it for it in assemble(config) if it.name == self.name]
        self.fleet = VirtualFleet(plans, wires, NOON_UTC_S, 0)
        self.power_kw, self.reactive_kvar, self.is_stopped = 0.0, 0.0, False
        self._controller = f"{unit}.controller"
        for it in filter(None, (device, bms)):
            it.now_s = lambda: self.fleet.clock.now_s
        device.bms = bms

    @property
    def actor(self):
        return self.fleet.actor(self.name)

    @property
    def state(self):
        return next(it for it in reversed(self.fleet.answers) if isinstance(it, PcsState))

    @property
    def limits_kw(self):
        return self.state.max_charge_kw, self.state.max_discharge_kw

    @property
    def alarms(self):
        return " | ".join(self.actor.alarms.values())

    def run(self, seconds, **changes):
        vars(self).update(changes)
        clock = self.fleet.clock
        for _ in range(round(10 * seconds)):
            if self.power_kw is not None and self.actor:
                now_s = self.actor.host.now_s
                self.fleet.post(self._controller, self.name, RunPermit(now_s, self.is_stopped))
                setpoint = Setpoint(self.power_kw, now_s, now_s + 2, self.reactive_kvar)
                self.fleet.post(self._controller, self.name, setpoint)
            clock.run_until(clock.now_s + 0.1)
        return self

    def reset(self, order_id="r", is_named=True):
        order = Reset(order_id, self.actor.host.now_s, is_named, by="ann")
        self.fleet.post(OPERATOR, self.name, order)
