"""Everything that is said about a run, computed from the rows of its trace as they come."""

from collections.abc import Mapping, Sequence
from typing import Any

from actors.config.schema import PORTFOLIO, Topology
from actors.laws.pjm.score import RegulationScorer
from actors.laws.service import Verdict
from actors.plant.car_park import Departure
from actors.plant.scenario import Scenario
from actors.reports.award_summary import AwardSummary
from actors.reports.kinds.area import AreaSummary
from actors.reports.kinds.areas import SupportSummary
from actors.reports.kinds.battery import BatterySummary
from actors.reports.kinds.generator import GeneratorSummary
from actors.reports.kinds.generators import FleetSummary
from actors.reports.settlement import Settlement
from actors.reports.unit_summary import LISTED_VIOLATIONS
from actors.series.trace import Row

FUEL = "fuel_kw"

Departures = Mapping[str, list[Departure]]


class Summary:
    def __init__(
        self, topology: Topology, scenario: Scenario, columns: Sequence[str], departures: Departures
    ) -> None:
        zone = topology.site.zone
        at = {name: index for index, name in enumerate(columns)}
        self.batteries = {
            name: BatterySummary(name, unit, topology, at, is_real=not scenario.realism)
            for name, unit in topology.batteries.items()
        }
        self.generators = {
            name: GeneratorSummary(name, unit, at) for name, unit in topology.generators.items()
        }
        self.areas = {
            name: AreaSummary(name, area, at, departures[name], scenario.forecasts[name], zone)
            for name, area in topology.areas.items()
        }
        self.units: dict[str, BatterySummary | GeneratorSummary | AreaSummary] = {
            **self.batteries,
            **self.generators,
            **self.areas,
        }
        self.support = SupportSummary(topology, self.areas, at) if self.areas else None
        self.fleet = FleetSummary(topology, self.generators, at) if self.generators else None
        self.curves = [*columns, FUEL]
        """The trace's columns, and what is worked out from them each second."""
        self.awards: dict[str, AwardSummary] = {}
        self._award_of: dict[str, str] = {}
        members = topology.members
        for name, (service, unit) in topology.services().items():
            label = self._award_of[name] = PORTFOLIO if name in members else name
            if label not in self.awards:
                sharing = [self.batteries[it] for it in (members if name in members else [name])]
                self.awards[label] = AwardSummary(service, unit, sharing)
                self.curves += [f"{label}.{curve}" for curve in self.awards[label].curves]
        self.curves += [f"{name}.efficiency_pct" for name in self.generators]
        scorers = {
            n: a.scorer for n, a in self.awards.items() if isinstance(a.scorer, RegulationScorer)
        }
        self.settlement = scenario.sheet and Settlement(topology, scenario.sheet, at, scorers)
        self.duration_s = 0
        self.latest: Row = []
        self._start_utc_s = scenario.start_utc_s

    def add(self, elapsed_s: int, row: Row) -> None:
        utc_s = self._start_utc_s + elapsed_s
        for unit in self.units.values():
            unit.add(elapsed_s, utc_s, self.latest or None, row)
        for award in self.awards.values():
            award.add()
        if self.fleet:
            self.fleet.add(elapsed_s, utc_s, row)
        if self.support:
            self.support.add(elapsed_s, row)
        if self.settlement and self.latest:
            self.settlement.add(utc_s, self.latest, row)
        self.latest, self.duration_s = row, elapsed_s + 1

    def values(self) -> Row:
        """The latest value of each of `curves`."""
        values = [*self.latest, self.fleet.fuel_kw if self.fleet else None]
        for award in self.awards.values():
            values += award.latest or [None] * len(award.curves)
        if self.fleet:
            values += [unit.efficiency_pct for unit in self.generators.values()]
        return values

    def verdicts(self) -> dict[str, Verdict]:
        """On the units that have no award of their own, by the heading of each kind."""
        kinds = {"Plan": self.settlement, "Generators": self.fleet, "Parking areas": self.support}
        return {heading: kind.verdict() for heading, kind in kinds.items() if kind}

    def figures(self) -> dict[str, Any]:
        listed = [violation for unit in self.units.values() for violation in unit.listed]
        scores = {
            label: {"service": award.kind, "score": award.scorer.score()}
            for label, award in self.awards.items()
        }
        for name, planned in self.settlement.units.items() if self.settlement else ():
            scores.setdefault(name, {"service": "plan", "score": planned.scorer.score()})
        units = {
            name: unit.figures() | scores.get(self._award_of.get(name, name), {})
            for name, unit in self.units.items()
        }
        return {
            "duration_s": self.duration_s,
            "violations": sum(unit.violations for unit in self.units.values()),
            "first_violations": sorted(listed, key=lambda v: v["elapsed_s"])[:LISTED_VIOLATIONS],
            "units": units,
            **({PORTFOLIO: scores[PORTFOLIO]} if PORTFOLIO in scores.keys() - units else {}),
            **({"fleet": self.fleet.figures()} if self.fleet else {}),
            **({"support": self.support.figures()} if self.support else {}),
            **({"plan": self.settlement.figures()} if self.settlement else {}),
        }
