"""Finds the units and the portfolio that sell grid services in a topology."""

from gridring.markets.seller import NO_LIMIT_KW, Seller
from gridring.markets.service import PaidService
from gridring.site.topology.schema import PORTFOLIO, Topology


def sellers_of(topology: Topology) -> dict[str, Seller]:
    sellers, members, stores = {}, topology.members, topology.stores
    behind = {name: set(units) for name, units in topology.units_behind().items()}
    limits_kw = {
        name: (_or_no_limit(it.export_limit_kw), _or_no_limit(it.import_limit_kw))
        for name, it in topology.connections.items()
        if it.has_limits
    }
    for name, (service, unit) in topology.services().items():
        if (label := PORTFOLIO if name in members else name) in sellers:
            continue
        shares = {
            it: stores.get(it, unit.storage).energy_kwh / unit.storage.energy_kwh
            for it in (members if name in members else [name])
        }
        market = service.market
        usual_currency = (
            market.currency if isinstance(market, PaidService) and market.products else ""
        )
        sellers[label] = Seller(
            service=service,
            nominal_hz=unit.nominal_hz,
            timezone=topology.site.timezone,
            power_kw=unit.power_kw,
            storage=unit.storage,
            members=shares,
            charge_kw=unit.charge_kw,
            award_range_kw=topology.units[name].award_range_kw,
            connections={n: it for n, it in limits_kw.items() if behind[n] >= shares.keys()},
            currency=topology.site.currency or usual_currency,
            wear_per_mwh=sum(topology.units[n].wear_per_mwh * it for n, it in shares.items()),
        )
    return sellers


def seller_name(topology: Topology, unit: str) -> str:
    return PORTFOLIO if unit in topology.members else unit


def _or_no_limit(limit_kw: float | None) -> float:
    return NO_LIMIT_KW if limit_kw is None else limit_kw
