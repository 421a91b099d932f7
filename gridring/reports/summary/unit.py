"""What a report needs of one unit, and of all the units of a kind, whatever that kind is."""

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
"""Of a rating."""
AT_REST = 0.01
"""Of a rating. Less than this tells nothing of a price."""

Judged = TypeVar("Judged")


Departures = Mapping[str, list[Departure]]


class TracedRun(NamedTuple):
    """The run that is summed up."""

    topology: Topology
    scenario: Scenario
    columns: Mapping[str, int]
    """The place of each in a row."""
    departures: Departures


class UnitSummary(Generic[Judged]):
    """It is worked out from the unit's columns of the trace, a row at a time."""

    curves: ClassVar[tuple[str, ...]] = ()
    """Attributes that a chart can draw, beside the trace's columns."""
    soc_pct: float | None = None
    fuel_kw = energy_kwh = 0.0
    second: ScoringSample | None = None
    """The latest whole one, for the scorer of a unit that runs a service."""
    price_per_kwh: float | None = None
    """Under the rule `price`: the least price at which it would do what it does in this second."""
    free_kw = 0.0
    """The output with no cap, of a unit that runs by itself."""
    room_kw = 0.0, 0.0
    """How far it could surely lower its output within a moment, and how far raise it."""

    @classmethod
    def of(cls, name: str, run: TracedRun) -> Self:
        raise NotImplementedError

    @classmethod
    def cells(cls, name: str, topology: Topology, past: Iterable[HistoryRow]) -> dict[str, Cell]:
        """Its columns, by quantity, from a history. `past` has its rows from the span's start."""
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
        """Its entry under `units` of the summary."""
        raise NotImplementedError

    def accounts(self) -> dict[str, float]:
        """What adds up among the units of a kind: energies, and money."""
        return {}

    def _judge(self, elapsed_s: int, judged: Judged) -> None:
        """Seconds in a row that break one rule are one violation."""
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
    """All the units of one kind. It is built as `cls(topology, summaries by name, columns)`."""

    key: ClassVar[str]
    """Of its figures in the summary."""
    heading: ClassVar[str]
    table: ClassVar[tuple[str, str]]
    """The id and the caption of the table of its verdict's periods."""
    template: ClassVar[str]
    """Of the end of the report, which tells of its `units` one by one."""
    units: Mapping[str, UnitSummary[Any]]

    def observe(self, elapsed_s: int, utc_s: int, row: Row) -> None:
        """It is called after the units have had the row."""
        raise NotImplementedError

    def figures(self) -> dict[str, Any]:
        raise NotImplementedError

    def verdict(self) -> Verdict:
        raise NotImplementedError
