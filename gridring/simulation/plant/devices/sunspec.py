"""SunSpec register maps for simulated devices: 700-series models for a PCS, 213 for a meter.

A PCS's device profile can select older SunSpec models instead, or add vendor models.
"""

import math
from collections.abc import Mapping
from functools import cache

import msgspec

from gridring.devices.modbus.register_block import (
    Field,
    RegisterBlock,
    Values,
    to_bytes,
    to_registers,
)
from gridring.devices.profiles.register_types import TYPES
from gridring.devices.profiles.schema import Device, Profile, ProfilePoint, Table
from gridring.devices.sunspec import readings
from gridring.devices.sunspec.models import (
    BASES,
    END,
    MARKER,
    SunSpecModel,
    block_of,
    known_length,
    length,
    points,
)
from gridring.simulation.plant.devices.device import Measure, SimulatedDevice
from gridring.simulation.plant.devices.registers import Locked

_METER = (1, 213)
_FILLER = 64_999
"""The id of a dummy SunSpec model, inserted to simulate a shift in a device's register map."""
_OFF, _RUNNING, _FAULT, _WATTS, _VARS = 0, 3, 6, 1, 4
_OLD_STATES = {_OFF: 1, _RUNNING: 4, _FAULT: 7}
_PHASES = {"voltage{}_v": ("VL{}", "PhVph{}"), "current{}_a": ("AL{}", "Aph{}")}
_WRITABLE = {
    704: ("WSet", "VarSet", "WMaxLimPct"),
    715: ("ControllerHb",),
    124: ("StorCtl_Mod", "OutWRte", "InWRte", "InOutWRte_R", "InOutWRte_W", "ChaGriSet"),
    123: ("WMaxLim",),
}
_SETTINGS = ("Rvrt", "ChaGriSet")
"""Substrings that identify the optional SunSpec settings, which a setpoint does not need."""
_TURNS = {"WSetEna": 1, "WSetMod": 1, "WSetEnaRvrt": 1, "VarSetEna": 1, "VarSetEnaRvrt": 1}
"""The highest value that each SunSpec enable or mode register accepts."""


def _exponent(most: float, kind: str) -> int:
    """Return the smallest scale-factor exponent, at least -3, at which `most` fits type `kind`."""
    return max(-3, math.ceil(math.log10(max(most, 1e-3) / TYPES[kind].highest)))


@cache
def _single(field: Field) -> RegisterBlock:
    return block_of([field])


def twin(device: Device, rating_kw: float) -> Profile:
    """Return a non-SunSpec device profile with the same value resolution as this SunSpec device."""
    if device.measures:
        names: list[str] = ["frequency_hz", device.measures, "reactive_kvar"]
        names += [it.format(phase) for it in _PHASES for phase in ("", 2, 3)]
        read, write = (
            {name: ("float32", readings.KILO if "_k" in name else 1.0) for name in names},
            {},
        )
    else:
        step_kw = 10.0 ** _exponent(1000 * rating_kw, "int16") / 1000
        set_kw = 10.0 ** max(0, _exponent(1000 * rating_kw, "int32")) / 1000
        set_kw = rating_kw / 1e4 if device.role == "capped" else set_kw
        read = dict.fromkeys(("power_kw", "reactive_kvar"), ("int16", step_kw))
        read |= dict.fromkeys(("max_charge_kw", "max_discharge_kw"), ("uint16", step_kw))
        read |= {"soc_pct": ("uint16", 0.01), "fault": ("uint16", 1.0)}
        write = dict.fromkeys(("setpoint_kw", "setpoint_kvar", "fallback_kw"), ("int32", set_kw))
        write["watchdog_s"] = "uint32", 1.0
    tables = {
        key: {
            name: {"register": 2 * index, "type": kind, "scale": scale}
            for index, (name, (kind, scale)) in enumerate(table.items())
        }
        for key, table in (("read", read), ("write", write))
    }
    return msgspec.convert({"format": 1, **tables}, Profile)


