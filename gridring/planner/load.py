"""Loading and validating the planner's site file that is named on the command line."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import msgspec

from gridring.core.errors import Fault, InputError, not_a_zone
from gridring.data.series.options import ReadOptions
from gridring.planner.reserve_inputs import PRICE_INPUTS
from gridring.planner.schema import Converter, PlannerSite, Store
from gridring.site.topology import toml_files
from gridring.site.topology.layers import Layers, given_inputs
from gridring.site.topology.type_check import unknown

INPUTS = ("prices", "regulation", "loads", *PRICE_INPUTS.values(), "awards")


class SiteFile(NamedTuple):
    path: Path
    site: PlannerSite
    inputs: dict[str, ReadOptions]

    @property
    def name(self) -> str:
        return self.site.name or self.path.stem


def load_site(name: str, overrides: Sequence[str] = (), inputs: Sequence[str] = ()) -> SiteFile:
    try:
        path = toml_files.locate(name, Path(), toml_files.SITES)
    except LookupError as error:
        if name not in toml_files.shipped(toml_files.TOPOLOGIES):
            raise InputError(f"{name}: {error}") from None
        raise _a_topology(name) from None
    layers = Layers(path, overrides, toml_files.SITES)
    if "units" in layers.merged:
        raise _a_topology(name)
    _fill_in_sizes(layers.merged.get("stores"))
    layers.check(PlannerSite)
    site = msgspec.convert(layers.merged, PlannerSite)
    layers.refuse(_faults(site))
    given, times = {}, Counter[str]()
    for key, file in given_inputs(inputs, list(dict.fromkeys([*INPUTS, *site.inputs]))):
        times[key] += 1
        given[key if times[key] == 1 else f"{key}{times[key]}"] = file
    return SiteFile(path, site, layers.inputs(site.inputs, given))


def _fill_in_sizes(stores: Any) -> None:
    def figure(store: dict[str, Any], key: str, usual: float | None = None) -> float | None:
        value = store.get(key, usual)
        return value if isinstance(value, int | float) else usual

    for store in stores.values() if isinstance(stores, dict) else ():
        if not isinstance(store, dict):
            continue
        if (power_mw := figure(store, "power_mw")) is not None:
            store.setdefault("charge_mw", power_mw)
            store.setdefault("discharge_mw", power_mw)
        if (energy_mwh := figure(store, "energy_mwh")) is not None:
            for level, usual_pct in (("min", 0), ("max", 100), ("start", 50)):
                pct = figure(store, f"{level}_pct", usual_pct) or 0
                store.setdefault(f"{level}_mwh", energy_mwh * pct / 100)


def _a_topology(name: str) -> InputError:
    return InputError(f"{name}: is a topology. Name a planner's site file, such as hub or battery.")


def _faults(site: PlannerSite) -> Iterator[Fault]:
    try:
        ZoneInfo(site.timezone or "UTC")
    except (LookupError, ValueError, OSError):
        yield "timezone", not_a_zone(str(site.timezone), "America/New_York")
    if site.grid:
        yield from unknown("grid.bus", [site.grid.bus], site.buses, "a bus")
    named = {"grid": "the grid"}
    for kind in ("sources", "loads", "converters", "stores"):
        for name, part in getattr(site, kind).items():
            key = f"{kind}.{name}"
            if named.setdefault(name, key) != key:
                yield key, f"has the name of {named[name]}. Rename one."
            if isinstance(part, Converter):
                yield from ((f"{key}.{at}", text) for at, text in _converter_faults(site, part))
                continue
            yield from unknown(f"{key}.bus", [part.bus], site.buses, "a bus")
            if isinstance(part, Store):
                yield from ((f"{key}.{at}", text) for at, text in _store_faults(site, part))
    for name in site.regulating("all"):
        kind, unit = (
            ("stores", site.stores) if name in site.stores else ("converters", site.converters)
        )
        if not site.grid or unit[name].bus != site.grid.bus:
            yield f"{kind}.{name}.regulation", "needs a unit on the grid's bus. Remove it."
    for name in site.reserving("all").keys() - site.stores_on_grid.keys():
        yield f"stores.{name}.reserves", "needs a store on the grid's bus. Remove it."
    for name, terms in site.reserving("all").items():
        for key in terms.foreign_keys():
            text = f"is not for the market {terms.market}. Remove it, or change market."
            yield f"stores.{name}.reserves.{key}", text
    if site.islanding:
        units = [*site.sources, *site.converters, *site.stores]
        yield from unknown("islanding.units", site.islanding.units, units, "a source of power")
    if not site.inputs and next(site.series(), None) is None:
        yield "inputs", "is missing, so the plan has no times. Add prices or loads."


def _converter_faults(site: PlannerSite, converter: Converter) -> Iterator[Fault]:
    yield from unknown("from", [converter.source], site.buses, "a bus")
    yield from unknown("to_pct", converter.to_pct, site.buses, "a bus")
    if converter.source in converter.to_pct:
        yield "to_pct", "feeds the bus that it draws from. Name another."
    if converter.min_mw > converter.max_mw:
        yield "min_mw", f"is above max_mw, {converter.max_mw:g}. Lower it."
    elif converter.start_mw and not converter.min_mw <= converter.start_mw <= converter.max_mw:
        yield "start_mw", "is neither 0 nor between min_mw and max_mw. Correct it."
    if not converter.switches and (
        converter.min_up_h or converter.min_down_h or converter.start_cost
    ):
        yield "min_mw", "is missing, but start costs and minimum run times need it. Add it."


def _store_faults(site: PlannerSite, store: Store) -> Iterator[Fault]:
    yield from unknown("draws_pct", store.draws_pct, site.buses, "a bus")
    for key, mwh in (("min_mwh", store.min_mwh), ("end_mwh", store.end_mwh or 0)):
        if mwh > store.max_mwh:
            yield key, f"is above max_mwh, {store.max_mwh:g}. Lower it."
