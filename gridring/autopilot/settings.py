"""What an autopilot is told of its site and its feeds. A node builds this without numpy."""

from datetime import time
from typing import Literal
from zoneinfo import ZoneInfo

from msgspec import Struct

from gridring.core.storage import Storage
from gridring.core.tariff import Tariff
from gridring.markets.declaration import DayAhead
from gridring.markets.own_law.loader import LawCode
from gridring.markets.seller import Seller
from gridring.planner.schema import PlannerSite
from gridring.site.topology.autopilot_table import Feed

REPLAN_S = 900
HORIZON_S = 36 * 3600

Role = Literal["store", "genset", "renewable"]


class Member(Struct, frozen=True):
    """A battery, as a part of one store in the plan."""

    storage: Storage
    range_kw: tuple[float, float]


class AutopilotSite(Struct, frozen=True, kw_only=True):
    timezone: str
    currency: str
    day_ahead: DayAhead
    planned: PlannerSite
    """The stores, gensets and grid connection, as the planner takes them."""
    members: dict[str, dict[str, Member]]
    """The batteries of each store, which is one battery or a portfolio."""
    roles: dict[str, Role]
    """The units that report. All else that draws power counts as the site's load."""
    sellers: dict[str, Seller]
    tariff: Tariff | None
    """None for a merchant, which trades on the market and has no load."""
    import_limit_kw: float | None = None
    least_load_kw: float = 0.0
    forecaster: tuple[str, LawCode] | None = None
    forecasts_known: time = time(7)
    """When a forecast or a feature of the next day counts as known, on the site's clock."""

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def has_solar(self) -> bool:
        return "renewable" in self.roles.values()


class FeedSource(Struct, frozen=True):
    feed: Feed
    is_input: bool = False
    """Whether it is one of the topology's input files, which may well have run out."""
    names: tuple[str, ...] = ()
    """The loads, or the PV and wind units, whose columns it may have."""


class AutopilotSettings(Struct, frozen=True, kw_only=True):
    site: AutopilotSite
    heads: dict[str, str]
    """The name of each reporting unit, by the name of its controller."""
    meters: tuple[str, ...]
    other: str | None
    """The site's other autopilot."""
    is_standby: bool
    feeds: dict[str, FeedSource]
    bids_folder: str | None
    history: dict[str, str] = {}
    """For a simulated site, the records with which the run begins."""
