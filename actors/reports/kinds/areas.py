"""What is said about a site's parking areas together: each event of frequency, and the drivers."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from actors.config.schema import Topology
from actors.laws.service import Verdict
from actors.laws.v2g.droop import deviation
from actors.reports.kinds.area import BROKEN, CAUSES, AreaSummary
from actors.reports.unit_summary import Group
from actors.series.trace import UNAIDED, Row

_MOST_EVENTS = 100
_AFTERMATH_S = 10
"""Support dies away after a relay releases, and that still belongs to the event."""
_ENOUGH, _SPENT_FACTOR, _FOLLOWS_S = 0.5, 0.05, 3.0
"""An area has run out if it gives under this share of what is asked, or its factor is this low, for
longer than this and its lag."""


class SupportSummary(Group):
    key, heading, template = "support", "Parking areas", "kinds/areas.html.j2"
    table = "events", "Each event, area by area"
    units: Mapping[str, AreaSummary]

    def __init__(
        self, topology: Topology, areas: Mapping[str, AreaSummary], columns: Mapping[str, int]
    ) -> None:
        self.units = areas
        self._laws = topology.supports
        self._nominal_hz = topology.site.nominal_hz
        self._unaided_at = columns.get(UNAIDED)
        self._engaged = dict.fromkeys(areas, False)
        self._lacking_s = dict.fromkeys(areas, 0)
        self._quiet_pu = min(law.engage_pu for law in self._laws.values())
        self._lowest_hz: dict[int, float] = {}
        self._highest_hz: dict[int, float] = {}
        self._count = self._engaged_s = 0
        self._events: list[dict[str, Any]] = []
        self._event: dict[str, Any] | None = None

    def observe(self, elapsed_s: int, utc_s: int, row: Row) -> None:
        self.add(elapsed_s, row)

    def add(self, elapsed_s: int, row: Row) -> None:
        """Call it after the areas have had the row."""
        for at in (0, self._unaided_at):
            if at is not None and (hertz := row[at]) is not None:
                if hertz < self._lowest_hz.setdefault(at, hertz):
                    self._lowest_hz[at] = hertz
                if hertz > self._highest_hz.setdefault(at, hertz):
                    self._highest_hz[at] = hertz
        deviation_pu = deviation(row[0] or self._nominal_hz, self._nominal_hz)
        if not self._event and abs(deviation_pu) < self._quiet_pu:
            return
        for name, law in self._laws.items():
            self._engaged[name] = law.engaged(self._engaged[name], deviation_pu)
        event = self._event = self._event or self._begin(elapsed_s)
        if any(self._engaged.values()):
            event["to_s"], self._engaged_s = elapsed_s + 1, self._engaged_s + 1
        elif elapsed_s >= event["to_s"] + _AFTERMATH_S:
            self._event = None
        for key, at in (("frequency_hz", 0), ("unaided_hz", self._unaided_at)):
            if at is not None and (hertz := row[at]) is not None:
                event[key] = max(
                    hertz, event.get(key, hertz), key=lambda it: abs(it - self._nominal_hz)
                )
        for name, area in self.units.items():
            share = event["areas"][name]
            law, factor = self._laws[name], 1.0 if area.soc_pct is None else area.factor
            asked_kw = factor * law.slope * deviation_pu * self._engaged[name]
            lacks = area.support_kw * asked_kw < _ENOUGH * asked_kw**2 or factor < _SPENT_FACTOR
            self._lacking_s[name] = (self._lacking_s[name] + 1) * (lacks and self._engaged[name])
            share["ran_out"] |= self._lacking_s[name] > _FOLLOWS_S + law.lag_s
            share["asked_kwh"] += asked_kw / 3600
            share["delivered_kwh"] += area.support_kw / 3600
            share["peak_kw"] = max(share["peak_kw"], area.support_kw, key=abs)

    def figures(self) -> dict[str, Any]:
        return {
            "frequency_min_hz": self._lowest_hz.get(0),
            "frequency_max_hz": self._highest_hz.get(0),
            "unaided_min_hz": self._lowest_hz.get(self._unaided_at or -1),
            "unaided_max_hz": self._highest_hz.get(self._unaided_at or -1),
            "event_count": self._count,
            "engaged_s": self._engaged_s,
            "events": [
                event | {"areas": {name: _rounded(it) for name, it in event["areas"].items()}}
                for event in self._events
            ],
        }

    def verdict(self) -> Verdict:
        totals, areas = self.figures(), self.units.values()
        causes = Counter(driver["cause"] for area in areas for driver in area.short)
        drivers = sum(area.drivers for area in areas)
        text = f"Frequency events: {self._count:,}."
        if spent := {
            n: 0 for it in totals["events"] for n, a in it["areas"].items() if a["ran_out"]
        }:
            text += f" Capacity ran out in {', '.join(spent)}."
        if causes[BROKEN]:
            text += f" {causes[BROKEN]:,} of {drivers:,} drivers left short of a promise."
        elif drivers:
            text += f" Every promise was kept, among {drivers:,} drivers."
        figures = {label: totals[key] for key, label in _TOTALS.items() if totals[key] is not None}
        figures |= {f"Short: {cause}": causes[cause] for cause in CAUSES if causes[cause]}
        periods = [
            {label: event[key] for key, label in _EVENT.items() if key in event}
            | {"Area": name, **{label: share[key] for key, label in _SHARE.items()}}
            | {"Capacity": "ran out" if share["ran_out"] else "enough"}
            for event in totals["events"]
            for name, share in event["areas"].items()
        ]
        return Verdict(not causes[BROKEN], text, figures, periods)

    def _begin(self, elapsed_s: int) -> dict[str, Any]:
        shares = {name: dict.fromkeys(_SHARE, 0.0) | {"ran_out": False} for name in self.units}
        event = {"from_s": elapsed_s, "to_s": elapsed_s, "areas": shares}
        self._count += 1
        if len(self._events) < _MOST_EVENTS:
            self._events.append(event)
        return event


def _rounded(share: Mapping[str, Any]) -> dict[str, Any]:
    return {key: round(value, 3) if key in _SHARE else value for key, value in share.items()}


_TOTALS = {
    "frequency_min_hz": "Lowest frequency, Hz",
    "unaided_min_hz": "Lowest without V2G, Hz",
    "frequency_max_hz": "Highest frequency, Hz",
    "unaided_max_hz": "Highest without V2G, Hz",
    "engaged_s": "Relay engaged, s",
}
_EVENT = {
    "from_s": "From, s",
    "to_s": "To, s",
    "frequency_hz": "Furthest, Hz",
    "unaided_hz": "Without V2G, Hz",
}
_SHARE = {"asked_kwh": "Asked, kWh", "delivered_kwh": "Delivered, kWh", "peak_kw": "Peak, kW"}
