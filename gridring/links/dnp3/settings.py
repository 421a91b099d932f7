"""The settings of a DNP3 link, with their checks and the indexes of its data points."""

from collections.abc import Iterator
from typing import Annotated, ClassVar

from msgspec import Meta

from gridring.core.errors import Fault
from gridring.links.points import POINTS, unit_of
from gridring.links.settings import Address, ListedPoint, NumberedTable

_Station = Annotated[int, Meta(ge=0, le=65_519)]

_MESA = {
    "frequency_hz": 536,
    "power_kw": 537,
    "reactive_kvar": 541,
    "soc_pct": 47,
    "max_discharge_kw": 43,
    "max_charge_kw": 44,
    "setpoint_kw": 146,
    "setpoint_mirror_kw": 213,
}
_MESA_SIGNS = {"max_charge_kw": -1}
_FIRST_OWN_INDEX = 50_000
"""The first default DNP3 index for data points that the MESA standard does not define."""
_SCALES = {"Hz": 1e-3, "kW": 1e-3, "kvar": 1e-3, "kWh": 0.1, "%": 0.1, "V": 0.1, "A": 0.1}
_RATIO_SCALE = 1e-4
_LAST_INDEX = 65_535


class Dnp3(NumberedTable, frozen=True, kw_only=True, tag="dnp3"):
    address: Address | None = None
    connect: tuple[Address, ...] = ()
    outstation: _Station = 10
    master: _Station = 1
    unsolicited: bool = False

    title: ClassVar[str] = "DNP3"
    dial_key: ClassVar[str] = "connect"
    library: ClassVar[str] = "py1815"

    @property
    def listens_at(self) -> str | None:
        return self.address

    @property
    def dials(self) -> tuple[str, ...]:
        return self.connect

    def faults(self) -> Iterator[Fault]:
        if bool(self.address) == bool(self.connect):
            yield "address", "Give either an address to listen on, or connect, to dial out."
        if self.outstation == self.master:
            yield "master", "is the outstation's own address. Give each its own."

    def usual_address(self, name: str, place: int) -> int:
        return _MESA.get(name, _FIRST_OWN_INDEX + place)

    def usual_encoding(self, name: str) -> tuple[float, int]:
        is_a_ratio = name.startswith("signal") or "power_factor" in name
        scale = _RATIO_SCALE if is_a_ratio else _SCALES.get(unit_of(name), 1.0)
        return scale, _MESA_SIGNS.get(name, 1)

    def address_space(self, name: str) -> str:
        point = POINTS[name]
        what = "binary" if point.is_binary else "analog"
        return f"{what} output" if point.is_input else f"{what} input"

    def address_fault(self, address: int) -> str | None:
        return "is not an address. Give one from 0 to 65,535." if address > _LAST_INDEX else None

    def listed(self, name: str, address: int) -> ListedPoint:
        kind = self.address_space(name)
        return ListedPoint(self.outstation, name, address, kind, POINTS[name].meaning)
