"""Nine makers' devices, written from the facts in open drivers' register lists.

They share no code with the profiles, the drivers or the plant. Each begins off, refuses any
register or function that is not in those facts, and keeps a fault until it is told to clear it.
"""

import struct
import time

from tests.support.modbus import Strict

VOLTS = 700


def signed(word):
    return word - 0x10000 if word >= 0x8000 else word


def pair(value):
    return struct.unpack(">HH", struct.pack(">i", round(value)))


def unpair(high, low):
    return struct.unpack(">i", struct.pack(">HH", high, low))[0]


class Maker(Strict):
    functions = (3, 16)
    unit = 1
    writable = ()
    needs_bms = False

    def __init__(self):
        super().__init__({}, self.unit)
        self.held = dict.fromkeys(self.writable, 0)
        self.is_on = self.is_faulted = False
        self.now_s = time.monotonic
        self.bms = None

    def shown(self, function):
        """The registers that can only be read."""
        raise NotImplementedError

    def order_status(self, address, words):
        """After a write."""

    @property
    def asked_kw(self):
        raise NotImplementedError

    @property
    def output_kw(self):
        has_battery = not self.bms or (self.bms.is_on and not self.bms.is_faulted)
        return self.asked_kw if self.is_on and has_battery else 0.0

    def trip(self):
        self.is_on, self.is_faulted = False, True

    def answer(self, request):
        function, address, second = struct.unpack(">BHH", request[:5])
        if function not in self.functions:
            return bytes([function | 0x80, 1])
        if function in (3, 4):
            known = self.shown(function) | (self.held if function == 3 else {})
            if not all(at in known for at in range(address, address + second)):
                return bytes([function | 0x80, 2])
            words = [round(known[address + at]) & 0xFFFF for at in range(second)]
            return struct.pack(f">BB{second}H", function, 2 * second, *words)
        words = struct.unpack(f">{second}H", request[6:]) if function == 16 else (second,)
        if not all(address + at in self.held for at in range(len(words))):
            return bytes([function | 0x80, 2])
        self.held.update(enumerate(words, address))
        self.writes.append((address, *words))
        self.order_status(address, words)
        return request[:5]


class Sma(Maker):
    writable = range(40149, 40155)

    def shown(self, _):
        status = 35 if self.is_faulted else 307 if self.is_on else 303
        values = {30775: 1000 * self.output_kw, 30845: 50, 30201: status}
        return {at + n: word for at, it in values.items() for n, word in enumerate(pair(it))}

    def order_status(self, address, words):
        assert (address, len(words)) == (40149, 6), "all three belong in one write"
        self.is_on = words[3] == 802 and not self.is_faulted

    @property
    def asked_kw(self):
        return unpair(self.held[40149], self.held[40150]) / 1000


class Sinexcel(Maker):
    functions, needs_bms = (3, 6), True
    writable = (135, 136, 327, 329, 650, 651, 652, 653, 793, 811, 812)

    def __init__(self):
        super().__init__()
        self.held |= {329: 5, 793: 1}  # It comes with a timeout for a BMS of its own, and a ramp.

    def shown(self, _):
        return {122: 100 * self.output_kw, 32: self.is_faulted | self.is_on << 2 | 1 << 3}

    def order_status(self, address, words):
        self.is_faulted &= (address, *words) != (652, 1)
        if (address, *words) == (650, 1):
            self.is_on = bool(self.held[653]) and not self.is_faulted
        self.is_on &= (address, *words) != (651, 1)

    @property
    def asked_kw(self):
        most_in, most_out = (self.held[at] / 10 * VOLTS / 1000 for at in (811, 812))
        return max(-most_in, min(signed(self.held[135]) / 10, most_out))


