"""Everything that is said about a run, computed from the rows of its trace as they come."""

from collections.abc import Sequence
from typing import Any

from actors.config.schema import Topology
from actors.series.trace import Row
from actors.studies.fleet_summary import FleetSummary
from actors.studies.unit_summary import LISTED_VIOLATIONS, BatterySummary, GeneratorSummary

FUEL = "fuel_kw"


class Summary:
    def __init__(self, topology: Topology, columns: Sequence[str], start_utc_s: int) -> None:
        at = {name: index for index, name in enumerate(columns)}
        self.batteries = {
            name: BatterySummary(name, unit, topology, at)
            for name, unit in topology.batteries.items()
        }
        self.generators = {
            name: GeneratorSummary(name, unit, at) for name, unit in topology.generators.items()
        }
        self.units: dict[str, BatterySummary | GeneratorSummary] = self.batteries | self.generators
        self.fleet = FleetSummary(topology, self.generators, at) if self.generators else None
        self.curves = [*columns, FUEL]
        """The trace's columns, and what is worked out from them each second."""
        for name, unit in self.units.items():
            self.curves += [f"{name}.{curve}" for curve in unit.curves]
        self.duration_s = 0
        self.latest: Row = []
        self._start_utc_s = start_utc_s

    def add(self, elapsed_s: int, row: Row) -> None:
        utc_s = self._start_utc_s + elapsed_s
        for unit in self.units.values():
            unit.add(elapsed_s, utc_s, self.latest or None, row)
        if self.fleet:
            self.fleet.add(elapsed_s, utc_s, row)
        self.latest, self.duration_s = row, elapsed_s + 1

    def values(self) -> Row:
        """The latest value of each of `curves`."""
        values = [*self.latest, self.fleet.fuel_kw if self.fleet else None]
        for unit in self.units.values():
            values += unit.latest or [None] * len(unit.curves)
        return values

    def figures(self) -> dict[str, Any]:
        listed = [violation for unit in self.units.values() for violation in unit.listed]
        return {
            "duration_s": self.duration_s,
            "violations": sum(unit.violations for unit in self.units.values()),
            "first_violations": sorted(listed, key=lambda v: v["elapsed_s"])[:LISTED_VIOLATIONS],
            "units": {name: unit.figures() for name, unit in self.units.items()},
            **({"fleet": self.fleet.figures()} if self.fleet else {}),
        }
