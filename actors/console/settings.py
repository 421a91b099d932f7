"""The console's settings, in their own module so that reading them imports no web server."""

from msgspec import Struct

from gridring.core.engine import Engine
from gridring.core.messages.orders import DemoEvent
from gridring.core.tariff import BillingTerms
from gridring.hosts.access.site_directory import SiteDirectory
from gridring.markets.seller import Seller

GRID = "grid"


class UnitFacts(Struct, frozen=True):
    kind: str
    range_kw: tuple[float, float]
    soc_range_pct: tuple[float, float] | None
    bus: str | None = None
    """The heat, cooling or gas bus that the unit feeds, or None for electricity."""
    draws_from: tuple[str, ...] = ()
    site: str | None = None
    engine: Engine | None = None
    fuel_per_kwh: float | None = None
    is_capped: bool = False
    """Whether the unit's setpoint is only an upper limit on its power."""
    meters_a_load: bool = False


class ConnectionFacts(Struct, frozen=True, kw_only=True):
    is_metered: bool = False
    import_limit_kw: float | None = None
    export_limit_kw: float | None = None
    has_spot: bool = False


class LinkFacts(Struct, frozen=True, kw_only=True):
    name: str
    protocol: str
    title: str
    serves: str
    addresses: tuple[str, ...]
    has_tls: bool = False
    may: tuple[str, ...] = ()
    """What the remote operator may do besides reading: send commands, set power caps, or both."""


class ConsoleSettings(Struct, frozen=True, kw_only=True):
    directory: SiteDirectory
    timezone: str
    units: dict[str, UnitFacts]
    awards: dict[str, Seller]
    links: list[tuple[str, str]]
    """The pairs of actors that exchange messages."""
    ring: tuple[str, ...]
    history_file: str
    plotly_file: str
    address: str
    hosts: tuple[str, ...]
    tls: tuple[str | None, str | None]
    logins: dict[str, str]
    """The hash of each operator's password."""
    is_demo: bool
    has_operators: bool = False
    """Whether the topology names any operators. A demo's own login does not count."""
    notifier: str | None = None
    connections: dict[str, ConnectionFacts] = {}
    outside: dict[str, LinkFacts] = {}
    """The site's links to markets and grid operators, by actor name."""
    currency: str = ""
    mishaps: tuple[DemoEvent, ...] = ()
    step_hz: float = 0.2
    states_zone: bool = True
    billing: BillingTerms | None = None
    least_load_kw: float = 0.0
