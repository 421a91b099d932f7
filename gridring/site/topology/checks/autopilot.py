"""Checks that an autopilot has a job at its site, and that each of its feeds can work."""

import re
from collections.abc import Collection, Iterator

from gridring.core.errors import Fault, suggest
from gridring.site.topology.autopilot_table import ZONES, Feed
from gridring.site.topology.buses import buses
from gridring.site.topology.schema import Topology
from gridring.site.topology.type_check import unknown

_OFF = "Write enabled = false in autopilot."
_NEEDS = {
    "entsoe": ("zone", "token_file"),
    "energy-charts": ("zone",),
    "regelleistung": (),
    "url": ("url",),
    "folder": ("folder",),
    "file": ("file",),
}
_FEEDS_OF = {
    "entsoe": ("prices",),
    "energy-charts": ("prices",),
    "regelleistung": ("fcr_prices", "afrr_prices"),
}
_EIC = re.compile(r"\d\d[A-Z][A-Z0-9-]{13}")


def faults(topology: Topology, nodes: Collection[str]) -> Iterator[Fault]:
    if not (table := topology.autopilot):
        return
    for key in ("node", "standby_node"):
        yield from unknown(f"autopilot.{key}", [getattr(table, key)], nodes, "a node")
    if table.standby_node and len(topology.autopilot_nodes) < 2:
        yield "autopilot.standby_node", "is the autopilot's own node. Name another, or remove it."
    yield from _job_faults(topology)
    is_european = topology.site.timezone.startswith(("Europe/", "CET", "Arctic/"))
    if topology.uses_spot and not (is_european or table.prices_known):
        yield (
            "autopilot.prices_known",
            f"is missing, and the time of Europe's auction does not fit {topology.site.timezone}. "
            'Set site.timezone, or write when the next day\'s prices come, such as "14:00".',
        )
    if table.bids and topology.is_priced:
        yield "autopilot.bids", "has no use, as a site behind the meter makes no bids. Remove it."
    for name, feed in table.feeds.items():
        key = f"autopilot.feeds.{name}"
        if why := why_unused(topology, name):
            yield key, f"has no use, as {why}. Remove it."
        yield from ((f"{key}.{below}", text) for below, text in _feed_faults(name, feed))


def why_unused(topology: Topology, feed: str) -> str | None:
    if feed in ("prices", "price_forecast") and not topology.uses_spot:
        return "the site's tariff has no spot prices"
    if feed.endswith("_prices") and topology.is_priced:
        return "a site behind the meter makes no bids"
    if feed in ("loads", "available", "load_forecast", "solar_forecast") and not topology.is_priced:
        return "a merchant battery has no load and no PV to plan for"
    if feed == "awards" and not any(it.products for it, _ in topology.services().values()):
        return "no unit has a service that takes awards"
    return None


def _job_faults(topology: Topology) -> Iterator[Fault]:
    if not (topology.is_priced or topology.merchants):
        yield (
            "autopilot",
            'has nothing to plan. Write rule = "price" in dispatch, or give a battery the service '
            f"stack. Or else: {_OFF.lower()}",
        )
    elif topology.sites or buses(topology):
        what = "a fleet of sites" if topology.sites else "heat, cooling or gas"
        yield "autopilot", f"cannot plan {what}. {_OFF}"
    elif topology.is_priced and topology.grid and topology.grid.buy_per_kwh is None:
        yield "grid.buy_per_kwh", "is missing, and the autopilot plans by it. Add it."


def _feed_faults(name: str, feed: Feed) -> Iterator[Fault]:
    if name not in _FEEDS_OF.get(feed.kind, (name,)):
        yield (
            "kind",
            f'"{feed.kind}" gives only {" and ".join(_FEEDS_OF[feed.kind])}. Name another.',
        )
    allowed = (*_NEEDS[feed.kind], *["url"] * (feed.kind in _FEEDS_OF))
    for key in ("zone", "token_file", "url", "folder", "file"):
        if key in _NEEDS[feed.kind] and not getattr(feed, key):
            yield key, f'is missing, and a feed of the kind "{feed.kind}" needs it. Add it.'
        elif key not in allowed and getattr(feed, key):
            yield key, f'has no use in a feed of the kind "{feed.kind}". Remove it.'
    zone = feed.zone
    if feed.kind == "entsoe" and zone and zone not in ZONES and not _EIC.fullmatch(zone):
        yield "zone", f"is no zone's name, and no EIC code of 16 characters. {suggest(zone, ZONES)}"
