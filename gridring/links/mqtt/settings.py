"""The settings of an MQTT link, with their checks and the topics of its data points."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

from msgspec import Meta
from msgspec.structs import replace

from gridring.core import addresses
from gridring.core.errors import Fault
from gridring.links.points import POINTS
from gridring.links.settings import Address, LinkTable, ListedPoint

_Topic = Annotated[
    str,
    Meta(
        pattern=r"^[^$+#/\x00-\x1f][^+#\x00-\x1f]{0,200}(?<!/)\Z",
        description='a topic with no wildcard, such as "plants/north/bess1"',
    ),
]
_FIELDS = {
    "signal": "value",
    "order_kw": "power_kw",
    "order_delay_s": "start_utc_s",
    "order_length_s": "end_utc_s",
    "order": "cancel",
}
_MEANINGS = {
    "order_kw": "the power of an order",
    "order_delay_s": "its start, in Unix seconds",
    "order_length_s": "its end, in Unix seconds",
    "order": "true cancels all orders",
    "release": "true ends the setpoint at once",
}


class Mqtt(LinkTable, frozen=True, kw_only=True, tag="mqtt"):
    address: Address
    """The broker's host and port."""
    topic: _Topic | None = None
    client_id: Annotated[str, Meta(min_length=1, max_length=200)] | None = None
    username: str | None = None
    password_file: str | None = None
    version: Literal["5", "3.1.1"] = "5"
    keepalive_s: Annotated[int, Meta(ge=1, le=600)] = 10

    title: ClassVar[str] = "MQTT"
    library: ClassVar[str] = "aiomqtt"
    files: ClassVar[tuple[str, ...]] = (*LinkTable.files, "password_file")

    @property
    def dials(self) -> tuple[str, ...]:
        return (self.address,)

    def faults(self) -> Iterator[Fault]:
        if self.password_file and not self.username:
            yield "username", "is missing, and the password needs it. Add it."

    def file_faults(self) -> Iterator[Fault]:
        if not (file := self.password_file):
            return
        try:
            Path(file).read_text("utf-8")
        except OSError as error:
            yield "password_file", f"{file} cannot be read: {error.strerror}. Check the path."
        except UnicodeError:
            yield "password_file", f"{file} is not UTF-8 text. Save it again as UTF-8."

    def exclusive(self, serves: str) -> dict[str, object]:
        return {"topic": (addresses.plus(self.address, 0), self.topic or serves)}

    def completed(self, site: str, serves: str, name: str) -> Self:
        level = re.sub(r"[^\w.-]+", "-", site)
        return replace(
            self,
            address=addresses.plus(self.address, 0),
            topic=self.topic or f"gridring/{level}/{serves}",
            client_id=self.client_id or f"gridring-{level}-{serves}-{name}",
        )

    def listed(self, name: str, address: int) -> ListedPoint:
        point = POINTS[name]
        topic = "signal" if name == "signal" else "order" if point.is_input else "telemetry"
        return ListedPoint(
            self.client_id,
            _FIELDS.get(name, name),
            f"{self.topic}/{topic}",
            "true or false" if point.is_binary else "number",
            _MEANINGS.get(name, point.meaning),
            has_deadband=False,
        )
