"""Every kind of fleet that a coordinator or a ring can run."""

from collections.abc import Mapping
from typing import Protocol

from actors.laws.dispatch.areas import Areas
from actors.laws.dispatch.bid import Allotment, Bid
from actors.laws.dispatch.dispatcher import Fleet
from actors.laws.dispatch.portfolio import Portfolio

AnyFleet = Fleet | Portfolio | Areas


class Planner(Protocol):
    """What a fleet's `dispatcher` gives."""

    demand_kw: float
    warning: str | None
    """That the units of the latest plan cannot give what is owed."""

    def plan(self, bids: Mapping[str, Bid], now_s: float, utc_s: float) -> dict[str, Allotment]: ...
