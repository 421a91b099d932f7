"""Calculates each generator's output from the bids of the units that are reachable."""

from collections.abc import Mapping, Sequence
from typing import Literal
from zoneinfo import ZoneInfo

from msgspec import Struct

from gridring.core.bid import EPSILON_KW, Allotment, Bid, OutputRange, without_shadows
from gridring.core.daily_windows import Window, by_quarter_kw, quarter_at
from gridring.core.engine import Engine
from gridring.dispatch.generators.load_estimate import UnmeteredLoad
from gridring.dispatch.generators.priority_and_band import (
    by_band,
    by_priority,
    place,
    respect_minimums,
)
from gridring.dispatch.generators.unit_commitment import UnitCommitment
from gridring.dispatch.membership import FleetMembership

Rule = Literal["priority", "band", "optimal"]


class GeneratorFleet(Struct, frozen=True, kw_only=True, tag=True):
    engines: dict[str, Engine]
    """The generators by name, in the order in which the rules take them."""
    rule: Rule
    priority: dict[str, tuple[str, ...]]
    import_kw: float | tuple[Window, ...]
    switch_after_s: float
    timezone: str

    @property
    def names(self) -> Sequence[str]:
        return list(self.engines)

    def dispatcher(self, settle_s: float) -> "GeneratorDispatcher":
        return GeneratorDispatcher(self, settle_s)

    def target_kw(self, utc_s: float) -> float:
        if not isinstance(self.import_kw, tuple):
            return self.import_kw
        return by_quarter_kw(self.import_kw)[quarter_at(utc_s, ZoneInfo(self.timezone))]


class GeneratorDispatcher:
    """The central dispatcher of a generator fleet. It needs no saved state after a failover."""

    price: float | None = None

    def __init__(self, fleet: GeneratorFleet, settle_s: float) -> None:
        self.demand_kw = 0.0
        """The total output that the latest dispatch required of the generators."""
        self.warning: str | None = None
        self._fleet = fleet
        self._roll = FleetMembership(fleet.engines, settle_s)
        self._rating_kw = sum(engine.power_kw for engine in fleet.engines.values())
        self._planned_kw: dict[str, float] = {}
        self._unmetered = UnmeteredLoad(self._rating_kw)
        self._commitment = UnitCommitment(fleet.switch_after_s)

    def plan(self, bids: Mapping[str, Bid], now_s: float, utc_s: float) -> dict[str, Allotment]:
        """Return each generator's output, or {} (no change) just after one joins or leaves."""
        fleet = self._fleet
        if not (names := self._roll.call(bids, now_s)):
            self._planned_kw = {name: kw for name, kw in self._planned_kw.items() if name in bids}
            return {}
        bids = without_shadows(bids, keeps_output=True)
        heard = [bids[name] for name in names]
        spans = [OutputRange.of(fleet.engines[name], bids[name]) for name in names]
        loads_kw = [bid.load_kw or 0.0 for bid in heard]
        part = sum(span.engine.power_kw for span in spans) / self._rating_kw
        demand_kw = sum(loads_kw) + self._unmetered_kw(heard, now_s) - part * fleet.target_kw(utc_s)
        if fleet.rule == "optimal":
            before_kw = [self._planned_kw.get(name, _present_kw(bids[name])) for name in names]
            outputs_kw = self._commitment.outputs_kw(spans, before_kw, demand_kw, now_s)
        else:
            if fleet.rule == "band":
                outputs_kw = by_band(spans, loads_kw, demand_kw)
            else:
                outputs_kw = by_priority(spans, loads_kw, demand_kw, self._helpers(names))
            respect_minimums(spans, outputs_kw, [bid.on for bid in heard])
        self.demand_kw, self._planned_kw = demand_kw, dict(zip(names, outputs_kw, strict=True))
        bridged_kw = _bridged(spans, heard, outputs_kw)
        return {name: (kw, 0.0) for name, kw in zip(names, bridged_kw, strict=True)}

    def _helpers(self, names: Sequence[str]) -> dict[int, list[int]]:
        places = {name: index for index, name in enumerate(names)}
        return {
            places[name]: [places[helper] for helper in helpers if helper in places]
            for name, helpers in self._fleet.priority.items()
            if name in places
        }

    def _unmetered_kw(self, bids: Sequence[Bid], now_s: float) -> float:
        imports_kw = [bid.import_kw for bid in bids if bid.import_kw is not None]
        powers_kw = [bid.power_kw for bid in bids if bid.power_kw is not None]
        is_whole = imports_kw and len(powers_kw) == len(self._fleet.engines)
        surplus_kw = sum(powers_kw) - sum(bid.load_kw or 0.0 for bid in bids)
        metered = [bid.load_kw is not None for bid in bids]
        found_kw = self._unmetered.kw(
            imports_kw[0] if is_whole else None, surplus_kw, metered, now_s
        )
        self.warning = self._unmetered.warning
        return found_kw


def _present_kw(bid: Bid) -> float:
    return max(bid.power_kw or 0.0, EPSILON_KW) if bid.on else 0.0


def _bridged(
    spans: Sequence[OutputRange], bids: Sequence[Bid], planned_kw: list[float]
) -> list[float]:
    """Return outputs in which running generators cover for any that are still starting."""
    present_kw = [bid.power_kw or 0.0 for bid in bids]
    live = [unit for unit, kw in enumerate(present_kw) if spans[unit].engine.is_producing(kw)]
    missing_kw = sum(planned_kw) - sum(planned_kw[unit] for unit in live)
    if missing_kw <= EPSILON_KW:
        return planned_kw
    outputs_kw = planned_kw.copy()
    for unit in live:
        span = spans[unit]
        if not planned_kw[unit] and bids[unit].on and missing_kw >= span.lowest_kw:
            outputs_kw[unit] = min(missing_kw, span.highest_kw)
            missing_kw -= outputs_kw[unit]
    place(spans, outputs_kw, (unit for unit in live if outputs_kw[unit]), missing_kw)
    return outputs_kw
