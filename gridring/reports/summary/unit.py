"""The base classes for summarising one unit, and all units of one kind, such as all generators."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

from gridring.core.messages.history import HistoryRow
from gridring.data.trace import Row
from gridring.markets.scoring import ScoringSample, Verdict
from gridring.reports.summary.trace_cells import Cell
from gridring.simulation.plant.parking.car_park import Departure
from gridring.simulation.plant.scenario import Scenario
from gridring.site.topology.schema import Topology

LISTED_VIOLATIONS = 100
POWER_ROUNDING = 1e-3
"""The rounding error that safety checks allow, as a fraction of rated power."""
AT_REST = 0.01
"""The fraction of rated power below which a unit counts as idle."""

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
    """The unit's data for the latest second, used to score its performance in a market service."""
    price_per_kwh: float | None = None
    """The lowest energy price at which economic dispatch would give the unit's present output."""
    free_kw = 0.0
    """The power that PV, wind or a flexible load would have without curtailment or shedding."""
    room_kw = 0.0, 0.0
    """The headroom that the unit is sure to have at short notice, as (down, up)."""

    @classmethod
    def of(cls, name: str, run: TracedRun) -> Self:
        raise NotImplementedError

    @classmethod
    def cells(cls, name: str, topology: Topology, past: Iterable[HistoryRow]) -> dict[str, Cell]:
        """Return {trace column: function that computes its value from one second of history}.

        `past` has the unit's history rows from the start of the reported period.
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
        """Return the unit's energy and cost totals, to be summed with those of similar units."""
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
    """The base class for a combined summary of all units of one kind, such as all generators."""

    key: ClassVar[str]
    heading: ClassVar[str]
    table: ClassVar[tuple[str, str]]
    """The HTML id and the caption of the report's table of this group's events or periods."""
    template: ClassVar[str]
    """The template for the report's last section, which describes each unit of the group."""
    units: Mapping[str, UnitSummary[Any]]

    def observe(self, elapsed_s: int, utc_s: int, row: Row) -> None:
        """Add a trace row to the totals. Call this after updating each unit's summary."""
        raise NotImplementedError

    def figures(self) -> dict[str, Any]:
        raise NotImplementedError

    def verdict(self) -> Verdict:
        raise NotImplementedError
