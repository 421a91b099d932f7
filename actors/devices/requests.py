"""Which Modbus requests a profile needs, and what makes a profile unusable."""

from collections.abc import Iterator
from itertools import pairwise
from typing import get_args

from actors.devices.block import TYPES, Block, Field
from actors.devices.profile import SIGNED, Point, Profile, Table

_TABLES: tuple[Table, ...] = get_args(Table)
_MAX_WRITE = 123
_ADDRESSES = 0x10000


def reads(profile: Profile) -> list[Block]:
    """The fewest reads that cut no value, part none from its factor, and span no long gap."""
    return [
        Block(profile, table, group)
        for table in _TABLES
        for group in _join(_inseparable(profile, table), profile.max_gap, profile.max_read)
    ]


def writes(profile: Profile, *, stored: bool) -> list[Block]:
    """The heartbeat goes last, so a device is not kept alive on a setpoint that it refused."""
    groups = _join([[field] for field in _write_fields(profile, stored)], 0, _MAX_WRITE)
    groups.sort(key=lambda group: any(field.name == "heartbeat" for field in group))
    return [Block(profile, "holding", group) for group in groups]


def faults(profile: Profile) -> Iterator[tuple[str, str]]:
    """The key of each point that cannot be used, and what to do about it."""
    if profile.sunspec and (profile.read or profile.write):
        yield "sunspec", "finds its own points. Remove it, or the read and write tables."
    sections = [("read", _read_fields(profile, table)) for table in _TABLES]
    sections.append(("write", sorted(_write_fields(profile, True) + _write_fields(profile, False))))
    for section, fields in sections:
        for field in fields:
            key = f"{section}.{field.name}"
            if field.address < 0 or field.end > _ADDRESSES:
                yield key, f"falls at wire address {field.address}. Check first_register."
            if not 1e-30 <= abs(field.scale) <= 1e30:
                yield (
                    f"{key}.scale",
                    f"is {field.scale:g}. Give what one count of the register is worth.",
                )
        for first, second in pairwise(fields):
            if second.address < first.end:
                yield f"{section}.{second.name}", f"overlaps {first.name}. Check register and type."
    for table in _TABLES:
        for group in _inseparable(profile, table):
            if group[-1].end - group[0].address > profile.max_read:
                yield f"read.{group[0].name}", "cannot be read in one request. Raise max_read."
    for name in ("setpoint_kw", "setpoint_kvar", "heartbeat"):
        if name in profile.write and profile.write[name].stored:
            yield f"write.{name}.stored", "would wear out the flash. Use a volatile register."


def holds(profile: Profile, name: str, value: float) -> bool:
    """Whether `value` can be written to the point, if the profile has it."""
    return all(
        TYPES[point.type].lowest <= value / _scale(profile, key, point) <= TYPES[point.type].highest
        for key, point in profile.write.items()
        if key == name
    )


def _scale(profile: Profile, name: str, point: Point) -> float:
    return point.scale * (
        profile.sign if name in SIGNED or name.startswith(("setpoint", "fallback")) else 1
    )


def _read_fields(profile: Profile, table: Table) -> list[Field]:
    fields = set()
    for name, point in profile.read.items():
        if point.table == table:
            factor = None
            if point.factor_register is not None:
                factor = f"factor_register {point.factor_register}"
                fields.add(
                    Field(profile.wire_address(point.factor_register, table), factor, "int16")
                )
            address = profile.wire_address(point.register, table)
            fields.add(Field(address, name, point.type, _scale(profile, name, point), factor))
    return sorted(fields)


def _write_fields(profile: Profile, stored: bool) -> list[Field]:
    return sorted(
        Field(
            profile.wire_address(point.register, "holding"),
            name,
            point.type,
            _scale(profile, name, point),
        )
        for name, point in profile.write.items()
        if point.stored == stored
    )


def _inseparable(profile: Profile, table: Table) -> list[list[Field]]:
    """Runs of fields that must share a request: each holds its points' factors."""
    fields = _read_fields(profile, table)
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
    joined: list[list[Field]] = []
    for group in groups:
        if (
            joined
            and group[0].address - joined[-1][-1].end <= max_gap
            and group[-1].end - joined[-1][0].address <= max_count
        ):
            joined[-1] += group
        else:
            joined.append(list(group))
    return joined
