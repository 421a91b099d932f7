"""Says, for each feed, how far into the future its values have been published at a given time."""

import math
from datetime import time
from zoneinfo import ZoneInfo

from gridring.autopilot.records import GIVEN, LOAD, PRICE, SOLAR
from gridring.autopilot.settings import AutopilotSite
from gridring.autopilot.wall_clock import day_at, instant_s
from gridring.core.daily_windows import QUARTER_S
from gridring.markets.catalogue import AUCTIONS, PRODUCTS

PRICES, AWARDS, FEATURES = "prices", "awards", "features"
MEASURED = {"loads": LOAD, "available": SOLAR}
"""The feeds of the past, with the series that each fills."""
FORECASTS = {f"{it}_forecast": GIVEN.format(it) for it in (PRICE, LOAD, SOLAR)}
RESULTS = {f"{auction}_prices": auction for auction in AUCTIONS}
"""The feeds of reserves' prices, with the auction of each."""


def products_of(auction: str) -> list[str]:
    return [n for n, it in PRODUCTS.items() if it.reserve and it.reserve.auction == auction]


def needed_series(feed: str) -> list[str]:
    """Return the series that a feed of a market's prices must keep whole. Other feeds have none."""
    return [PRICE] if feed == PRICES else products_of(RESULTS[feed]) if feed in RESULTS else []


def known_until_s(site: AutopilotSite, feed: str, utc_s: float) -> float:
    """Return the time up to which a feed's values are known at `utc_s`."""
    day_ahead, zone = site.day_ahead, site.day_ahead.zone
    if feed in MEASURED:
        return utc_s // QUARTER_S * QUARTER_S
    if feed == PRICES:
        return _end_of_known_day_s(utc_s, zone, day_ahead.known)
    if feed in RESULTS:
        gate = AUCTIONS[RESULTS[feed]][1].gate
        return _end_of_known_day_s(utc_s - day_ahead.results_s, zone, gate) if gate else -math.inf
    return _end_of_known_day_s(utc_s, site.zone, site.forecasts_known)


def _end_of_known_day_s(utc_s: float, zone: ZoneInfo, published: time) -> float:
    today = day_at(utc_s, zone)
    return instant_s(today + 1 + (utc_s >= instant_s(today, zone, published)), zone)
