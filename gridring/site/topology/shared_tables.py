"""The value types and tables that several parts of the topology schema use."""

import re
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from msgspec import Meta, Struct

from gridring.core.errors import InputError
from gridring.devices.profiles.schema import Baud, Parity, Transport, UnitId, WatchdogTime
from gridring.links.settings import Address

_NAME, _A_NAME = r"^\w[\w-]{0,39}\Z", 'a name of up to 40 letters, digits, "_" and "-"'

Name = Annotated[str, Meta(pattern=_NAME, description=_A_NAME)]
DeviceAddress = Annotated[
    str,
    Meta(
        pattern=r"^([A-Za-z0-9][A-Za-z0-9._-]*:0*[1-9][0-9]{0,4}|/[\w/.:+-]+)\Z",
        description='a host and a port, such as "127.0.0.1:15020", or a serial line\'s path',
    ),
]
_BackendUrl = Annotated[
    str,
    Meta(
        pattern=r"^wss?://[A-Za-z0-9][A-Za-z0-9._-]*(:[0-9]{1,5})?(/[A-Za-z0-9._~%/:=+-]*)?\Z",
        description='an address with no charger\'s id and no login, such as "wss://example.com/ocpp"',
    ),
]
Efficiency = Annotated[float, Meta(ge=10, le=100)]
Yield = Annotated[float, Meta(ge=0.01, le=2000)]
Size = Annotated[float, Meta(ge=0.001, le=1e9)]


def check_name(name: str) -> None:
    if not re.match(_NAME, name):
        raise InputError(f'"{name}" is not allowed. Give {_A_NAME}.')


class SettingsTable(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True): ...


class Site(SettingsTable, frozen=True, kw_only=True):
    name: Annotated[str, Meta(max_length=200)] = ""
    nominal_hz: Literal[50, 60]
    timezone: str = "UTC"
    max_power_kw: Size | None = None
    shadow: bool = False
    currency: Annotated[str, Meta(min_length=1, max_length=8)] | None = None
    """The site's currency. If omitted, each grid service uses the currency of its market."""

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)


class DeviceRef(SettingsTable, frozen=True, kw_only=True):
    profile: str
    address: DeviceAddress
    unit_id: UnitId = 1
    """The Modbus unit id. If omitted, the device profile's id is used, or else 1."""
    timeout_s: Annotated[float, Meta(ge=0.01, le=10)] = 0.5
    frozen_s: Annotated[float, Meta(ge=0)] | None = None
    min_voltage_v: Annotated[float, Meta(ge=0)] = 20.0
    sign: Literal[1, -1] = 1
    no_watchdog: bool = False
    """Whether the owner accepts that the device keeps its last setpoint if its computer dies."""
    transport: Transport | None = None
    """The Modbus framing. If set, this key and those below it override the device profile."""
    baud: Baud | None = None
    parity: Parity | None = None
    stop_bits: Literal[1, 2] | None = None
    watchdog_s: WatchdogTime | None = None
    connect_wait_s: Annotated[float, Meta(ge=0, le=30)] | None = None
    request_gap_s: Annotated[float, Meta(ge=0, le=5)] | None = None
    one_connection: bool | None = None

    @property
    def is_serial(self) -> bool:
        return self.address.startswith("/")


class EmsLink(SettingsTable, frozen=True, kw_only=True):
    address: Address
    allow: tuple[str, ...] = ()
    """The client addresses and networks that may connect. By default, only loopback."""
    commands: bool = True


class AlarmTarget(SettingsTable, frozen=True, kw_only=True):
    url: str | None = None
    url_file: str | None = None
    severity: Literal["warning", "critical"] = "warning"
    """The lowest severity that is sent to this target."""


class AlarmsTable(SettingsTable, frozen=True, kw_only=True):
    node: Name | None = None
    targets: tuple[AlarmTarget, ...] = ()
    after_s: Annotated[float, Meta(ge=0, le=3600)] = 5.0
    clear_after_s: Annotated[float, Meta(ge=0, le=86_400)] = 60.0
    per_hour: Annotated[int, Meta(ge=1, le=3600)] = 12
    heartbeat_url: str | None = None
    heartbeat_s: Annotated[float, Meta(ge=1, le=86_400)] = 60.0


class Ocpp(SettingsTable, frozen=True, kw_only=True):
    address: Address
    certificate: str | None = None
    key: str | None = None
    report_s: Annotated[int, Meta(ge=1, le=300)] = 10
    life_s: Annotated[int, Meta(ge=30, le=86_400)] = 3600
    interval_s: Annotated[float, Meta(ge=1, le=300)] = 5.0
    backend: _BackendUrl | None = None
    backend_authority: str | None = None
    admit_unknown_cards: bool = False
    cards: tuple[Annotated[str, Meta(min_length=1, max_length=255)], ...] | None = None
    autostart: bool = False
    log_frames: str | None = None