def _lengths(place: Device, ac: int, control: int) -> dict[int, int]:
    """Return the length of each of the device's SunSpec models, by model number in map order."""
    profile = place.profile
    numbers: tuple[int, ...] = (1, ac, 702, 704, 713, 715)
    if place.measures:
        numbers = _METER
    elif profile.lists_setpoint:
        numbers = (1, ac, 121, 713) if place.role == "storage" else (1, ac, 121)
    elif control != 704:
        numbers = (1, ac, 121, control, 713)
    lengths = {number: length(number) for number in numbers}
    for _, it in profile.places():
        if it.model and it.model not in numbers and not (place.measures and it.model == 715):
            last = (
                max(it.registers)
                if isinstance(it, ProfilePoint)
                else it.register + 4 * len(it.values)
            )
            factor = it.factor_register if isinstance(it, ProfilePoint) else None
            own = max(last + 4, factor or 0, lengths.get(it.model, 0))
            lengths[it.model] = known_length(it.model) or own
    return lengths


class SunSpecRegisters:
    def __init__(
        self, name: str, place: Device, device: SimulatedDevice, grid: Measure | None
    ) -> None:
        """`grid` returns the measurements at a PCS's terminals."""
        self._place, self._device, self._grid = place, device, grid
        base = BASES[0] if place.profile.base_register is None else place.profile.base_register
        self._image = dict(enumerate(to_registers(MARKER), base))
        self._models: dict[int, SunSpecModel] = {}
        self._exponents: dict[tuple[int, str], int] = {}
        self._codecs: dict[tuple[int, str], RegisterBlock | None] = {}
        self._shows: dict[tuple[int, str], float | None] = {}
        self._reverts_at_s = math.inf
        self._control = place.profile.control_model or 704
        self._is_capped = place.role == "capped" and self._control == 704
        """Whether the device follows a power limit (WMaxLimPct) instead of a setpoint."""
        self._ac = place.profile.model if place.profile.model in readings.INVERTERS else 701
        lengths = _lengths(place, self._ac or 701, self._control)
        if moves := sum(device.restarts.values()):
            lengths = {1: lengths[1], _FILLER: 6 * moves} | lengths
        for number, size in lengths.items():
            self._add(SunSpecModel(number, base + len(self._image), size))
        self.addresses = {number: model.address for number, model in self._models.items()}
        self._image |= dict(enumerate((END, 0), base + len(self._image)))
        self.locked: Locked = {"holding": dict.fromkeys(self._image, True), "input": {}}
        texts = {
            "Mn": "Gridring",
            "Md": f"Simulated {'meter' if place.measures else 'PCS'}",
            "Vr": "1",
        }
        for point, text in (texts | {"SN": name}).items():
            first = self._models[1].address + points(1)[point].offset
            data = text.encode()[:32].ljust(2 * points(1)[point].size, b"\0")
            self._image |= dict(enumerate(to_registers(data), first))
        self._set(1, {"DA": place.unit_id})
        if not place.measures:
            self._fit_out()

    def read(self, at_s: float, table: Table, span: range) -> dict[int, int]:
        if table != "holding":
            return {}
        self._revert(at_s)
        for number, model in self._models.items():
            if model.address + 2 < span.stop and span.start < model.address + 2 + model.length:
                self._set(number, self._shown(number, at_s))
        return {address: self._image[address] for address in span if address in self._image}

    def write(self, at_s: float, written: dict[int, int]) -> bool:
        self._revert(at_s)
        before = {address: self._image[address] for address in written}
        self._image |= written
        control = self._models[self._control]
        if not control.address <= min(written) < control.address + control.length + 2:
            return True
        values = self._orders()
        point = next(
            n
            for n, it in points(self._control).items()
            if control.address + it.offset + it.size > min(written)
        )
        is_refused = (
            (self._device.refuses_settings and any(it in point for it in _SETTINGS))
            or (self._device.refuses_charging and self._power_kw(is_enabled=True) < 0)
            or (self._control == 704 and any((self._get(n) or 0) > it for n, it in _TURNS.items()))
        )
        if is_refused:
            self._image |= before
            return False
        is_on = self._get("WSetEna" if self._control == 704 else "StorCtl_Mod")
        is_on = self._get("WMaxLimPctEna") if self._is_capped else is_on
        self._reverts_at_s = at_s + (values["watchdog_s"] or 0) if is_on else math.inf
        self._device.command(at_s, values)
        return True

    def _orders(self) -> Values:
        sign = self._place.profile.sign
        is_var = self._get("VarSetEna") and self._get("VarSetMod") == _VARS
        setpoint_kvar = sign * (self._get("VarSet") or 0) / 1000 if is_var else 0.0
        if self._is_capped:
            return {
                "setpoint_kw": self._cap_kw(""),
                "fallback_kw": self._cap_kw("Rvrt"),
                "setpoint_kvar": setpoint_kvar,
                "watchdog_s": self._get("WMaxLimPctRvrtTms") or math.inf,
            }
        life_s = self._get("WSetRvrtTms") or self._get("InOutWRte_RvrtTms")
        return {
            "setpoint_kw": self._power_kw(),
            "fallback_kw": sign * self._ordered_kw("Rvrt") if self._get("WSetEnaRvrt") else 0.0,
            "setpoint_kvar": setpoint_kvar,
            "watchdog_s": life_s or math.inf,
        }

    def _power_kw(self, *, is_enabled: bool = False) -> float:
        enable, point = {704: ("WSetEna", ""), 124: ("StorCtl_Mod", "OutWRte")}.get(
            self._control, ("WMaxLim_Ena", "WMaxLimPct")
        )
        if not (is_enabled or self._get(enable)):
            return self._rating_kw if self._place.role == "capped" else 0.0
        power_kw = (
            (self._get(point) or 0) * self._rating_kw / 100 if point else self._ordered_kw("")
        )
        return self._place.profile.sign * power_kw

    def _add(self, model: SunSpecModel) -> None:
        """Add a SunSpec model to the register map, with every value set to "not implemented"."""
        self._models[model.number] = model
        self._image |= dict.fromkeys(range(model.address, model.address + 2 + model.length), END)
        if known_length(model.number) is None:
            self._image |= {model.address: model.number, model.address + 1: model.length}
            return
        for point in points(model.number).values():
            first = model.address + point.offset
            if point.type == "string" or point.type.startswith("acc"):
                self._image |= dict.fromkeys(range(first, first + point.size), 0)
            elif point.type == "pad":
                self._image[first] = 0x8000
        self._set(
            model.number,
            dict.fromkeys(points(model.number)) | {"ID": model.number, "L": model.length},
        )

    def _fit_out(self) -> None:
        truth, profile = self._device.truth(0.0), self._device.profile
        watts = round(math.log10(1000 * profile.read["power_kw"].scale))
        sets = round(math.log10(1000 * profile.write["setpoint_kw"].scale))
        self._rating_kw = self._device.rating_kw or max(
            truth.get("max_charge_kw") or 0, truth.get("max_discharge_kw") or 0
        )
        volts = (self._grid(0.0).get("voltage_v") if self._grid else None) or 230.0
        amps, rating = _exponent(1000 * self._rating_kw / volts, "int16"), 1000 * self._rating_kw
        factors = {
            701: {
                "W_SF": watts,
                "Var_SF": watts,
                "Hz_SF": -4,
                "V_SF": _exponent(2 * volts, "uint16"),
                "A_SF": amps,
            },
            702: {"W_SF": watts},
            704: {"WSet_SF": sets, "VarSet_SF": sets, "WSetPct_SF": -2, "WMaxLimPct_SF": -2},
            713: {"Pct_SF": -2},
            121: {"WMax_SF": watts},
            124: {"WChaMax_SF": watts, "InOutWRte_SF": -2},
            123: {"WMaxLimPct_SF": -2},
        }
        if self._ac != 701:
            factors[self._ac or 0] = factors[701] | {"Hz_SF": -2, "VAr_SF": watts}
        for number, exponents in factors.items():
            self._exponents |= {(number, name): it for name, it in exponents.items()}
            self._codecs.clear()
            self._set(number, exponents)
        self._set(701, {"ACType": 2, "St": 1, "ConnSt": 1, "Alrm": 0})
        self._set(
            702, dict.fromkeys(("WMaxRtg", "WMax", "WChaRteMaxRtg", "WDisChaRteMaxRtg"), rating)
        )
        self._set(715, {"LocRemCtl": 0})
        self._set(121, {"WMax": rating})
        self._set(124, {"WChaMax": rating})
        for number, starts in (it for it in _WRITABLE.items() if it[0] in self._models):
            for name, point in points(number).items():
                if name.startswith(starts) and point.access == "RW" and "VarSetPct" not in name:
                    self._set(number, {name: _WATTS if name == "WSetMod" else 0})
                    first = self._models[number].address + point.offset
                    self.locked["holding"] |= dict.fromkeys(range(first, first + point.size), False)

    def _shown(self, number: int, at_s: float) -> Values:
        if number not in (704, 713, 702, 213, self._ac):
            return {"DERHb": int(at_s)} if number == 715 else {}
        if number == 704:
            left_s = self._reverts_at_s - at_s
            return {"WSetRvrtRem": math.ceil(left_s) if left_s < math.inf else 0}
        values = self._device.measure(at_s)
        values = self._grid(at_s) | values if self._grid and number == self._ac else values

        def watts(name: str, sign: int = 1) -> float | None:
            return (value := values.get(name)) and 1000 * sign * value

        if number == 713:
            return {"SoC": values.get("soc_pct"), "Sta": 0}
        if number == 702:
            return {
                "WChaRteMax": watts("max_charge_kw"),
                "WDisChaRteMax": watts("max_discharge_kw"),
            }
        sign, is_meter = self._place.profile.sign, number != 701
        shown = {
            "Hz": values.get("frequency_hz"),
            "W": watts(self._place.measures or "power_kw", sign),
        }
        shown |= dict.fromkeys(("Var", "VAR", "VAr"), watts("reactive_kvar", sign) or 0.0)
        shown |= dict.fromkeys(("LNV", "PhV"), values.get("voltage_v"))
        for ours, theirs in _PHASES.items():
            for phase, label in zip(("", 2, 3), "ABC" if is_meter else "123", strict=True):
                shown[theirs[is_meter].format(label)] = values.get(ours.format(phase))
        state = _FAULT if values.get("fault") else _OFF if values.get("running") == 0 else _RUNNING
        return shown | ({"InvSt": state} if number == 701 else {"St": _OLD_STATES[state]})

    def _cap_kw(self, suffix: str) -> float:
        is_on = self._get(f"WMaxLimPctEna{suffix}")
        return self._rating_kw * ((self._get(f"WMaxLimPct{suffix}") or 0) / 100 if is_on else 1.0)

    def _ordered_kw(self, suffix: str) -> float:
        if self._get("WSetMod") == _WATTS:
            return (self._get(f"WSet{suffix}") or 0) / 1000
        return (self._get(f"WSetPct{suffix}") or 0) * self._rating_kw / 100

    def _revert(self, at_s: float) -> None:
        """If the SunSpec reversion timer has expired, put the fallback values in the registers."""
        if at_s >= self._reverts_at_s:
            self._reverts_at_s = math.inf
            names = ("WSet", "WSetPct", "WSetEna", "VarSet", "WMaxLimPct", "WMaxLimPctEna")
            self._set(704, {name: self._get(f"{name}Rvrt") for name in names})
            self._set(124, {"StorCtl_Mod": 0})

    def _codec(self, number: int, point: str) -> RegisterBlock | None:
        if (number, point) not in self._codecs:
            if field := number in self._models and self._models[number].field(point):
                scale = 10.0 ** self._exponents.get((number, field.factor or ""), 0)
                field = field._replace(scale=scale, factor=None)
            self._codecs[number, point] = _single(field) if field else None
        return self._codecs[number, point]

    def _get(self, point: str) -> float | None:
        if not (block := self._codec(self._control, point)):
            return None
        span = range(block.address, block.address + block.count)
        return block.decode(to_bytes([self._image[address] for address in span]))[point]

    def _set(self, number: int, values: Mapping[str, float | None]) -> None:
        for point, value in values.items():
            if self._shows.get((number, point), math.nan) != value and (
                block := self._codec(number, point)
            ):
                self._image.update(enumerate(to_registers(block.encode(values)), block.address))
                # Clients can change writable models, so those are not cached.
                if number not in _WRITABLE:
                    self._shows[number, point] = value
