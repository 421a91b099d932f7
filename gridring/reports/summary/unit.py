"""The base classes for summarising one unit, and all the units of one kind."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

from gridring.core.messages.history import HistoryRow
from gridring.data.trace import Row
from gridring.markets.service import ScoringSample, Verdict
from gridring.reports.summary.trace_cells import Cell
from gridring.simulation.plant.parking.car_park import Departure
from gridring.simulation.plant.scenario import Scenario
from gridring.site.topology.schema import Topology

LISTED_VIOLATIONS = 100
POWER_ROUNDING = 1e-3
"""The fraction of a rating that safety checks allow for rounding."""
AT_REST = 0.01
"""The fraction of a rating below which a unit counts as idle, and so implies no price."""

Judged = TypeVar("Judged")


Departures = Mapping[str, list[Departure]]


class TracedRun(NamedTuple):
    topology: Topology
    scenario: Scenario
    columns: Mapping[str, int]
    departures: Departures


class UnitSummary(Generic[Judged]):
    """The summary of one unit, built from the unit's trace columns one row at a time."""

    curves: ClassVar[tuple[str, ...]] = ()
    """The names of attributes that a chart can draw, in addition to the trace's columns."""
    soc_pct: float | None = None
    fuel_kw = energy_kwh = 0.0
    second: ScoringSample | None = None
    """The latest complete second, for the scorer of a unit that runs a service."""
    price_per_kwh: float | None = None
    """The lowest price that explains the unit's present output, under the dispatch rule `price`."""
    free_kw = 0.0
    """The output that PV, wind or a flexible load would have without a cap."""
    room_kw = 0.0, 0.0
    """The headroom that the unit is sure to have at short notice, as (down, up)."""

    @classmethod
    def of(cls, name: str, run: TracedRun) -> Self:
        raise NotImplementedError

    @classmethod
    def cells(cls, name: str, topology: Topology, past: Iterable[HistoryRow]) -> dict[str, Cell]:
        """Return a function for each of the unit's trace columns, to compute it from history rows.

        `past` has the unit's rows from the start of the reported span.
        """
        raise NotImplementedError

    def __init__(
        self,
        name: str,
        columns: Mapping[str, int],
        checkers: Mapping[str, Callable[[Judged], str | None]],
    ) -> None:
        self.power_kw = 0.0
        self.violations = 0
        self.listed: list[dict[str, Any]] = []
        self._name = name
        self._power_at = columns[f"{name}.power_kw"]
        self._checkers = list(checkers.items())
        self._broken: set[str] = set()

    def add(self, elapsed_s: int, utc_s: int, before: Row | None, row: Row) -> None:
        raise NotImplementedError

    def figures(self) -> dict[str, Any]:
        raise NotImplementedError

    def accounts(self) -> dict[str, float]:
        """Return the energies and costs that can be summed over the units of a kind."""
        return {}

    def _judge(self, elapsed_s: int, judged: Judged) -> None:
        """Run the safety checks. Consecutive seconds that break one rule count as one violation."""
        for rule, check in self._checkers:
            if (what := check(judged)) is None:
                self._broken.discard(rule)
            elif rule not in self._broken:
                self._broken.add(rule)
                self.violations += 1
                if len(self.listed) < LISTED_VIOLATIONS:
                    self.listed.append(
                        {"elapsed_s": elapsed_s, "unit": self._name, "rule": rule, "what": what}
                    )


class GroupSummary:
    """The summary of all units of a kind, built as `cls(topology, summaries by name, columns)`."""

    key: ClassVar[str]
    heading: ClassVar[str]
    table: ClassVar[tuple[str, str]]
    """The HTML id and the caption of the table that lists the verdict's periods."""
    template: ClassVar[str]
    """The template for the report's last section, which describes each unit of the group."""
    units: Mapping[str, UnitSummary[Any]]

    def observe(self, elapsed_s: int, utc_s: int, row: Row) -> None:
        """Add a trace row, after the units' own summaries have added it."""
        raise NotImplementedError

    def figures(self) -> dict[str, Any]:
        raise NotImplementedError

    def verdict(self) -> Verdict:
        raise NotImplementedError
