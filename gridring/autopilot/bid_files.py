"""Writes bids as CSV, with the columns of a file of awards and the price that was expected."""

from collections.abc import Iterable
from datetime import datetime, tzinfo

from gridring.core.messages.autopilot import MarketBid
from gridring.data.csv_text import csv_text
from gridring.data.history.export import as_text

COLUMNS = ("start", "end", "unit", "product", "power_kw", "price", "expected_price")


def cells(bid: MarketBid, zone: tzinfo) -> list[object]:
    times = (
        datetime.fromtimestamp(it, zone).isoformat() for it in (bid.start_utc_s, bid.end_utc_s)
    )
    return [*times, as_text(bid.unit), bid.product, bid.power_kw, bid.price, bid.expected_price]


def bid_file(bids: Iterable[MarketBid], zone: tzinfo) -> str:
    return csv_text(COLUMNS, (cells(it, zone) for it in bids))
