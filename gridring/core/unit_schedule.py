"""A unit's power schedules, one from each dispatch plan. Where two overlap, the newer wins.

Schedules only accumulate, so they may arrive in any order and from any coordinator.
"""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import pairwise
from operator import attrgetter

from msgspec import Struct

from gridring.core.quantities import Real

PlanVersion = tuple[bool, Real]
"""A plan's precedence: whether an operator gave it (not the topology file), then its issue time."""

MOST_PARTS = 8
_start = attrgetter("start_utc_s")


class PeakEnergy(Struct, frozen=True, array_like=True):
    """How much of a battery's planned energy it needs, to hold a peak that lies ahead."""

    spare_kwh: tuple[Real, Real]
    """How far it may be below its planned energy, at the start and at the end of a step."""
    until_utc_s: Real
    """When that peak would leave it empty."""


class ScheduleStep(Struct, frozen=True, array_like=True):
    start_utc_s: Real
    end_utc_s: Real
    base_kw: Real
    regulation_kw: Real
    stored_kwh: Real | None = None
    """The energy that a battery should hold at `end_utc_s`."""
    worth_per_kwh: Real | None = None
    """What one more kWh in a battery would save the site, by the plan."""
    peak_energy: PeakEnergy | None = None
    kept_kwh: Real | None = None
    """The energy that a battery should keep for peaks that may come, and not trade."""


class UnitSchedule(Struct, frozen=True):
    issue: PlanVersion
    steps: tuple[ScheduleStep, ...]


Timetable = tuple[UnitSchedule, ...]
"""A unit's schedules, newest first."""


def step_at(timetable: Timetable, utc_s: float) -> ScheduleStep | None:
    for part in timetable:
        at = bisect_right(part.steps, utc_s, key=_start)
        if at and utc_s < part.steps[at - 1].end_utc_s:
            return part.steps[at - 1]
    return None


def stored_kwh_at(steps: Sequence[ScheduleStep], utc_s: float) -> float | None:
    """Interpolate a battery's planned stored energy at `utc_s`. None during the first interval."""
    for before, step in pairwise(steps):
        is_now = step.start_utc_s <= utc_s < step.end_utc_s
        if is_now and before.stored_kwh is not None and step.stored_kwh is not None:
            passed = (utc_s - step.start_utc_s) / (step.end_utc_s - step.start_utc_s)
            return before.stored_kwh + passed * (step.stored_kwh - before.stored_kwh)
    return None


def upcoming(timetable: Timetable, utc_s: float, count: int) -> tuple[ScheduleStep, ...]:
    step = step_at(timetable, utc_s) if count else None
    return (step, *upcoming(timetable, step.end_utc_s, count - 1)) if step else ()


def joined(timetable: Timetable, parts: Iterable[UnitSchedule], utc_s: float) -> Timetable:
    """Add to a unit's schedules. Expired ones are kept for a day, in case the clock is wrong."""
    every = {part.issue: part for part in (*parts, *timetable) if part.steps}
    kept = [part for part in every.values() if part.steps[-1].end_utc_s > utc_s - 86_400]
    return tuple(sorted(kept, key=lambda part: part.issue, reverse=True)[:MOST_PARTS])
