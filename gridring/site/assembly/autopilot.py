"""Builds an autopilot's settings: its site as the planner takes it, and its feeds."""

from collections.abc import Mapping
from typing import Any, get_args

from msgspec.structs import asdict, replace

from gridring.autopilot.settings import (
    AutopilotSettings,
    AutopilotSite,
    FeedSource,
    Member,
    Role,
)
from gridring.core.awards import Sale
from gridring.markets.catalogue import DAY_AHEAD
from gridring.markets.seller import NO_LIMIT_KW, Seller
from gridring.planner.from_topology import site_of
from gridring.planner.schema import RESERVES, PlannerBus, PlannerGrid, PlannerSite, Reserves
from gridring.planner.site_parts import store_of
from gridring.site.topology.actor_layout import autopilots, billing_meters, reporting
from gridring.site.topology.autopilot_table import Feed, FeedName, clock_time
from gridring.site.topology.buses import electric_loads, least_load_kw
from gridring.site.topology.checks.autopilot import why_unused
from gridring.site.topology.fleet_levels import tariff_of
from gridring.site.topology.load import Config
from gridring.site.topology.schema import GRID, Topology
from gridring.site.topology.sellers import seller_name, sellers_of
from gridring.site.topology.unit_table import ELECTRICITY

_FINE_LOT_MW = 0.1
"""The step in which a battery too small for a whole MW is offered, through an aggregator."""


def autopilot_settings(config: Config, name: str, history: Mapping[str, str]) -> AutopilotSettings:
    topology, table = config.topology, config.autopilot
    assert table
    pilots = autopilots(topology)
    return AutopilotSettings(
        site=autopilot_site(config),
        heads={topology.head(it): it for it in reporting(topology)},
        meters=tuple(billing_meters(topology) if topology.is_priced else ()),
        other=next((it for it in pilots if it != name), None),
        is_standby=name != pilots[0],
        feeds=feeds_of(config),
        bids_folder=table.bids,
        history=dict(history),
    )


def feeds_of(config: Config) -> dict[str, FeedSource]:
    """Return the feeds that the topology names, and an input file for each that it does not."""
    topology, table, found = config.topology, config.autopilot, {}
    assert table
    columns = columns_of(topology)
    simulated = ("loads", "available") if config.is_demo else ()  # A demo gives its own history.
    for name in get_args(FeedName):
        options = config.inputs.get(name) or config.inputs.get("load" * (name == "loads"))
        if feed := table.feeds.get(name):
            found[name] = FeedSource(feed, False, columns.get(name, ()))
        elif options and name not in ("awards", *simulated) and not why_unused(topology, name):
            feed = Feed(kind="file", **asdict(options))
            found[name] = FeedSource(feed, True, columns.get(name, ()))
    if topology.merchants and "awards" not in found:
        found["awards"] = FeedSource(Feed(kind="folder"))
    return found


def columns_of(topology: Topology) -> dict[str, tuple[str, ...]]:
    """Return the loads or units whose columns a feed of powers may have, by the feed's name."""
    loads = tuple(electric_loads(topology) or ["load"])
    renewables = tuple(name for name, role in _roles(topology).items() if role == "renewable")
    return {
        "loads": loads,
        "load_forecast": loads,
        "available": renewables,
        "solar_forecast": renewables,
    }


def autopilot_site(config: Config) -> AutopilotSite:
    topology, table, sellers = config.topology, config.autopilot, sellers_of(config.topology)
    assert table
    planned = _behind_the_meter(config) if topology.is_priced else _merchants(topology, sellers)
    members: dict[str, dict[str, Member]] = {name: {} for name in planned.stores}
    for name, storage in topology.stores.items():
        if (owner := seller_name(topology, name)) in members:
            members[owner][name] = Member(storage, topology.units[name].range_kw)
    day_ahead, grid = DAY_AHEAD, topology.grid
    if table.prices_known:
        day_ahead = day_ahead._replace(
            timezone=topology.site.timezone, known=clock_time(table.prices_known)
        )
    limit_kw = grid.import_limit_kw if grid else None
    return AutopilotSite(
        timezone=topology.site.timezone,
        currency=topology.site.currency or next((it.currency for it in sellers.values()), ""),
        day_ahead=day_ahead,
        planned=planned,
        members=members,
        roles=_roles(topology),
        sellers={name: it for name, it in sellers.items() if it.service.products},
        tariff=tariff_of(topology, GRID) if topology.is_priced else None,
        import_limit_kw=limit_kw - grid.margin_kw if grid and limit_kw is not None else None,
        least_load_kw=least_load_kw(topology),
        forecaster=config.forecaster,
        forecasts_known=clock_time(table.forecasts_known),
    )


def _roles(topology: Topology) -> dict[str, Role]:
    units = ((name, topology.units[name]) for name in reporting(topology))
    return {n: "store" if it.storage else "genset" if it.engine else "renewable" for n, it in units}


def _behind_the_meter(config: Config) -> PlannerSite:
    """Return the stores and gensets, with nothing that needs a whole variable, and with
    no loads."""
    site, _ = site_of(config, {}, 0.0)
    return replace(
        site,
        loads={},
        sources={name: it for name, it in site.sources.items() if it.bus != ELECTRICITY},
        converters={
            name: replace(it, min_mw=0.0, min_up_h=0.0, min_down_h=0.0)
            for name, it in site.converters.items()
        },
        stores={n: replace(it, reserves=None, min_power_mw=0.0) for n, it in site.stores.items()},
    )


def _merchants(topology: Topology, sellers: Mapping[str, Seller]) -> PlannerSite:
    stores, limits_kw = {}, [(NO_LIMIT_KW, NO_LIMIT_KW)]
    for name in dict.fromkeys(seller_name(topology, it) for it in topology.merchants):
        seller = sellers[name]
        limits_kw += seller.connections.values()
        first = topology.units[next(iter(seller.members))]
        stores[name] = store_of(
            ELECTRICITY,
            seller.storage,
            seller.unit.range_kw,
            50.0,
            wear_per_mwh=seller.wear_per_mwh,
            ageing=first.ageing,
            reserves=_reserves(seller),
        )
    export_mw, import_mw = (min(1e6, min(it) / 1000) for it in zip(*limits_kw, strict=True))
    return PlannerSite(
        format=1,
        buses={ELECTRICITY: PlannerBus()},
        grid=PlannerGrid(bus=ELECTRICITY, import_mw=import_mw, export_mw=export_mw),
        stores=stores,
    )


def _reserves(seller: Seller) -> Reserves | None:
    """Return the terms of the seller's reserves, from the headroom that its service claims."""
    service = seller.service
    for market, every in RESERVES.items():
        if all(product.name in service.products for product, _ in every):
            terms: dict[str, Any] = {}
            for product, rules in every:
                claim = service.claim(seller.unit, {product.name: Sale(1.0)})
                kept_kwh = max(claim.out_kwh, claim.in_kwh) + claim.margin_kwh
                terms[f"{rules.auction}_energy_h"] = kept_kwh
                if rules.power_pct > 100:
                    terms[f"{rules.auction}_power_pct"] = 100 * claim.highest_kw
            lot_mw = 1.0 if seller.power_kw >= 1000 else _FINE_LOT_MW
            return Reserves(market=market, lot_mw=lot_mw, **terms)
    return None
