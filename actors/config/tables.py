"""The values and tables that the parts of a topology share."""

from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from msgspec import Meta, Struct

Name = Annotated[
    str,
    Meta(
        pattern=r"^\w[\w-]{0,39}\Z",
        description='a name of up to 40 letters, digits, "_" and "-"',
    ),
]
Address = Annotated[
    str,
    Meta(
        pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*:[0-9]{1,5}\Z",
        description='a host and a port, such as "127.0.0.1:15020"',
    ),
]
Efficiency = Annotated[float, Meta(ge=10, le=100)]
Size = Annotated[float, Meta(ge=0.001, le=1e9)]


class Table(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of the file."""


class Site(Table, frozen=True, kw_only=True):
    name: Annotated[str, Meta(max_length=200)] = ""
    nominal_hz: Literal[50, 60]
    timezone: str = "UTC"
    max_power_kw: Size | None = None

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)


class DeviceRef(Table, frozen=True, kw_only=True):
    profile: str
    address: Address
    unit_id: Annotated[int, Meta(ge=0, le=255)] = 1
    timeout_s: Annotated[float, Meta(ge=0.01, le=10)] = 0.5
