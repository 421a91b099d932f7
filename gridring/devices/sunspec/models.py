"""Where the points of a model are, from the SunSpec Alliance's files that pysunspec2 ships."""

from collections.abc import Iterable, Mapping
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import msgspec
from msgspec import Struct

from gridring.devices.modbus.register_block import Field, RegisterBlock
from gridring.devices.profiles.schema import TYPES, Profile

MARKER, END = b"SunS", 0xFFFF
BASES = (40_000, 0, 50_000, 4096)
"""The standard's three, and Accuenergy's."""

_ORDER = Profile(format=1)
_TYPES = {"sunssf": "int16", "enum16": "uint16", "bitfield16": "uint16", "bitfield32": "uint32"}


class ModelPoint(Struct):
    name: str
    type: str
    size: int
    sf: str | int | None = None
    access: str = "R"
    offset: int = 0
    """From the model's id."""

    @property
    def plain_type(self) -> str | None:
        kind = _TYPES.get(self.type, self.type)
        return kind if kind in TYPES else None


class _Group(Struct):
    points: list[ModelPoint]
    groups: list["_Group"] = []


class _File(Struct):
    group: _Group


@cache
def _definition(number: int) -> _Group:
    spec = find_spec("sunspec2")  # To import it would load far more than these files.
    assert spec and spec.origin
    file = Path(spec.origin).parent / "models" / "json" / f"model_{number}.json"
    return msgspec.json.decode(file.read_bytes(), type=_File).group


@cache
def points(number: int) -> dict[str, ModelPoint]:
    found, offset = {}, 0
    for point in _definition(number).points:
        point.offset, found[point.name], offset = offset, point, offset + point.size
    return found


def length(number: int) -> int:
    """After its id and its length, with each of its groups once."""
    model = _definition(number)
    return sum(point.size for group in (model, *model.groups) for point in group.points) - 2


def known_length(number: int) -> int | None:
    """None for a model that the standard does not have."""
    try:
        return length(number)
    except OSError:
        return None


class SunSpecModel(Struct, frozen=True):
    """One of a device's, which may be shorter than the standard's."""

    number: int
    address: int
    length: int

    def field(self, point: str, name: str | None = None, scale: float = 1.0) -> Field | None:
        known = points(self.number).get(point)
        if not known or not known.plain_type or known.offset + known.size > self.length + 2:
            return None
        factor = known.sf if isinstance(known.sf, str) else None
        if factor and not self.field(factor):
            return None
        return Field(self.address + known.offset, name or point, known.plain_type, scale, factor)

    def block(self, wanted: Mapping[str, tuple[str, float]]) -> RegisterBlock | None:
        """One read of these names, each a point times a scale, with their scale factors."""
        fields = [it for name, (point, by) in wanted.items() if (it := self.field(point, name, by))]
        factors = [self.field(name) for name in {it.factor for it in fields} if name]
        return block_of([*fields, *filter(None, factors)]) if fields else None


def block_of(fields: Iterable[Field]) -> RegisterBlock:
    return RegisterBlock(_ORDER, "holding", list(fields))
