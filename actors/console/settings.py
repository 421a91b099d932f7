"""Apart from the actor, so that a supervisor need not load the web server."""

from msgspec import Struct

from gridring.core.engine import Engine
from gridring.core.messages.orders import DemoEvent
from gridring.dispatch.price.grid_connection import Tariff
from gridring.hosts.access.site_directory import SiteDirectory
from gridring.markets.seller import Seller

GRID = "grid"


class UnitFacts(Struct, frozen=True):
    kind: str
    range_kw: tuple[float, float]
    soc_range_pct: tuple[float, float] | None
    bus: str | None = None
    """That which its power goes into, unless that is electricity."""
    draws_from: tuple[str, ...] = ()
    site: str | None = None
    engine: Engine | None = None
    fuel_per_kwh: float | None = None
    is_capped: bool = False
    """Its setpoint is only the most that it may do."""
    meters_a_load: bool = False


class ConnectionFacts(Struct, frozen=True, kw_only=True):
    """Of the grid's, and of each site's below it."""

    is_metered: bool = False
    import_limit_kw: float | None = None
    export_limit_kw: float | None = None
    tariff: Tariff | None = None


class LinkFacts(Struct, frozen=True, kw_only=True):
    """A way in from outside."""

    name: str
    protocol: str
    title: str
    """The protocol's name, as people write it."""
    serves: str
    addresses: tuple[str, ...]
    has_tls: bool = False
    may: tuple[str, ...] = ()
    """What it may do besides reading: command, and cap."""


class ConsoleSettings(Struct, frozen=True, kw_only=True):
    directory: SiteDirectory
    timezone: str
    units: dict[str, UnitFacts]
    awards: dict[str, Seller]
    links: list[tuple[str, str]]
    """Between actors."""
    ring: tuple[str, ...]
    history_file: str
    plotly_file: str
    address: str
    hosts: tuple[str, ...]
    tls: tuple[str | None, str | None]
    logins: dict[str, str]
    """The digest of each operator's password."""
    is_demo: bool
    has_operators: bool = False
    """The topology names some. A demo's own login is not one."""
    notifier: str | None = None
    connections: dict[str, ConnectionFacts] = {}
    outside: dict[str, LinkFacts] = {}
    """By actor."""
    currency: str = ""
    mishaps: tuple[DemoEvent, ...] = ()
    """Those that its demo can cause."""
    step_hz: float = 0.2
    """The size of its step of frequency."""
    states_zone: bool = True
