"""Summarises all of a site's EV parking areas: frequency response, and charging targets missed."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from gridring.data.trace import UNAIDED, Row
from gridring.dispatch.v2g.droop import deviation
from gridring.markets.scorer import Verdict
from gridring.reports.kinds.parking import BROKEN, CAUSES, AreaSummary
from gridring.reports.summary.unit import GroupSummary
from gridring.site.topology.schema import Topology

_MOST_EVENTS = 100
_AFTERMATH_S = 10
"""How long a frequency event is still tracked after V2G support disengages, as its power decays."""
_ENOUGH, _SPENT_FACTOR, _FOLLOWS_S = 0.5, 0.05, 3.0
"""A parking area falls short if it delivers under `_ENOUGH` of the requested power, or SoC derates
it to under `_SPENT_FACTOR`. Either must last for `_FOLLOWS_S` beyond its response lag."""
_LAST_S = 60.0
"""A power shortfall is blamed on lack of energy if the cars cannot keep their output this long."""
_NEAR_RELEASE, _LET_GO = 1.02, 0.9
RESTORED_PU, _STAYS_S = 0.0005, 120
"""Frequency counts as restored once it stays within `RESTORED_PU` of nominal for `_STAYS_S`."""


class SupportSummary(GroupSummary):
    key, heading, template = "support", "Parking areas", "kinds/parking_fleet.html.j2"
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
        self._before: dict[str, tuple[float, float]] = {}
        self._quiet_pu = min(law.engage_pu for law in self._laws.values())
        self._lowest_hz: dict[int, float] = {}
        self._highest_hz: dict[int, float] = {}
        self._count = self._engaged_s = 0
        self._events: list[dict[str, Any]] = []
        self._event: dict[str, Any] | None = None

    def observe(self, elapsed_s: int, utc_s: int, row: Row) -> None:
        """Add a trace row to the totals. Call this after updating each parking area's summary."""
        for at in (0, self._unaided_at):
            if at is not None and (hertz := row[at]) is not None:
                if hertz < self._lowest_hz.setdefault(at, hertz):
                    self._lowest_hz[at] = hertz
                if hertz > self._highest_hz.setdefault(at, hertz):
                    self._highest_hz[at] = hertz
        self._watch_recovery(elapsed_s, row)
        deviation_pu = deviation(row[0] or self._nominal_hz, self._nominal_hz)
        if not self._event and abs(deviation_pu) < self._quiet_pu:
            return
        for name, law in self._laws.items():
            was_engaged = self._engaged[name] and not self._has_let_go(name, deviation_pu)
            self._engaged[name] = law.engaged(was_engaged, deviation_pu)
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
            if self._lacking_s[name] > _FOLLOWS_S + law.lag_s:
                left_kwh = area.capacities_kwh[deviation_pu < 0]
                is_spent = (
                    factor < _SPENT_FACTOR or left_kwh <= abs(area.support_kw) * _LAST_S / 3600
                )
                share["ran_out" if is_spent else "lacked_power"] = True
            share["asked_kwh"] += asked_kw / 3600
            share["delivered_kwh"] += area.support_kw / 3600
            share["peak_kw"] = max(share["peak_kw"], area.support_kw, key=abs)

    def _has_let_go(self, name: str, deviation_pu: float) -> bool:
        """Return whether a parking area's V2G support seems to have just disengaged."""
        support_kw = abs(self.units[name].support_kw)
        before_pu, before_kw = self._before.get(name, (1.0, 0.0))
        self._before[name] = abs(deviation_pu), support_kw
        is_near = before_pu <= _NEAR_RELEASE * self._laws[name].release_pu
        return is_near and support_kw < _LET_GO * before_kw

    def _watch_recovery(self, elapsed_s: int, row: Row) -> None:
        """Record when frequency recovered from the latest event, with and without V2G support."""
        if not (self._events and self._unaided_at and self._count <= _MOST_EVENTS):
            return
        event = self._events[-1]
        for key, at in (("restored_s", 0), ("unaided_restored_s", self._unaided_at)):
            is_back = abs(deviation(row[at] or 0.0, self._nominal_hz)) <= RESTORED_PU
            if elapsed_s - (since_s := event[key] or elapsed_s) < _STAYS_S:
                event[key] = since_s if is_back else None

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
        for key, words in (("ran_out", "Capacity ran out"), ("lacked_power", "Power fell short")):
            if named := {n: 0 for it in totals["events"] for n, a in it["areas"].items() if a[key]}:
                text += f" {words} in {', '.join(named)}."
        if causes[BROKEN]:
            text += (
                f" {causes[BROKEN]:,} of {drivers:,} drivers left with less charge than promised."
            )
        elif drivers:
            text += f" Every promise was kept, among {drivers:,} drivers."
        figures = {label: totals[key] for key, label in _TOTALS.items() if totals[key] is not None}
        figures |= {f"Short: {cause}": causes[cause] for cause in CAUSES if causes[cause]}
        periods = [
            {label: event[key] for key, label in _EVENT.items() if key in event}
            | {"Area": name, **{label: share[key] for key, label in _SHARE.items()}}
            | {"Capacity": _capacity(share)}
            for event in totals["events"]
            for name, share in event["areas"].items()
        ]
        return Verdict(not causes[BROKEN], text, figures, periods)

    def _begin(self, elapsed_s: int) -> dict[str, Any]:
        shares = {
            name: dict.fromkeys(_SHARE, 0.0) | {"ran_out": False, "lacked_power": False}
            for name in self.units
        }
        event: dict[str, Any] = {"from_s": elapsed_s, "to_s": elapsed_s, "areas": shares}
        if self._unaided_at:
            event |= {"restored_s": None, "unaided_restored_s": None}
        self._count += 1
        if len(self._events) < _MOST_EVENTS:
            self._events.append(event)
        return event


def _capacity(share: Mapping[str, Any]) -> str:
    if share["ran_out"]:
        return "ran out"
    return "too few cars to deliver the power" if share["lacked_power"] else "enough"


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
    "restored_s": "Restored at, s",
    "unaided_restored_s": "Without V2G, s",
}
_SHARE = {"asked_kwh": "Asked, kWh", "delivered_kwh": "Delivered, kWh", "peak_kw": "Peak, kW"}
