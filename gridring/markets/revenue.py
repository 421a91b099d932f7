"""Calculates the market revenue of a unit or portfolio from its metered output and its score."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from statistics import fmean
from typing import Any

from gridring.core.awards import ProductName, kw_of
from gridring.core.daily_windows import QUARTER_S
from gridring.markets.catalogue import PRODUCT_NAMES, SIGNED
from gridring.markets.law import Unit
from gridring.markets.ledger import (
    REASONS,
    Entry,
    MeteredInterval,
    by_product,
    cents,
    cost_entries,
    variance,
)
from gridring.markets.scorer import Scorer
from gridring.markets.scoring_block import ScoringBlock
from gridring.markets.service import PaidService, Service

_OF_CAPACITY = ("awarded", "quality", "failed_quarters", "score", "no_data", "unready")


class Revenue:
    """The running revenue of a unit or portfolio. Feed each block to both `add` and the scorer."""

    def __init__(self, service: Service, unit: Unit, scorer: Scorer) -> None:
        market = service.market
        self._market = market if isinstance(market, PaidService) and market.products else None
        self._unit, self._scorer = unit, scorer
        self._slots: list[MeteredInterval] = []
        self._until_s = 0.0
        self._book = unit.awards.book
        self._first_pct = self._last_pct = 0.0

    def add(self, block: ScoringBlock) -> None:
        if not self._market:
            return
        for piece in block.pieces(self._unit.awards, QUARTER_S):
            if piece.first_utc_s >= self._until_s or self._unit.awards.book is not self._book:
                self._open_slot(self._market, piece)
            self._meter(self._slots[-1], piece)
            self._last_pct = float(piece.end_soc_pct[-1])

    def _meter(self, slot: MeteredInterval, piece: ScoringBlock) -> None:
        power_kw, ready = piece.end_power_kw[piece.has_output], piece.ready[piece.has_output]
        owed_kw = max((it.power_kw for n, it in slot.sold.items() if n not in SIGNED), default=0)
        slot.seconds += len(piece)
        slot.missing_s += len(piece) - len(power_kw)
        slot.unready_s += int(((ready < 1 - 1e-9) & (ready * self._unit.power_kw < owed_kw)).sum())
        slot.traded_kws += float((piece.base_kw - piece.share_kw).sum())
        slot.out_kws += float(power_kw[power_kw > 0].sum())
        slot.in_kws -= float(power_kw[power_kw < 0].sum())

    def _open_slot(self, market: PaidService, piece: ScoringBlock) -> None:
        awards, utc_s = self._unit.awards, int(piece.first_utc_s)
        if not self._slots:
            self._first_pct = float(piece.soc_pct[0])
        self._slots.append(MeteredInterval(utc_s, market.sold(self._unit, utc_s)))
        self._until_s = min((utc_s // QUARTER_S + 1) * QUARTER_S, awards.until_s(utc_s))
        self._book = awards.book

    def entries(self) -> list[Entry]:
        market = self._market
        entries = list(market.entries(self._unit, self._scorer, self._slots)) if market else []
        return entries + list(_unpaid(entries, self._slots))

    def money(self) -> dict[str, float] | None:
        """Return the total revenue and each product's, or None if no market pays the service."""
        if not self._market:
            return None
        return by_product(self.entries(), self._market.products)

    def caveats(self) -> list[str]:
        """Return notes on what the revenue figures assume or leave out."""
        if not (market := self._market):
            return []
        texts = [market.assumption(self.entries())]
        if unpriced := self.unpriced_mwh():
            texts.append(incomplete(unpriced))
        return list(filter(None, texts))

    def unpriced(self) -> Iterator[tuple[float, ProductName, float]]:
        """Yield the time, product and MWh of everything sold or traded that has no price."""
        if not (market := self._market):
            return
        for product in filter(market.needs_price, market.products):
            for slot in self._slots:
                sale = slot.sold.get(product)
                if (not sale or sale.price is None) and (mwh := market.priced_mwh(slot, product)):
                    yield slot.start_utc_s, product, mwh

    def unpriced_mwh(self) -> dict[str, float]:
        return unpriced_by_product(self.unpriced())

    def account(self, wear_per_mwh: float) -> dict[str, Any]:
        """Return the planned profit, the actual profit, and the causes of the difference."""
        entries, slots = self.entries(), self._slots
        planned_wear = wear_per_mwh * sum(abs(sum(map(it.mwh, SIGNED))) for it in slots)
        wear = wear_per_mwh * sum(it.out_kws + it.in_kws for it in slots) / 3.6e6
        planned, actual, causes = variance(
            [*entries, *cost_entries(0.0, "wear", planned_wear, wear, "wear")]
        )
        return {
            "awarded": cents(sum(it for name, it in planned.items() if name != "wear")),
            "planned_profit": cents(sum(planned.values())),
            "profit": cents(sum(actual.values())),
            "difference": {it: cents(causes[it]) for it in (*REASONS, "wear") if it in causes},
            "stored_energy": cents(self._stored_worth()),
        }

    def _stored_worth(self) -> float:
        """Return the value, at the mean energy price, of stored energy gained beyond the plan."""
        storage, slots = self._unit.storage, self._slots
        prices = [sale.price for it in slots if (sale := it.sold.get("energy")) and sale.price]
        planned_pct = sum(
            storage.soc_change_pct(kw_of(it.sold, "energy"), it.seconds) for it in slots
        )
        more_mwh = (self._last_pct - self._first_pct - planned_pct) * storage.energy_kwh / 1e5
        return more_mwh * fmean(prices) if prices else 0.0


def _unpaid(entries: Iterable[Entry], slots: Iterable[MeteredInterval]) -> Iterator[Entry]:
    """Yield deductions of capacity pay for seconds when the unit was unready or had no data."""
    short = {it.start_utc_s: it for it in slots if it.missing_s or it.unready_s}
    excess: dict[tuple[float, ProductName], float] = defaultdict(float)
    for at_s, product, item, amount in entries:
        is_capacity = product != "loss_fee" and product not in SIGNED and item in _OF_CAPACITY
        if is_capacity and (slot := short.get(at_s)):
            lost_share = (slot.missing_s + slot.unready_s) / slot.seconds
            excess[at_s, product] += amount * (lost_share if item == "awarded" else 1)
    for (at_s, sold), amount in excess.items():
        if amount > 1e-9:
            yield Entry(at_s, sold, "unready" if short[at_s].unready_s else "no_data", -amount)


def unpriced_by_product(unpriced: Iterable[tuple[float, ProductName, float]]) -> dict[str, float]:
    """Return the total MWh of each product, omitting totals under half a kWh."""
    sums: dict[str, float] = defaultdict(float)
    for _, product, mwh in unpriced:
        sums[product] += mwh
    return {product: round(mwh, 3) for product, mwh in sums.items() if round(mwh, 3)}


def incomplete(unpriced_mwh: Mapping[str, float]) -> str:
    amounts = (f"{mwh:,g} MWh of {PRODUCT_NAMES[it]}" for it, mwh in unpriced_mwh.items())
    return f"the total is incomplete, as no price is given for {' or '.join(amounts)}"
