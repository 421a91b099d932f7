"""Checking a finished plan against the site's constraints, independently of the optimiser."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import datetime

from gridring.core.awards import ProductName
from gridring.planner.horizon import Columns, Horizon
from gridring.planner.schema import RESERVES, Converter, PlannerSite, SoldReserve, Store

_SLACK = 1e-4
_RESERVES = [product.name for products in RESERVES.values() for product, _ in products]

_Broken = Iterator[tuple[str, int]]
"""An iterator of violations, each a description and a step index."""


def audit(
    site: PlannerSite, horizon: Horizon, plan: Columns, may_regulate: Collection[str]
) -> list[str]:
    """Return a message for each constraint that the plan breaks, with the times when it does."""
    steps: dict[str, dict[int, None]] = defaultdict(dict)
    for text, step in _Audit(site, horizon, plan, may_regulate).broken():
        steps[text][step] = None
    return [f"{text}, from {horizon.when(sorted(at))}" for text, at in steps.items()]


def _beyond(value: float, lowest: float, highest: float) -> bool:
    return not lowest - _SLACK <= value <= highest + _SLACK


class _Audit:
    def __init__(
        self, site: PlannerSite, horizon: Horizon, plan: Columns, may_regulate: Collection[str]
    ) -> None:
        self._site, self._horizon, self._plan = site, horizon, plan
        self._may_regulate = may_regulate
        self._zeros = [0.0] * len(horizon.hours)
        self._net_mw = {bus: self._zeros.copy() for bus in site.buses}
        self._up_mw, self._down_mw = self._zeros.copy(), self._zeros.copy()
        """The extra export (up) and import (down) if all regulation and reserves are activated."""
        self._firm_mw: dict[str, list[float]] = {}

    def broken(self) -> _Broken:
        site, horizon, net_mw = self._site, self._horizon, self._net_mw
        for step, import_mw in enumerate(self._plan["grid.import_mw"] if site.grid else ()):
            assert site.grid
            net_mw[site.grid.bus][step] += import_mw
            if _beyond(import_mw, -site.grid.export_mw, site.grid.import_mw):
                yield "grid: beyond its limits", step
        for name, source in site.sources.items():
            most_mw = self._firm_mw[name] = [max(it, 0.0) for it in horizon.of(source.max_mw)]
            for step, power_mw in enumerate(self._plan[f"{name}.power_mw"]):
                net_mw[source.bus][step] += power_mw
                if _beyond(power_mw, 0, most_mw[step]):
                    yield f"sources.{name}: beyond its available power", step
        for load in site.loads.values():
            for step, demand_mw in enumerate(horizon.of(load.demand_mw)):
                net_mw[load.bus][step] -= demand_mw
        for name, converter in site.converters.items():
            yield from (
                (f"converters.{name}: {it}", at) for it, at in self._converter(name, converter)
            )
        for name, store in site.stores.items():
            yield from ((f"stores.{name}: {it}", at) for it, at in self._store(name, store))
        for step in range(len(horizon.hours)):
            yield from ((text, step) for text in self._whole(step))

    def _whole(self, step: int) -> Iterator[str]:
        site = self._site
        for name, bus in site.buses.items():
            vented_mw = self._plan[f"{name}.vented_mw"][step] if bus.vent else 0.0
            if vented_mw < -_SLACK or _beyond(self._net_mw[name][step], vented_mw, vented_mw):
                yield f"buses.{name}: out of balance"
        units: dict[str, Converter | Store] = {**site.converters, **site.stores}
        for name, unit in units.items():
            terms = unit.regulation if name in self._may_regulate else None
            award = self._horizon.awards(name, "regulation")[step] if terms else None
            if award and _beyond(self._offers_mw(name)[step], *[award.power_kw / 1000] * 2):
                yield f"{name}: its regulation is not what was awarded"
            if not award and _beyond(self._offers_mw(name)[step], 0, terms.max_mw if terms else 0):
                yield f"{name}: offers more regulation than it may"
        if grid := site.grid:
            import_mw = self._plan["grid.import_mw"][step]
            up_mw, down_mw = self._up_mw[step], self._down_mw[step]
            if (up_mw or down_mw) and _beyond(
                import_mw, up_mw - grid.export_mw, grid.import_mw - down_mw
            ):
                yield "grid: has no headroom for the regulation and reserves"
        pooled_mw = sum(self._offers_mw(name)[step] for name in site.converters)
        if (most_mw := site.converters_regulation_mw) is not None and pooled_mw > most_mw + _SLACK:
            yield "converters_regulation_mw: exceeded"
        if (islanding := site.islanding) and (
            sum(self._firm_mw[name][step] for name in islanding.units) < islanding.load_mw - _SLACK
        ):
            yield "islanding: the reserve is short"

    def _offers_mw(self, name: str) -> list[float]:
        return self._plan.get(f"{name}.regulation_mw", self._zeros)

    def _converter(self, name: str, unit: Converter) -> _Broken:
        firm_mw = self._firm_mw[name] = []
        before_mw, since_h = unit.start_mw, unit.since_h
        rated_pct = next(iter(unit.to_pct.values()))
        rows = zip(
            self._plan[f"{name}.power_mw"], self._offers_mw(name), self._horizon.hours, strict=True
        )
        for step, (power_mw, offer_mw, hours) in enumerate(rows):
            self._net_mw[unit.source][step] -= power_mw * 100 / rated_pct
            for bus, pct in unit.to_pct.items():
                self._net_mw[bus][step] += power_mw * pct / rated_pct
            is_on, was_on = (
                not unit.min_mw or mw > unit.min_mw / 2 for mw in (power_mw, before_mw)
            )
            firm_mw.append(unit.max_mw * is_on)
            self._up_mw[step] += offer_mw
            self._down_mw[step] += offer_mw
            if _beyond(power_mw, unit.min_mw * is_on + offer_mw, unit.max_mw * is_on - offer_mw):
                yield "output and regulation are beyond its range", step
            if unit.ramp_mw_per_h:
                most_mw = max(unit.ramp_mw_per_h * hours, unit.min_mw * (is_on != was_on))
                if abs(power_mw - before_mw) > most_mw + _SLACK:
                    yield "ramps too fast", step
            if is_on != was_on:
                if since_h < (unit.min_up_h if was_on else unit.min_down_h) - _SLACK:
                    yield "stops too soon" if was_on else "starts too soon", step
                since_h = 0.0
            before_mw, since_h = power_mw, since_h + hours

    def _store(self, name: str, store: Store) -> _Broken:
        firm_mw = self._firm_mw[name] = []
        before_mwh, islanding = store.start_mwh, self._site.islanding
        room_h = store.regulation.room_h if store.regulation else 0.0
        columns = [self._plan[f"{name}.{it}"] for it in ("charge_mw", "discharge_mw", "level_mwh")]
        rows = zip(*columns, self._offers_mw(name), self._horizon.hours, strict=True)
        for step, (in_mw, out_mw, level_mwh, offer_mw, hours) in enumerate(rows):
            self._net_mw[store.bus][step] += out_mw - in_mw
            for bus, pct in store.draws_pct.items():
                self._net_mw[bus][step] -= (in_mw + out_mw) * pct / 100
            usable_mwh = max(0.0, before_mwh - store.min_mwh) * store.discharge_efficiency_pct / 100
            firm_mw.append(
                min(store.discharge_mw, usable_mwh / islanding.hours) if islanding else 0
            )
            if _beyond(min(in_mw, out_mw), 0, 0):
                yield "charges and discharges at once", step
            if _beyond(in_mw + out_mw, 0, 0) and _beyond(in_mw + out_mw, store.min_power_mw, 1e9):
                yield "its power is below min_power_mw", step
            up_mw, down_mw, give_mwh, take_mwh = self._reserved(name, store, step)
            self._up_mw[step] += offer_mw + up_mw
            self._down_mw[step] += offer_mw + down_mw
            least_mw, most_mw = down_mw - store.charge_mw, store.discharge_mw - up_mw
            if _beyond(out_mw - in_mw, least_mw + offer_mw, most_mw - offer_mw):
                yield "power and regulation are beyond its limits", step
            award = self._horizon.awards(name, "energy")[step]
            is_bound = name in self._may_regulate
            if award and is_bound and abs(out_mw - in_mw - award.power_kw / 1000) > _SLACK:
                yield "its energy is not what was awarded", step
            gain_mw = (
                in_mw * store.charge_efficiency_pct / 100
                - out_mw * 100 / store.discharge_efficiency_pct
            )
            due_mwh = before_mwh * (1 - store.loss_pct_per_h / 100) ** hours + gain_mw * hours
            if _beyond(level_mwh, due_mwh, due_mwh):
                yield "its level does not follow from its power", step
            # A store that is out of range may stay so, but must not be driven further out.
            is_low = level_mwh < store.min_mwh - _SLACK
            is_high = level_mwh > store.max_mwh + _SLACK
            if (is_low and (before_mwh >= store.min_mwh or out_mw > _SLACK)) or (
                is_high and (before_mwh <= store.max_mwh or in_mw > _SLACK)
            ):
                yield "its level is out of range", step
            lowest_mwh, highest_mwh = (
                store.min_mwh + room_h * offer_mw + give_mwh,
                store.max_mwh - room_h * offer_mw - take_mwh,
            )
            if offer_mw + up_mw + down_mw > _SLACK and any(
                _beyond(it, lowest_mwh, highest_mwh) for it in (before_mwh, level_mwh)
            ):
                yield "has no headroom for its regulation", step
            before_mwh = level_mwh
        if before_mwh < store.last_mwh - _SLACK:
            yield "ends too low", len(firm_mw) - 1
        terms = store.reserves if name in self._may_regulate else None
        allowed = {it.product: it for it in terms.products} if terms else {}
        for product in _RESERVES:
            if terms and product in allowed:
                yield from self._blocks(name, allowed[product], terms.lot_mw)
                continue
            text = f"sells {product}, which it is not allowed to"
            yield from ((text, n) for n, mw in enumerate(self._sold_mw(name, product)) if mw)

    def _sold_mw(self, name: str, product: ProductName) -> list[float]:
        return self._plan.get(f"{name}.{product.replace('-', '_')}_mw", self._zeros)

    def _reserved(self, name: str, store: Store, step: int) -> tuple[float, float, float, float]:
        """Return a storage unit's reserve headroom: MW up, MW down, MWh out and MWh in."""
        up_mw = down_mw = give_mwh = take_mwh = 0.0
        for reserve in store.reserves.products if store.reserves else ():
            sold_mw = self._sold_mw(name, reserve.product)[step]
            kept_mw, kept_mwh = sold_mw * reserve.power_pct / 100, sold_mw * reserve.energy_h
            if reserve.direction in ("up", "both"):
                up_mw += kept_mw
                give_mwh += kept_mwh * 100 / store.discharge_efficiency_pct
            if reserve.direction in ("down", "both"):
                down_mw += kept_mw
                take_mwh += kept_mwh * store.charge_efficiency_pct / 100
        return up_mw, down_mw, give_mwh, take_mwh

    def _blocks(self, name: str, reserve: SoldReserve, lot_mw: float) -> _Broken:
        product = reserve.product
        sold_mw, awards = self._sold_mw(name, product), self._horizon.awards(name, product)
        free_mw = [0.0 if award else mw for mw, award in zip(sold_mw, awards, strict=True)]
        for step, (power_mw, award) in enumerate(zip(sold_mw, awards, strict=True)):
            if award and abs(power_mw - award.power_kw / 1000) > _SLACK:
                yield f"its {product} is not what was awarded", step
            whole_mw = round(free_mw[step] / lot_mw) * lot_mw
            if _beyond(free_mw[step], max(0, whole_mw), min(reserve.max_mw, whole_mw)):
                yield f"its {product} is not in whole lots, or is above its maximum", step
        edges = zip(self._horizon.edges_utc_s, [0.0, *free_mw], [*free_mw, 0.0], strict=True)
        for step, (utc_s, before_mw, after_mw) in enumerate(edges):
            wall = datetime.fromtimestamp(utc_s, self._horizon.zone)
            is_inside = wall.hour % reserve.block_h or wall.minute or wall.second
            if is_inside and abs(after_mw - before_mw) > _SLACK:
                yield f"its {product} changes within a block", min(step, len(free_mw) - 1)
