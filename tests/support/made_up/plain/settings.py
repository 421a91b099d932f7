from typing import ClassVar

from gridring.links.points import POINTS
from gridring.links.settings import Address, ListedPoint, NumberedTable


class Plain(NumberedTable, frozen=True, kw_only=True, tag="plain"):
    address: Address
    station: int = 1

    title: ClassVar[str] = "Plain text"
    library: ClassVar[str] = "asyncio"

    @property
    def listens_at(self):
        return self.address

    def faults(self):
        if self.station == 13:
            yield "station", "is unlucky. Give another."

    def usual_address(self, name, place):
        return place + 700 * POINTS[name].is_input

    def listed(self, name, address):
        return ListedPoint(self.station, name, address, "line", POINTS[name].meaning)
