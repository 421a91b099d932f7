"""Groups a device profile's data points into Modbus requests, and checks addresses and ranges."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from typing import get_args

from msgspec import structs

from gridring.devices.modbus.register_block import Field, RegisterBlock
from gridring.devices.profiles.register_types import TYPES
from gridring.devices.profiles.schema import (
    PASSED_ON,
    SETPOINTS,
    SIGNED,
    Profile,
    ProfilePoint,
    ReadPoint,
    Table,
    Write,
    WritePoint,
)

_TABLES: tuple[Table, ...] = get_args(Table)
_MAX_WRITE = 123
_ADDRESSES = 0x10000


def reads(profile: Profile) -> list[RegisterBlock]:
    """Group the required data points into the fewest read requests that the device allows."""
    return _reads(profile, optional=False)


def optional_reads(profile: Profile) -> list[RegisterBlock]:
    """Group the optional data points into read requests of their own, as they may be refused."""
    return _reads(profile, optional=True)


def writes(profile: Profile, *, stored: bool) -> list[RegisterBlock]:
    points = [(name, it) for name, it in profile.write.items() if it.stored == stored]
    return joined(profile, [it for name, point in points for it in fields_of(profile, name, point)])


def joined(profile: Profile, fields: Iterable[Field]) -> list[RegisterBlock]:
    """Group register fields into the fewest write requests. The setpoint goes first, so that the
    watchdog is not fed if the setpoint is refused."""

    def rank(group: list[Field]) -> int:
        names = {point_of(field) for field in group}
        if not names.isdisjoint(SETPOINTS):
            return 0
        return 3 if "heartbeat" in names else 2 if "watchdog_s" in names else 1

    most = _MAX_WRITE if profile.write_function == 16 else 1
    plain = sorted(field._replace(factor=None) for field in fields)
    groups = sorted(_join([[field] for field in plain], 0, most), key=rank)
    return [RegisterBlock(profile, "holding", group) for group in groups]


def fixed(profile: Profile, name: str, write: Write) -> tuple[RegisterBlock, dict[str, float]]:
    """Return the register block and the values for a write of fixed values in a device profile."""
    first, width = profile.wire_address(write.register, write.table), TYPES[write.type].width
    values = {f"{name} {at}": value for at, value in enumerate(write.values)}
    fields = [Field(first + at * width, it, write.type) for at, it in enumerate(values)]
    return RegisterBlock(profile, write.table, fields), values


def fixed_data(profile: Profile, write: Write) -> bytes:
    """Encode a write of fixed values as bytes. The "not available" code is a permitted value."""
    block, values = fixed(profile, "", write)
    kind = TYPES[write.type]
    return block.encode(values, strict=kind.missing not in write.values)


def fields_of(profile: Profile, name: str, point: ProfilePoint) -> list[Field]:
    """Return a `Field` for each register that a data point lists."""
    table = point.table if isinstance(point, ReadPoint) else "holding"
    addresses = [profile.wire_address(register, table) for register in point.registers]
    names = [f"{name} {at}" for at in range(len(addresses))] if addresses[1:] else [name]
    field = Field(0, "", point.type, _scale(profile, name, point))
    if point.factor_register is not None:
        field = field._replace(factor=f"factor_register {point.factor_register}")
    if isinstance(point, ReadPoint):
        field = field._replace(invalid=_invalid(profile, point))
        names = [f"state {table} {addresses[0]}"] * len(names) if point.is_coded else names
    elif name == "watchdog_s":  # Rounding to zero would turn the watchdog off.
        field = field._replace(rounding="up")
    elif name in PASSED_ON and name.startswith("max"):
        field = field._replace(rounding="down")
    return [field._replace(address=at, name=it) for at, it in zip(addresses, names, strict=True)]


def point_of(field: Field) -> str:
    return field.name.partition(" ")[0]


def write_factors(profile: Profile) -> list[int]:
    registers = (point.factor_register for point in profile.write.values())
    return sorted({register for register in registers if register is not None})


def with_factors(profile: Profile, exponents: Mapping[int, int]) -> Profile:
    """Return the profile with the device's scale factors folded into each writable `scale`."""

    def scaled(point: WritePoint) -> WritePoint:
        if point.factor_register not in exponents:
            return point
        assert point.factor_register is not None
        scale = point.scale * 10.0 ** exponents[point.factor_register]
        return structs.replace(point, scale=scale, factor_register=None)

    return structs.replace(profile, write={name: scaled(it) for name, it in profile.write.items()})


def faults(profile: Profile) -> Iterator[tuple[str, str]]:
    """Yield the TOML key of each invalid entry in the profile, with an error message."""
    from gridring.devices.profiles import checks  # Live actors never need this import.

    if mistakes := list(checks.faults(profile)):
        yield from mistakes
        return
    # SunSpec models' addresses are not known yet, so check each model separately.
    for model in (None, *profile.models):
        yield from _register_faults(profile, model)
    for table in _TABLES:
        for group in _inseparable(_read_fields(profile.placed({}), table)):
            if group[-1].end - group[0].address > profile.max_read:
                yield f"read.{group[0].name}", "cannot be read in one request. Raise max_read."


def holds(profile: Profile, name: str, value: float) -> bool:
    """Whether `value`, once converted and scaled, fits the writable data point `name`."""
    wanted = setpoint_values(profile, value, profile.rating_kw) if name == "setpoint_kw" else {}
    if abs(wanted.get("setpoint_pct", 0.0)) > 100 and "rating_kw" not in profile.read:
        return False
    wanted |= {name: value}
    return all(
        TYPES[field.type].lowest
        <= wanted[key] / len(point.registers) / field.scale
        <= TYPES[field.type].highest
        for key, point in profile.write.items()
        if key in wanted and point.factor_register is None
        for field in fields_of(profile, key, point)
    )


