"""Apart from the actor, so that a supervisor need not load the web server."""

from msgspec import Struct

from actors.access.directory import Directory
from actors.laws.seller import Seller


class UnitFacts(Struct, frozen=True):
    kind: str
    range_kw: tuple[float, float]
    soc_range_pct: tuple[float, float] | None


class ConsoleSettings(Struct, frozen=True, kw_only=True):
    directory: Directory
    timezone: str
    units: dict[str, UnitFacts]
    awards: dict[str, Seller]
    links: list[tuple[str, str]]
    ring: tuple[str, ...]
    history_file: str
    plotly_file: str
    address: str
    hosts: tuple[str, ...]
    tls: tuple[str | None, str | None]
    logins: dict[str, str]
    """The digest of each operator's password."""
    is_demo: bool
    notifier: str | None = None