class Kaco(Maker):
    needs_bms = True
    LENGTHS = {1: 66, 103: 50, 121: 30, 123: 24, 64201: 52, 64202: 14, 64203: 26}  # noqa: RUF012

    def __init__(self):
        self.at, self._map, address = {}, {40000: 0x5375, 40001: 0x6E53}, 40002
        for number, length in self.LENGTHS.items():
            self.at[number] = address
            self._map |= dict.fromkeys(range(address, address + length + 2), 0)
            self._map |= {address: number, address + 1: length}
            address += length + 2
        self._map |= {address: 0xFFFF, address + 1: 0}
        offsets = {64201: (4, 8, 9), 64202: (8, 9, 11, 12, 15), 64203: (9,)}
        self.writable = [self.at[number] + it for number, own in offsets.items() for it in own]
        self._limits_a, self._fed_s = (0, 0), 0.0
        super().__init__()

    def _own(self, number, offset):
        return self.held[self.at[number] + offset]

    def shown(self, _):
        state = 12 if self.is_faulted else 11 if self.is_on else 8
        values = {
            103: {14: 100 * self.output_kw, 15: 1, 16: 6000, 17: -2, 38: 4 if self.is_on else 8},
            121: {2: 5000, 22: 1},  # 50 kW.
            64201: {5: state, 46: -1},
            64202: {6: -1, 7: -1},
            64203: {5: 0},
        }
        return self._map | {
            self.at[n] + at: it for n, own in values.items() for at, it in own.items()
        }

    def order_status(self, address, words):
        written = dict(enumerate(words, address))
        if self.at[64201] + 8 in written:
            self._fed_s = self.now_s()
        if written.get(self.at[64202] + 15) == 1:
            self._limits_a = self._own(64202, 12) / 10, self._own(64202, 9) / 10
        if state := written.get(self.at[64201] + 4):
            self.is_faulted &= state != 1
            self.is_on = state == 11 and not self.is_faulted and all(self._limits_a)

    @property
    def asked_kw(self):
        if self._own(64201, 8) and self.now_s() - self._fed_s > self._own(64201, 8):
            return 0.0
        most_in, most_out = (it * VOLTS / 1000 for it in self._limits_a)
        return max(-most_in, min(signed(self._own(64201, 9)) / 1000 * 50, most_out))


class Refu(Maker):
    needs_bms, writable = True, (40187, 40191, 40231, 40232, 40233)
    is_in_standby = True

    def shown(self, _):
        state = 7 if self.is_faulted else 8 if self.is_in_standby else 4 if self.is_on else 9
        return {40084: 100 * self.output_kw, 40108: state}

    def order_status(self, address, words):
        if address == 40231:
            self.is_on = words[0] == 1 and not (self.is_in_standby or self.is_faulted)
            self.is_in_standby = words[0] == 3 or (self.is_in_standby and words[0] != 4)

    @property
    def asked_kw(self):
        most_in, most_out = (self.held[at] / 100 * VOLTS / 1000 for at in (40232, 40233))
        asked_kw = signed(self.held[40187]) / 1000 * 88 * (self.held[40191] == 1)
        return max(-most_in, min(asked_kw, most_out))


class Victron(Maker):
    """An inverter whose setpoint is at its AC input, so the battery also feeds the loads behind."""

    unit, writable = 227, (33, 37, 40, 41, 62)
    load_kw, soc = 0.0, 500
    _written_s = 0.0

    def shown(self, _):
        state = 2 if self.is_faulted else 252 if self.is_on else 0
        taken = dict.fromkeys((12, 13, 14), 100 * (self.load_kw - self.output_kw) / 3)
        return (
            taken | dict.fromkeys((23, 24, 25), 100 * self.load_kw / 3) | {30: self.soc, 31: state}
        )

    def order_status(self, address, words):
        self._written_s = self.now_s() if address == 37 else self._written_s
        if address == 33:
            self.is_on = words[0] == 3 and not self.is_faulted

    @property
    def asked_kw(self):
        is_fresh = self.now_s() - self._written_s < 60
        return (self.load_kw - sum(signed(self.held[at]) for at in (37, 40, 41)) / 1000) * is_fresh


class Sungrow(Maker):
    """With its old firmware, which gives only the size of its power."""

    functions, writable = (3, 4, 6), (12999, 13049, 13050, 13051)

    def __init__(self):
        super().__init__()
        self.outputs_kw = []

    def shown(self, function):
        state = 0x5500 if self.is_faulted else 0x0800 if self.is_on else 0x8000
        flags = 2 * (self.output_kw < 0) | 4 * (self.output_kw > 0)
        inputs = {12999: state, 13000: flags, 13021: 1000 * abs(self.output_kw), 13022: 500}
        return inputs if function == 4 else {}

    def order_status(self, address, words):
        if address == 12999:
            self.is_on = words[0] == 0xCF and not self.is_faulted
        self.outputs_kw.append(self.output_kw)

    @property
    def asked_kw(self):
        way = {0xAA: -1, 0xBB: 1}.get(self.held[13050], 0)
        return way * self.held[13051] / 1000 * (self.held[13049] == 2)