def shows(profile: Profile, name: str, size: float) -> bool:
    """Whether data point `name` can report a magnitude of `size`. True if the profile lacks it."""
    point = profile.read_points.get(name)
    if point is None or point.factor_register is not None:
        return True
    return size <= TYPES[point.type].highest * abs(point.scale) * len(point.registers)


def setpoint_values(profile: Profile, power_kw: float, rating_kw: float | None) -> dict[str, float]:
    """Convert a kW setpoint to the values that the device takes, such as a percentage. Return {} if
    a non-zero percentage is needed and the rating is unknown."""
    write, own_kw = profile.write, profile.sign * power_kw
    if "setpoint_pct" in write:
        if not rating_kw:
            return {} if power_kw else {"setpoint_pct": 0.0}
        return {"setpoint_pct": 100 * power_kw / rating_kw}
    if "charge_kw" in write:
        return {"charge_kw": max(-own_kw, 0.0), "discharge_kw": max(own_kw, 0.0)}
    if codes := write.get("direction"):
        code = codes.discharge if own_kw > 0 else codes.charge
        code = code if own_kw or codes.idle is None else codes.idle
        return {"size_kw": abs(own_kw), "direction": code or 0}
    return {"setpoint_kw": power_kw} if "setpoint_kw" in write else {}


def _register_faults(profile: Profile, model: int | None) -> Iterator[tuple[str, str]]:
    if model:
        profile = structs.replace(profile, first_register=0)
    sharing: dict[tuple[bool, Table], dict[Field, str]] = {}
    for key, place in (it for it in profile.places() if it[1].model == model):
        table: Table = "holding"
        if isinstance(place, Write):
            block = fixed(profile, key, place)[0]
            table, fields = block.table, block.fields
        else:
            table = place.table if isinstance(place, ReadPoint) else table
            fields = fields_of(profile, key.partition(".")[2], place)
            if isinstance(place, ReadPoint):
                fields += _factor_fields(profile, place, table)
            if not 1e-30 <= abs(place.scale) <= 1e30:
                cure = "Give what one count of the register is worth."
                yield f"{key}.scale", f"is {place.scale:g}. {cure}"
        outside = (it for it in fields if it.address < 0 or it.end > _ADDRESSES)
        if field := next(outside, None):
            yield key, f"falls at wire address {field.address}. Check first_register."
        if "[" not in key:  # Steps may write anywhere.
            fellows = sharing.setdefault((isinstance(place, ReadPoint), table), {})
            fellows |= {it: key for it in fields if it not in fellows}
    for keys in sharing.values():
        for first, second in pairwise(sorted(keys, key=lambda it: it.address)):
            if second.address < first.end:
                other = keys[first].partition(".")[2]
                yield keys[second], f"overlaps {other}. Check register and type."


def _scale(profile: Profile, name: str, point: ProfilePoint) -> float:
    is_signed = name in SIGNED or name.startswith(("setpoint", "fallback"))
    return point.scale * (profile.sign if is_signed else 1)


def _invalid(profile: Profile, point: ReadPoint) -> tuple[int, ...]:
    """Return a data point's "not available" codes, signed or unsigned to match its type."""
    if "float" in point.type:
        return point.invalid
    size, is_signed = 1 << 16 * TYPES[point.type].width, point.type.startswith("int")
    top = size // 2 if is_signed else size
    codes = (code % size for code in (*point.invalid, *range(top - profile.invalid_top, top)))
    return tuple(code - size if code >= top else code for code in codes)


def _factor_fields(profile: Profile, point: ProfilePoint, table: Table) -> list[Field]:
    if (register := point.factor_register) is None:
        return []
    return [Field(profile.wire_address(register, table), f"factor_register {register}", "int16")]


def _read_fields(profile: Profile, table: Table, optional: bool | None = None) -> list[Field]:
    fields = {
        field
        for name, point in profile.read_points.items()
        if point.table == table and optional in (None, point.optional)
        for field in fields_of(profile, name, point) + _factor_fields(profile, point, table)
    }
    return sorted(fields, key=lambda it: it.address)


def _reads(profile: Profile, *, optional: bool) -> list[RegisterBlock]:
    blocks = []
    for table in _TABLES:
        fields = _read_fields(profile, table, optional)
        if optional:
            required = _read_fields(profile, table, optional=False)
            fields = [it for it in fields if it not in required or point_of(it) != "state"]
        groups = _join(_inseparable(fields), 0 if optional else profile.max_gap, profile.max_read)
        blocks += [RegisterBlock(profile, table, group) for group in groups]
    return blocks


def _inseparable(fields: list[Field]) -> list[list[Field]]:
    """Group register fields so that each value is read in one request with its scale factor."""
    groups: list[list[Field]] = []
    reach = None
    for field in fields:
        if reach is None or field.address > reach:
            groups.append([])
            reach = field.address
        groups[-1].append(field)
        partners = (f for f in fields if f.name == field.factor or f.factor == field.name)
        reach = max([reach, *(partner.address for partner in partners)])
    return groups


def _join(groups: list[list[Field]], max_gap: int, max_count: int) -> list[list[Field]]:
    runs: list[list[Field]] = []
    for group in groups:
        if (
            runs
            and group[0].address - runs[-1][-1].end <= max_gap
            and group[-1].end - runs[-1][0].address <= max_count
        ):
            runs[-1] += group
        else:
            runs.append(list(group))
    return runs
