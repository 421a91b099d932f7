"""Converts between named values and the registers of one Modbus request."""

import math
import struct
from array import array
from collections.abc import Callable, Mapping, Sequence
from typing import Literal, NamedTuple

from gridring.devices.profiles.register_types import TYPES
from gridring.devices.profiles.schema import Profile, Table

Values = dict[str, float | None]
"""Data point values by name, in Gridring's units and signs. None means "not available"."""
_MAX_FACTOR = 10


_ROUNDINGS: dict[str, Callable[[float], int]] = {
    "nearest": round,
    "up": lambda raw: math.ceil(raw - 1e-9),
    "down": lambda raw: math.trunc(raw + math.copysign(1e-9, raw)),
}


class Field(NamedTuple):
    """The address and encoding of one Modbus value. `factor` names its scale factor's field."""

    address: int
    name: str
    type: str
    scale: float = 1.0
    factor: str | None = None
    invalid: tuple[int, ...] = ()
    rounding: Literal["nearest", "up", "down"] = "nearest"

    @property
    def end(self) -> int:
        return self.address + TYPES[self.type].width


class RegisterBlock:
    def __init__(self, profile: Profile, table: Table, fields: Sequence[Field]) -> None:
        self.table = table
        self.fields = sorted(fields)
        self.address = self.fields[0].address
        self.count = self.fields[-1].end - self.address
        # Low word first is little-endian with the bytes of each register swapped.
        layout = ">" if profile.word_order == "high-first" else "<"
        self._swapped = profile.word_order != profile.byte_order
        position = self.address
        for field in self.fields:
            layout += f"{2 * (field.address - position)}x{TYPES[field.type].code}"
            position = field.end
        self._struct = struct.Struct(layout)
        self._plan = [
            (
                field.name,
                _counts_per_unit(field.scale),
                *TYPES[field.type][2:],
                _ROUNDINGS[field.rounding] if "int" in field.type else None,
            )
            for field in self.fields
        ]
        self._invalid = [(at, it) for at, it in enumerate(self.fields) if it.invalid]
        self._factored = {field.name: field.factor for field in self.fields if field.factor}
        is_plain = not (self._invalid or self._factored or "d" in layout)
        self._roundings = [(*it[:4], it[5]) for it in self._plan if is_plain]
        self._single = array("f", [0.0])

    def decode(self, data: bytes) -> Values:
        raws = self._struct.unpack(_swap(data) if self._swapped else data)
        values: Values = {
            name: raw / counts if lowest <= raw <= highest else None
            for raw, (name, counts, lowest, highest, _, _) in zip(raws, self._plan, strict=True)
        }
        for at, field in self._invalid:
            if raws[at] in field.invalid:
                values[field.name] = None
        return self._apply_factors(values) if self._factored else values

    def encode(self, values: Mapping[str, float | None], *, strict: bool = False) -> bytes:
        """Pack the values. Any out of range become "not available", or raise if `strict`."""
        if self._factored:
            values = self._choose_factors(values)
        raws = []
        for name, counts, lowest, highest, missing, rounded in self._plan:
            value = values.get(name)
            if value is not None and lowest <= (raw := value * counts) <= highest:
                raws.append(rounded(raw) if rounded else raw)
            elif strict:
                raise _misfit(name, value)
            else:
                raws.append(missing)
        data = self._struct.pack(*raws)
        return _swap(data) if self._swapped else data

    def rounded(self, values: Mapping[str, float | None], *, strict: bool = False) -> Values:
        """Return `decode(encode(values))`, without packing bytes where possible."""
        if not self._roundings:
            return self.decode(self.encode(values, strict=strict))
        kept: Values = {}
        single = self._single
        for name, counts, lowest, highest, rounded in self._roundings:
            value = values.get(name)
            if value is None or not lowest <= (raw := value * counts) <= highest:
                if strict:
                    raise _misfit(name, value)
                kept[name] = None
            elif rounded:
                kept[name] = rounded(raw) / counts
            else:
                single[0] = raw
                kept[name] = single[0] / counts
        return kept

    def _apply_factors(self, values: Values) -> Values:
        for name, factor in self._factored.items():
            value, exponent = values[name], values[factor]
            if value is None or exponent is None or abs(exponent) > _MAX_FACTOR:
                values[name] = None
            else:
                values[name] = value * 10**exponent if exponent >= 0 else value / 10**-exponent
        return {name: values[name] for name in values if name not in self._factored.values()}

    def _choose_factors(self, values: Mapping[str, float | None]) -> Values:
        """Scale the values, choosing each scale factor as the smallest at which its values fit."""
        chosen = dict(values)
        exponents = dict.fromkeys(self._factored.values(), -3)
        for field in self.fields:
            if field.factor and (value := values.get(field.name)) and math.isfinite(value):
                needed = math.log10(abs(value / field.scale) / TYPES[field.type].highest)
                exponents[field.factor] = max(exponents[field.factor], math.ceil(needed))
        for name, factor in self._factored.items():
            value = values.get(name)
            chosen[name] = None if value is None else value / 10 ** exponents[factor]
        return chosen | exponents


def _misfit(name: str, value: float | None) -> ValueError:
    return ValueError(f"{name} = {value} does not fit its register")


def _counts_per_unit(scale: float) -> float:
    """Return 1 / scale. Dividing by it avoids the float error of multiplying by, say, 0.01."""
    return float(f"{1 / scale:.14g}")


def _swap(data: bytes) -> bytes:
    swapped = bytearray(len(data))
    swapped[0::2], swapped[1::2] = data[1::2], data[0::2]
    return bytes(swapped)


def to_bytes(registers: Sequence[int]) -> bytes:
    return struct.pack(f">{len(registers)}H", *registers)


def to_registers(data: bytes) -> list[int]:
    return list(struct.unpack(f">{len(data) // 2}H", data))
