"""The console's timeline of a site's awards, plan, orders and tariff through the day."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any, Literal, NamedTuple

from actors.console.settings import ConsoleSettings
from gridring.core.awards import Awards
from gridring.core.daily_windows import DAY_S, HOUR_S, QUARTER_S
from gridring.core.tariff import spot_per_kwh
from gridring.data.history.billing import spot_prices
from gridring.data.history.reader import History
from gridring.data.history.seller_terms import terms_periods
from gridring.markets.catalogue import PRODUCT_NAMES
from gridring.markets.seller import Seller

_PAST_S = 2 * HOUR_S

Span = tuple[float, float, float]
"""A start time, an end time, and the value between them."""


class ScheduleRow(NamedTuple):
    label: str
    kind: Literal["award", "plan", "order", "price"]
    spans: list[Span]


def timeline(
    settings: ConsoleSettings, history: History, health: dict[str, Any], utc_s: float
) -> dict[str, Any]:
    """Return the non-empty rows of a 24-hour timeline that starts two to three hours ago."""
    from_s = int(utc_s // HOUR_S * HOUR_S - _PAST_S)
    to_s, lanes = from_s + DAY_S, list[ScheduleRow]()
    for name, seller in settings.awards.items():
        lanes += _awards(history, name, seller, from_s, to_s)
    for name, unit in health["units"].items():
        lanes += [
            ScheduleRow(f"{name}: plan", "plan", _spans(unit["plan"], "base_kw")),
            ScheduleRow(
                f"{name}: planned regulation", "award", _spans(unit["plan"], "regulation_kw")
            ),
            ScheduleRow(f"{name}: orders", "order", _spans(unit["orders"], "power_kw")),
        ]
    if tariff := settings.billing:
        spot = Awards(spot_prices(history, from_s, to_s))
        quarters = ((it, spot_per_kwh(spot, it)) for it in range(from_s, to_s, QUARTER_S))
        prices: list[Span] = [
            (at_s, at_s + QUARTER_S, round(tariff.at(at_s, price or 0.0)[0], 5))
            for at_s, price in quarters
            if price is not None or not tariff.has_spot
        ]
        lanes.append(ScheduleRow("Price of a kWh bought", "price", prices))
    shown = []
    for lane in lanes:
        spans = (it for it in lane.spans if it[2] or lane.kind == "order")
        if within := _joined((max(a, from_s), min(b, to_s), value) for a, b, value in spans):
            shown.append(lane._replace(spans=within)._asdict())
    return {"from_utc_s": from_s, "to_utc_s": to_s, "lanes": shown}


def _awards(
    history: History, name: str, present: Seller, from_s: int, to_s: int
) -> Iterator[ScheduleRow]:
    by_product: dict[str, list[Span]] = {}
    for terms_period in terms_periods(history, name, present, from_s, to_s):
        edges_s = {terms_period.from_s, terms_period.to_s, *range(from_s, to_s, QUARTER_S)}
        edges_s |= {
            int(at_s) for it in terms_period.book for at_s in (it.start_utc_s, it.end_utc_s)
        }
        unit = terms_period.unit
        for start_s, end_s in pairwise(
            sorted(s for s in edges_s if terms_period.from_s <= s <= terms_period.to_s)
        ):
            for product, sale in terms_period.seller.service.market.sold(unit, start_s).items():
                by_product.setdefault(PRODUCT_NAMES[product], []).append(
                    (start_s, end_s, sale.power_kw)
                )
    for product_name, spans in by_product.items():
        yield ScheduleRow(f"{name}: {product_name}", "award", spans)


def _spans(items: Iterable[dict[str, float]], key: str) -> list[Span]:
    return [(it["start_utc_s"], it["end_utc_s"], it[key]) for it in items]


def _joined(spans: Iterable[Span]) -> list[Span]:
    joined: list[Span] = []
    for start_s, end_s, value in spans:
        if joined and joined[-1][1:] == (start_s, value):
            start_s = joined.pop()[0]
        if start_s < end_s:
            joined.append((start_s, end_s, value))
    return joined
