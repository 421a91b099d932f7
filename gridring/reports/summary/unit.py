"""The base classes for summarising one unit, and all units of one kind, such as all generators."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from gridring.core.arrays import Flags
from gridring.core.messages.history import HistoryRow
from gridring.data.trace import Row
from gridring.data.trace_block import TracedSeconds
from gridring.markets.scorer import Verdict
from gridring.markets.scoring_block import ScoringBlock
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


class Breaches(NamedTuple):
    """The seconds of a block in which a safety rule was broken."""

    is_broken: Flags
    describe: Callable[[int], str]
    """A function that says what the unit did in the second with this index."""


class UnitSummary(Generic[Judged]):
    """The summary of one unit, built from the unit's trace columns by rows or by blocks."""

    curves: ClassVar[tuple[str, ...]] = ()
    """The names of attributes that a chart can draw, in addition to the trace's columns."""
    needs_rows: ClassVar[bool] = True
    """Whether `add` must be called even if nothing else reads the unit's state in each second."""
    soc_pct: float | None = None
    fuel_kw = energy_kwh = 0.0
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
        """Return {trace column: function that computes its values from a block of history}.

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

    def begin(self, row: Row) -> None:
        """Take the run's first row, which ends no second."""

    def add_seconds(self, seconds: TracedSeconds) -> ScoringBlock | None:
        """Add whole seconds to the summary. Return them for scoring if the unit has a service."""
        return None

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
                self._count_violation(elapsed_s, rule, what)

    def _judge_seconds(self, end_s: range, rules: Mapping[str, Breaches]) -> None:
        """Count the violations in consecutive seconds, as `_judge` would one by one."""
        starts: list[tuple[int, str]] = []
        for rule, (is_broken, _) in rules.items():
            was_broken = np.append(rule in self._broken, is_broken[:-1])
            starts += ((at, rule) for at in np.flatnonzero(is_broken & ~was_broken).tolist())
            (self._broken.add if is_broken[-1] else self._broken.discard)(rule)
        for at, rule in sorted(starts):
            self._count_violation(end_s[at], rule, rules[rule].describe(at))

    def _count_violation(self, elapsed_s: int, rule: str, what: str) -> None:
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
