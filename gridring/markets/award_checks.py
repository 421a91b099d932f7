"""Checks that a unit has the power, grid connection and energy to deliver its awards."""

from collections.abc import Callable, Iterator, Mapping

from gridring.core.awards import Book, Period, during
from gridring.core.dispatch_orders import DispatchOrder
from gridring.markets.catalogue import SIGNED
from gridring.markets.headroom import Headroom
from gridring.markets.law import Unit
from gridring.markets.seller import Seller
from gridring.markets.service import Service

_ROUNDING_KW = 0.5
_ROUNDING_PCT = 0.05
_SOC_SLACK_PCT = 2.0
"""How far the measured SoC may be from the SoC that awards need, since SoC control can catch up."""
_PREP_SHARE = 0.25
"""The power assumed for adjusting SoC before awards begin, as a fraction of the unit's rating."""

_MAIN = "grid"

LeastLoad = Callable[[float, float], float]
"""A function that returns the least kW that the site's own loads draw between two times."""
Misfit = tuple[Period, str]
"""An award period that a unit cannot deliver, and a message with the reason and the remedy."""


def undeliverable_awards(
    name: str,
    sellers: Mapping[str, Seller],
    books: Mapping[str, Book],
    known: tuple[float, float] | None,
    least_load_kw: LeastLoad,
    *,
    counts_energy: bool = True,
) -> Iterator[Misfit]:
    """Yield each award period that the named unit or portfolio cannot deliver, with the reason.

    `known` is a UTC time and the SoC at that time. Without it, any starting SoC is allowed.
    """
    seller, units = sellers[name], {n: it.unit_with(books.get(n, ())) for n, it in sellers.items()}
    service, unit = seller.service, units[name]

    def claim_of(other: str, utc_s: float) -> Headroom:
        theirs = sellers[other].service
        return theirs.claim(units[other], theirs.sold(units[other], utc_s))

    for period in books[name]:
        texts = [power_fault(service, unit, period), _size_fault(seller, period)]
        for connection, limits_kw in seller.connections.items():
            behind = [n for n, it in sellers.items() if connection in it.connections]
            claims = [claim_of(other, period.start_utc_s) for other in behind]
            span_s = period.start_utc_s, period.end_utc_s
            is_short = connection == _MAIN and sum(it.highest_kw for it in claims) > limits_kw[0]
            load_kw = least_load_kw(*span_s) if is_short else 0.0
            texts.append(_connection_fault(claims, limits_kw, load_kw))
        if text := next(filter(None, texts), None):
            yield period, text
    if counts_energy and not unit.is_fuelled:
        yield from _energy_faults(service, unit, books[name], known)


def power_fault(service: Service, unit: Unit, period: Period) -> str | None:
    claim, (lowest_kw, highest_kw) = service.claim(unit, period.sold), unit.range_kw
    for product in SIGNED:
        if (sale := period.sold.get(product)) and sale.power_kw != claim.base_kw:
            return f"sells no {product} as {service.kind}. Write 0 kW, or use the service stack"
    if claim.highest_kw > highest_kw + _ROUNDING_KW:
        return f"would need {claim.highest_kw:,g} kW, and has {highest_kw:,g}. Lower the award"
    if claim.lowest_kw < lowest_kw - _ROUNDING_KW:
        needed_kw = -claim.lowest_kw
        return f"would need {needed_kw:,g} kW of charging, and has {-lowest_kw:,g}. Lower the award"
    if not claim.lowest_kw <= claim.base_kw <= claim.highest_kw:
        return f"shifts only within its award of {claim.highest_kw:,g} kW. Lower the shift"
    return None


def _size_fault(seller: Seller, period: Period) -> str | None:
    least_kw, most_kw = seller.award_range_kw
    for sale in period.sold.values():
        if sale.power_kw and not least_kw <= abs(sale.power_kw) <= most_kw:
            return f"can deliver only {least_kw:,g} to {most_kw:,g} kW in time. Change the award"
    return None


def _connection_fault(
    claims: list[Headroom], limits_kw: tuple[float, float], load_kw: float
) -> str | None:
    needs_kw = sum(it.highest_kw for it in claims) - load_kw, -sum(it.lowest_kw for it in claims)
    for way, needed_kw, limit_kw in zip(("export", "import"), needs_kw, limits_kw, strict=True):
        if needed_kw > limit_kw + _ROUNDING_KW:
            who = "and the others would" if claims[1:] else "would"
            beside = f", beside a load of {load_kw:,.0f} kW" * bool(load_kw and way == "export")
            cure = ", or state the site's grid.least_load_kw" * (way == "export")
            return (
                f"{who} {way} {needed_kw:,g} kW through a connection of {limit_kw:,g} kW{beside}. "
                f"Lower the award{cure}"
            )
    return None


def _energy_faults(
    service: Service, unit: Unit, book: Book, known: tuple[float, float] | None
) -> Iterator[Misfit]:
    """Yield the first award period for which the battery must be too empty or too full."""
    storage, (low_pct, high_pct) = unit.storage, (0.0, 100.0)
    if known and (book := during(book, known[0])):
        ahead_s = book[0].start_utc_s - known[0]
        reach_pct = _SOC_SLACK_PCT - storage.soc_change_pct(_PREP_SHARE * unit.power_kw, ahead_s)
        low_pct, high_pct = known[1] - reach_pct, known[1] + reach_pct
    for period in book:
        claim, lasts_s = service.claim(unit, period.sold), period.end_utc_s - period.start_utc_s
        if not any(it.power_kw for it in period.sold.values()) and not claim.steer_kw:
            continue
        floor_pct, ceiling_pct = claim.room_pct(storage)
        if floor_pct > ceiling_pct + _ROUNDING_PCT:
            needs = f"{claim.out_kwh:,.0f} kWh to discharge and {claim.in_kwh:,.0f} kWh to charge"
            yield period, f"cannot reserve both {needs}. Lower the award"
            return
        for moved_s in (0.0, lasts_s):
            low_pct += storage.soc_change_pct(claim.base_kw + claim.steer_kw, moved_s)
            high_pct += storage.soc_change_pct(claim.base_kw - claim.steer_kw, moved_s)
            if not (moved_s or claim.out_kwh or claim.in_kwh):
                continue  # SoC may start outside its limits if no energy must be held in reserve.
            lacking_pct = max(floor_pct - high_pct, low_pct - ceiling_pct)
            if lacking_pct > _ROUNDING_PCT:
                how = "too empty" if high_pct < floor_pct else "too full"
                lacking_kwh = lacking_pct / 100 * storage.energy_kwh
                yield period, f"would be {how} by {lacking_kwh:,.0f} kWh. Lower the award"
                return
            low_pct, high_pct = max(low_pct, floor_pct), min(high_pct, ceiling_pct)


def crowded_period(service: Service, unit: Unit, order: DispatchOrder) -> Period | None:
    """Return the first award period whose reserve would not fit on top of the dispatch order."""
    lowest_kw, highest_kw = unit.range_kw
    for period in during(unit.awards.book, order.start_utc_s, order.end_utc_s):
        claim = service.claim(unit, period.sold)
        moved_kw = order.power_kw - claim.base_kw
        is_over = claim.highest_kw + moved_kw > highest_kw + _ROUNDING_KW
        is_under = claim.lowest_kw + moved_kw < lowest_kw - _ROUNDING_KW
        if claim.adds_to_orders and (is_over or is_under):
            return period
    return None
