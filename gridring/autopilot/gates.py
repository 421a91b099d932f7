"""The gates of a merchant's auctions: when each closes, and when its bids are due."""

from datetime import time
from typing import NamedTuple

from gridring.autopilot.settings import AutopilotSite
from gridring.autopilot.wall_clock import date_of, day_at, instant_s
from gridring.markets.catalogue import AUCTIONS

ENERGY = "energy"
LEAD_S = 1200
"""How long before its gate a file of bids is written."""


class Gate(NamedTuple):
    closes_utc_s: float
    day: int
    auction: str

    @property
    def name(self) -> str:
        return f"{date_of(self.day)}-{self.auction}"

    def is_due(self, utc_s: float) -> bool:
        """Return whether it is time to make this gate's bids."""
        return 0 < self.closes_utc_s - utc_s <= LEAD_S


def gates(site: AutopilotSite, day: int) -> list[Gate]:
    """Return the gates for one day of delivery, in their order."""
    zone = site.day_ahead.zone
    closing: dict[str, time | None] = {
        it.auction: AUCTIONS[it.auction][1].gate for it in site.planned.reserve_products
    }
    closing[ENERGY] = site.day_ahead.gate
    return sorted(Gate(instant_s(day - 1, zone, at), day, n) for n, at in closing.items() if at)


def next_gates(site: AutopilotSite, utc_s: float) -> list[Gate]:
    """Return today's gates, which are those for tomorrow. A site with a tariff has none."""
    return [] if site.tariff else gates(site, day_at(utc_s, site.day_ahead.zone) + 1)