class Pylontech(Maker):
    functions, writable = (3, 6), (0x1090,)
    charge_a = discharge_a = 74

    def shown(self, _):
        status = 3 * self.is_on | self.is_faulted << 6
        limits = [*enumerate(pair(100 * self.charge_a), 0x110A)]
        limits += enumerate(pair(-100 * self.discharge_a), 0x110D)
        return {0x1100: status, 0x1103: 10 * VOLTS, 0x1107: 50, **dict(limits)}

    def order_status(self, address, words):
        self.is_on = words[0] == 0x55


class _Genset(Maker):
    """It cranks for a second, and then gives 29 kW."""

    _started_s = 0.0

    @property
    def asked_kw(self):
        return 29.0 * (self.now_s() - self._started_s > 1)

    def _start(self, is_wanted):
        if is_wanted and not self.is_on:
            self._started_s = self.now_s()
        self.is_on = is_wanted and not self.is_faulted


class DeepSea(_Genset):
    writable = (4104, 4105)
    is_in_auto = True
    watts = None

    def shown(self, _):
        """A trip shows only among its alarms, of which the second is low oil pressure."""
        status = 3 if self.output_kw else 1 if self.is_on else 0
        alarms = dict.fromkeys(range(39425, 39436), 0x1111)
        alarms[39425] = 0x1311 if self.is_faulted else 0x1111
        power = dict(enumerate(pair(self.watts or 1000 * self.output_kw), 1536))
        return (
            power | alarms | {772: self.is_in_auto, 1031: 500 * bool(self.output_kw), 1408: status}
        )

    def order_status(self, address, words):
        assert (address, len(words), sum(words)) == (4104, 2, 65535), "a key needs its complement"
        self.is_in_auto |= words[0] == 35701
        if words[0] in (35732, 35733):
            self._start(words[0] == 35732 and self.is_in_auto)


class ComAp(_Genset):
    functions, writable = (3, 5), (4700,)

    def shown(self, _):
        state = 12 if self.is_faulted else 8 if self.output_kw else 4 if self.is_on else 1
        return {1020: self.output_kw, 1036: 500 if self.output_kw else 0x8000, 1298: state}

    def order_status(self, address, words):
        self._start(words[0] == 0xFF00)


class Meter(Maker):
    """At a battery's terminals. Its frequency is never quite still."""

    PROFILE = """format = 1
read.frequency_hz = { register = 0, type = "uint16", scale = 0.001 }
read.power_kw = { register = 1, type = "int16", scale = 0.01 }
"""

    def __init__(self, inverter):
        super().__init__()
        self.hertz, self._inverter = 60.0, inverter

    def shown(self, _):
        return {
            0: 1000 * self.hertz + int(10 * self.now_s()) % 2,
            1: 100 * self._inverter.output_kw,
        }


INVERTERS = {
    "sma-sunny-island": Sma,
    "sinexcel-pws": Sinexcel,
    "kaco-gridsave": Kaco,
    "refu-88k": Refu,
    "victron-multiplus": Victron,
    "sungrow-sh": Sungrow,
}
WITH_A_RESET = ("sinexcel-pws", "kaco-gridsave")
GENSETS = {"deep-sea": DeepSea, "comap-intelilite": ComAp}
SMALL = ["units.bess1.power_kw=9", "units.bess1.energy_kwh=30"]
"""Makes `dreg` a battery that all of them can be."""


def settings(profile):
    """For `--set` on `dreg`."""
    bms = 'units.bess1.bms={profile="pylontech-powercube", address="127.0.0.1:15023"}'
    own = [f"units.bess1.pcs.profile={profile}", *SMALL]
    return [*own, bms] if INVERTERS[profile].needs_bms else own
