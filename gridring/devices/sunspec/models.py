"""The register layout of SunSpec models, from the definition files that pysunspec2 ships."""

from collections.abc import Iterable, Mapping
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import msgspec
from msgspec import Struct

from gridring.devices.modbus.register_block import Field, RegisterBlock
from gridring.devices.profiles.register_types import TYPES
from gridring.devices.profiles.schema import Profile

MARKER, END = b"SunS", 0xFFFF
BASES = (40_000, 0, 50_000, 4096)
"""The addresses where a SunSpec map may begin: three standard ones, and 4096 for Accuenergy."""

_ORDER = Profile(format=1)
_TYPES = {"sunssf": "int16", "enum16": "uint16", "bitfield16": "uint16", "bitfield32": "uint32"}


class ModelPoint(Struct):
    name: str
    type: str
    size: int
    sf: str | int | None = None
    access: str = "R"
    offset: int = 0
    """The point's offset in registers from the start of its SunSpec model."""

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
    spec = find_spec("sunspec2")  # Importing it would load far more than these files.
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
    """Return a model's standard length in registers, with no header and one of each point group."""
    model = _definition(number)
    return sum(point.size for group in (model, *model.groups) for point in group.points) - 2


def known_length(number: int) -> int | None:
    """Return a model's standard length, or None if SunSpec does not define the model."""
    try:
        return length(number)
    except OSError:
        return None


class SunSpecModel(Struct, frozen=True):
    """A SunSpec model found on a device. Its length may be less than the standard defines."""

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
        """Return the register block that reads the `wanted` SunSpec points and their scale factors.
        `wanted` maps each Gridring name to a SunSpec point name and a multiplier."""
        fields = [it for name, (point, by) in wanted.items() if (it := self.field(point, name, by))]
        factors = [self.field(name) for name in {it.factor for it in fields} if name]
        return block_of([*fields, *filter(None, factors)]) if fields else None


def block_of(fields: Iterable[Field]) -> RegisterBlock:
    return RegisterBlock(_ORDER, "holding", list(fields))
