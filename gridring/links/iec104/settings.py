"""The settings of an IEC 104 link, with their checks and the addresses of its data points."""

from collections.abc import Iterator
from typing import Annotated, ClassVar
from zoneinfo import ZoneInfo

from msgspec import Meta

from gridring.core.errors import Fault, not_a_zone
from gridring.links.points import POINTS
from gridring.links.settings import Address, ListedPoint, NumberedTable

_Seconds = Annotated[float, Meta(ge=0.1, le=172_800)]
_Window = Annotated[int, Meta(ge=1, le=1000)]

_FIRST_OUTPUT, _FIRST_INPUT = 1001, 5001
_TYPES = {
    (True, True): "C_SC_NA_1 (45), C_SC_TA_1 (58), C_DC_NA_1 (46), C_DC_TA_1 (59)",
    (True, False): "C_SE_NC_1 (50), C_SE_TC_1 (63), C_SE_NB_1 (49), C_SE_TB_1 (62)",
    (False, True): "M_SP_NA_1 (1), M_SP_TB_1 (30)",
    (False, False): "M_ME_NC_1 (13), M_ME_TF_1 (36)",
}


class Iec104(NumberedTable, frozen=True, kw_only=True, tag="iec104"):
    address: Address
    common_address: Annotated[int, Meta(ge=1, le=65_534)] = 1
    timezone: str = "UTC"
    needs_select: bool = False
    t1_s: _Seconds = 15.0
    t2_s: _Seconds = 10.0
    t3_s: _Seconds = 20.0
    k: _Window = 12
    w: _Window = 8

    title: ClassVar[str] = "IEC 104"
    library: ClassVar[str] = "hat.drivers"

    @property
    def listens_at(self) -> str:
        return self.address

    def faults(self) -> Iterator[Fault]:
        try:
            ZoneInfo(self.timezone)
        except (LookupError, ValueError, OSError):
            yield "timezone", not_a_zone(self.timezone, "Europe/Berlin")
        if self.t2_s >= self.t1_s:
            yield "t2_s", f"must be below t1_s, {self.t1_s:g}. Lower it."

    def usual_address(self, name: str, place: int) -> int:
        return place + (_FIRST_INPUT if POINTS[name].is_input else _FIRST_OUTPUT)

    def address_fault(self, address: int) -> str | None:
        return None if address else "is not an address. Give one from 1 up."

    def listed(self, name: str, address: int) -> ListedPoint:
        point = POINTS[name]
        kind = _TYPES[point.is_input, point.is_binary]
        return ListedPoint(self.common_address, name, address, kind, point.meaning)
