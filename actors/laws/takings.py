"""A seller's money, from the seconds that its meter recorded and the score that they got."""

from collections import defaultdict
from collections.abc import Iterable
from statistics import fmean
from typing import Any

from actors.laws.awards import kw_of
from actors.laws.money import REASONS, Entry, Slot, cents
from actors.laws.names import PRODUCT_NAMES
from actors.laws.service import Paid, Scorer, Second, Service, Unit
from actors.laws.windows import QUARTER_S


class Takings:
    """Give it each second that is to be paid for, in turn, and give that to the scorer too."""

    def __init__(self, service: Service, unit: Unit, scorer: Scorer) -> None:
        market = service.market
        self._market = market if isinstance(market, Paid) and market.products else None
        self._unit, self._scorer = unit, scorer
        self._slots: list[Slot] = []
        self._until_s = 0.0
        self._book = unit.awards.book
        self._first_pct = self._last_pct = 0.0

    def add(self, second: Second) -> None:
        if not self._market:
            return
        if second.utc_s >= self._until_s or self._unit.awards.book is not self._book:
            self._open_slot(self._market, second)
        slot, power_kw = self._slots[-1], second.end_power_kw
        slot.seconds += 1
        slot.traded_kws += second.base_kw - second.share_kw
        self._last_pct = second.end_soc_pct
        if not second.has_output:
            slot.missing_s += 1
        elif power_kw > 0:
            slot.out_kws += power_kw
        else:
            slot.in_kws -= power_kw

    def _open_slot(self, market: Paid, second: Second) -> None:
        awards, utc_s = self._unit.awards, second.utc_s
        if not self._slots:
            self._first_pct = second.soc_pct
        self._slots.append(Slot(utc_s, market.sold(self._unit, utc_s)))
        self._until_s = min((utc_s // QUARTER_S + 1) * QUARTER_S, awards.until_s(utc_s))
        self._book = awards.book

    def entries(self) -> list[Entry]:
        market = self._market
        return list(market.entries(self._unit, self._scorer, self._slots)) if market else []

    def money(self) -> dict[str, float] | None:
        """The total, and each product's. None for a service that no market pays."""
        if not self._market:
            return None
        return by_product(self.entries(), self._market.products)

    def caveats(self) -> list[str]:
        """What its money leaves out, or assumes."""
        if not (market := self._market):
            return []
        texts = [market.assumption(self.entries())]
        if unpriced := " or ".join(self._unpriced(market)):
            texts.append(f"where no price is given for {unpriced}, it counts as nothing")
        return list(filter(None, texts))

    def _unpriced(self, market: Paid) -> list[str]:
        found = {}
        for slot in self._slots:
            for product in market.products:
                sale = slot.sold.get(product)
                flows = kw_of(slot.sold, product) or (product == "energy" and slot.traded_kws)
                has_own = sale and sale.price is not None
                if flows and not has_own and market.needs_price(product):
                    found[PRODUCT_NAMES[product]] = True
        return list(found)

    def account(self, wear_per_mwh: float) -> dict[str, Any]:
        """The profit that the awards promised, that which was made, and why they differ."""
        entries, slots = self.entries(), self._slots
        planned_wear = wear_per_mwh * sum(abs(it.mwh("energy") + it.mwh("shift")) for it in slots)
        wear = wear_per_mwh * sum(it.out_kws + it.in_kws for it in slots) / 3.6e6
        items: dict[str, float] = defaultdict(float)
        for entry in entries:
            items[entry.item] += entry.amount
        causes: dict[str, float] = {it: items[it] for it in REASONS if it in items}
        causes["wear"] = planned_wear - wear
        return {
            "awarded": cents(items["awarded"]),
            "planned_profit": cents(items["awarded"] - planned_wear),
            "profit": cents(sum(items.values()) - wear),
            "difference": {cause: cents(amount) for cause, amount in causes.items()},
            "stored_energy": cents(self._stored_worth()),
        }

    def _stored_worth(self) -> float:
        """Of the energy that it ends with beyond what its awards would leave, at the mean price."""
        storage, slots = self._unit.storage, self._slots
        prices = [sale.price for it in slots if (sale := it.sold.get("energy")) and sale.price]
        planned_pct = sum(
            storage.soc_change_pct(kw_of(it.sold, "energy"), it.seconds) for it in slots
        )
        more_mwh = (self._last_pct - self._first_pct - planned_pct) * storage.energy_kwh / 1e5
        return more_mwh * fmean(prices) if prices else 0.0


def by_product(entries: Iterable[Entry], products: Iterable[str] = ()) -> dict[str, float]:
    """`products` are there even if they earned nothing."""
    sums: dict[str, float] = defaultdict(float, dict.fromkeys(products, 0.0))
    for entry in entries:
        sums[entry.product] += entry.amount
    return {name: cents(it) for name, it in ({"total": sum(sums.values())} | sums).items()}
