"""A battery as a planner's store, or a whole portfolio as one, with the reserve that it sells."""

from typing import Any

from gridring.core.awards import Book, Period, Sale
from gridring.markets.award_checks import power_fault
from gridring.markets.seller import Seller
from gridring.markets.service import PaidService
from gridring.markets.site_window import SiteWindow
from gridring.planner.schema import RESERVES, Reserves
from gridring.planner.site_parts import SiteParts, store_of
from gridring.site.topology.kinds.battery import Battery
from gridring.site.topology.sellers import seller_name, sellers_of
from gridring.site.topology.unit_table import ELECTRICITY

_LOT_MW = 0.01
"""The step in which a reserve is offered. A site this small sells through an aggregator."""
_MARGIN = 0.03
"""The fraction of a battery's range that a plan leaves unused under a demand charge. A battery's
last energy is uncertain and comes slowly, and running empty in a peak costs a month's saving."""


def add_battery(parts: SiteParts, name: str, _: Battery) -> None:
    topology, owner = parts.topology, seller_name(parts.topology, name)
    if owner in parts.stores:
        return
    seller = sellers_of(topology).get(owner)
    shares = seller.members if seller else {name: 1.0}
    if seller and not all(map(topology.site_window, shares)):
        parts.left_out.append(name)
        return
    units = [
        (it, share) for n, share in shares.items() if isinstance(it := topology.units[n], Battery)
    ]
    storage = seller.storage if seller else units[0][0].storage
    kept_pct = sum(share * (it.ready_soc_pct or 0.0) for it, share in units)
    if topology.grid and topology.grid.demand_charge:
        kept_pct = max(kept_pct, storage.min_pct + _MARGIN * (storage.max_pct - storage.min_pct))
    parts.stores[owner] = store_of(
        ELECTRICITY,
        storage,
        (sum(it.range_kw[0] for it, _ in units), sum(it.power_kw for it, _ in units)),
        sum(share * it.plant.soc_pct for it, share in units),
        kept_pct=kept_pct,
        wear_per_mwh=sum(share * it.wear_per_mwh for it, share in units),
        min_power_mw=min(it.min_power_kw or 0.0 for it, _ in units) / 1000,
        ageing=units[0][0].ageing,
        reserves=_reserves(seller, parts.books.get(owner, ())) if seller else None,
    )


def _reserves(seller: Seller, book: Book) -> Reserves | None:
    """Return the terms of the seller's reserve, with the energy that its site window leaves out."""
    service, unit, product = seller.service, seller.unit_with(book), seller.service.products[0]
    windows = SiteWindow(service, unit, seller.storage)

    def fits(power_kw: float) -> bool:
        period = Period(0.0, 1.0, {product: Sale(power_kw)})
        return not power_fault(service, unit, period) and windows.beside(power_kw) is not None

    awarded_kw = max(
        [service.peak_kw(unit), *(service.awarded_kw(unit, it.start_utc_s) for it in book)]
    )
    is_offered = not service.peak_kw(unit) and isinstance(service, PaidService) and service.price
    sizes_kw = (seller.power_kw * pct / 100 for pct in range(100, 0, -5) if is_offered)
    offered_kw = next(filter(fits, sizes_kw), 0.0)
    if not (most_kw := max(awarded_kw, offered_kw)):
        return None
    storage, window = seller.storage, windows.beside(most_kw)
    floor_pct = window.min_pct if window else (storage.min_pct + storage.max_pct) / 2
    kept_kwh = (
        (floor_pct - storage.min_pct) / 100 * storage.energy_kwh * storage.discharge_efficiency
    )
    market, auction = next(
        (name, rules.auction)
        for name, every in RESERVES.items()
        for it, rules in every
        if it.name == product
    )
    terms: dict[str, Any] = {
        f"{auction}_max_mw": offered_kw / 1000,
        f"{auction}_energy_h": kept_kwh / most_kw,
        f"{auction}_power_pct": 100.0,
    }
    return Reserves(market=market, lot_mw=_LOT_MW, **terms)
