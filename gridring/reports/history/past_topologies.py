"""Reads a site's past configurations from its history, and warns if the history is incomplete."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import tzinfo

from msgspec import structs

from gridring.core.messages.history import SITE
from gridring.core.quantities import LAST_UTC_S
from gridring.data.history.reader import History
from gridring.data.history.schema import decoded
from gridring.data.series.zones import shown
from gridring.site.topology.fleet_levels import billing_terms
from gridring.site.topology.load import Config
from gridring.site.topology.schema import Topology
from gridring.site.topology.stored_form import StoredSite

_LESS = "so it covers less than was asked for"
_SLACK_S = 15
"""The longest gap in the history that raises no warning."""


def sites_from(config: Config, history: History, from_s: float) -> list[tuple[int, Config]]:
    """Return (start time, config) for each stored topology in force from `from_s` onwards."""
    found = []
    for utc_s, text in history.terms(SITE, "site", from_s, LAST_UTC_S):
        site = decoded(text, StoredSite)
        topology = structs.replace(
            site.topology, site=structs.replace(site.topology.site, name=site.name)
        )
        found.append((utc_s, replace(config, topology=topology, inputs={})))
    return found


def plant_of(topology: Topology) -> object:
    """Return the site properties, such as unit ratings, that must not change within a report."""
    units = {
        name: (it.kind, it.range_kw, it.storage, it.tank, it.engine, it.fuel_per_kwh, it.site)
        for name, it in topology.units.items()
    }
    site, is_priced = topology.site, topology.is_priced
    return (
        units,
        list(topology.connections),
        topology.trades,
        is_priced,
        billing_terms(topology) is None,
        site.timezone,
        site.nominal_hz,
    )


def doubts(history: History, asked_s: tuple[float, float], zone: tzinfo) -> Iterator[str]:
    """Yield a warning for each reason why the history may not cover the requested time range."""
    first_s, end_s = history.extent_s(history.units(), 0, LAST_UTC_S) or asked_s
    if 0 < asked_s[0] < first_s - _SLACK_S:
        yield f"the history begins only at {shown(first_s, zone)}, {_LESS}"
    if end_s + _SLACK_S < asked_s[1] < LAST_UTC_S:
        yield f"the history has no row after {shown(end_s - 1, zone)}, {_LESS}"
    if (damaged := history.damaged_siblings()) and asked_s[0] < first_s:
        yield (
            f"rows from before {shown(first_s, zone)} are in a damaged history, {damaged[-1]}, and "
            "are not counted"
        )
    stretches: list[list[int]] = []
    for history_row in history.displaced(*asked_s):
        if not stretches or history_row.utc_s > stretches[-1][1] + _SLACK_S:
            stretches.append([history_row.utc_s] * 2)
        stretches[-1][1] = history_row.utc_s
    for from_s, to_s in stretches[:10]:
        yield (
            f"a clock was set back, so {shown(from_s, zone)} to {shown(to_s + 1, zone)} "
            "was recorded twice. The later rows count, and export --form displaced has the others"
        )
