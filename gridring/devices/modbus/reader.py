"""Reads the data points that a device profile lists, and derives power and power limits."""

from gridring.devices.modbus import request_plan
from gridring.devices.modbus.register_block import RegisterBlock, Values
from gridring.devices.modbus.register_port import AbsentError, RegisterPort
from gridring.devices.profiles.schema import STATES, Profile, ReadPoint

_LIMITS = {"max_charge_kw": "max_charge_a", "max_discharge_kw": "max_discharge_a"}


class PointReader:
    def __init__(self, port: RegisterPort, profile: Profile) -> None:
        self.words: dict[str, str] = {}
        """The manufacturer's text for the latest value of each status, such as `fault`."""
        self._port = port
        self._blocks = request_plan.reads(profile)
        self._optional = request_plan.optional_reads(profile)
        self._given: set[RegisterBlock] = set()
        self._absent: set[RegisterBlock] = set()
        self._composed = [
            (name, point, [field.name for field in request_plan.fields_of(profile, name, point)])
            for name, point in profile.read_points.items()
            if point.is_coded or point.registers[1:]
        ]

    def doubt(self) -> None:
        """Retry optional registers that the device refused, as it may have been replaced."""
        self._absent.clear()

    async def read(self) -> Values:
        port, values = self._port, Values()
        for block in self._blocks:
            values |= block.decode(await port.read(block.address, block.count, block.table))
        for block in (it for it in self._optional if it not in self._absent):
            values |= await self._read_optional(block)
        return self._compose(values) if self._composed else values

    async def _read_optional(self, block: RegisterBlock) -> Values:
        try:
            data = await self._port.read(block.address, block.count, block.table)
        except AbsentError:
            if block in self._given:
                return block.decode(block.encode({}))
            self._absent.add(block)
            return {}
        self._given.add(block)
        return block.decode(data)

    def _compose(self, raws: Values) -> Values:
        values, self.words = {name: it for name, it in raws.items() if " " not in name}, {}
        for name, point, parts in (it for it in self._composed if it[2][0] in raws):
            numbers = [number for part in parts if (number := raws.get(part)) is not None]
            if len(numbers) < len(parts):
                values[name] = None
            elif point.is_coded:
                values[name] = self._state(name, point, int(numbers[0]))
            else:
                values[name] = sum(numbers)
        return values

    def _state(self, name: str, point: ReadPoint, raw: int) -> float:
        meaning = point.meaning(raw)
        if name in STATES:
            self.words[name] = meaning or f"state {raw}"
        if meaning is None:
            return 0
        return (raw or 1) if name == "fault" else 1


def worked_out(profile: Profile, values: Values) -> Values:
    """Return the readings with the profile's `force` overrides and derived power and limits."""
    values = values | {str(name): value for name, value in profile.force.items()}
    if "discharge_kw" in values:
        out_kw, in_kw = values["discharge_kw"], values.get("charge_kw")
        is_known = out_kw is not None and in_kw is not None
        net_kw = profile.sign * (abs(out_kw or 0) - abs(in_kw or 0))
        values["power_kw"] = net_kw if is_known else None
    if "charging" in values and (power_kw := values.get("power_kw")):
        # Some firmware reports only the magnitude, and some the sign as well.
        is_charging, own_kw = values["charging"], profile.sign * power_kw
        own_kw = -abs(own_kw) if is_charging else own_kw
        values["power_kw"] = None if is_charging is None else profile.sign * own_kw
    narrow_to_amperes(values)
    if "setpoint_pct" in profile.write:
        rating_kw = values["rating_kw"] = values.get("rating_kw") or profile.rating_kw
        for limit in _LIMITS:
            narrow(values, limit, rating_kw)
    return values


def narrow_to_amperes(values: Values) -> None:
    """Lower the kW limits to match the DC current limits, whose sign is ignored."""
    volts = values.get("dc_voltage_v")
    for limit, current in (it for it in _LIMITS.items() if it[1] in values):
        if (amperes := values[current]) is not None:
            amperes = values[current] = abs(amperes)
        narrow(values, limit, None if amperes is None or volts is None else amperes * volts / 1000)


def narrow(values: Values, limit: str, other_kw: float | None) -> None:
    """Lower `values[limit]` to at most `other_kw`. If either is None, the limit becomes None."""
    own_kw = values.get(limit, other_kw)
    values[limit] = None if own_kw is None or other_kw is None else min(own_kw, other_kw)
