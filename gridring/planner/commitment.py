"""The constraints that switch converters on and off, with their run times and their ramps.

Each constraint also holds for the sum of like converters, so a group can stand in for them.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gridring.core.arrays import Floats
from gridring.planner.schema import Converter
from gridring.planner.solver import Program, Term, Variables

_TOLERANCE = 1e-7


class Commitment(NamedTuple):
    """How many of a group's converters are on, start and stop in each step."""

    on: Variables
    was_on: Variables
    starts: Variables
    stops: Variables


def commit(
    program: Program, units: Sequence[Converter], hours: Floats, start_cost: float
) -> Commitment:
    """Add the on/off state of converters that differ only in their run times and first state."""
    steps, count, begins_h = len(hours), len(units), np.cumsum(hours) - hours
    if not units[0].switches:
        on, never = program.variables(steps, count, count), program.variables(steps, 0, 0)
        return Commitment(on, on, never, never)
    fewest, most = np.zeros((2, steps + 1))
    for unit in units:
        holds_h = unit.min_up_h if (was_on := unit.start_mw > 0) else unit.min_down_h
        is_held = np.append(True, begins_h + unit.since_h < holds_h - _TOLERANCE)
        fewest, most = fewest + (is_held & was_on), most + (~is_held | was_on)
    on = program.variables(steps + 1, fewest, most, whole=True)
    starts, stops = (
        program.variables(steps, 0, count, start_cost),
        program.variables(steps, 0, count),
    )
    program.require([(1, on[1:]), (-1, on[:-1]), (-1, starts), (1, stops)], 0, 0)
    up_h, down_h = min(it.min_up_h for it in units), min(it.min_down_h for it in units)
    for changes, lasts_h, sign in ((starts, up_h, -1), (stops, down_h, 1)):
        lately = ((binds, np.roll(changes, back)) for back, binds in _within(begins_h, lasts_h))
        program.require([(sign, on[1:]), *lately], highest=max(sign, 0) * count)
    return Commitment(on[1:], on[:-1], starts, stops)


def _within(begins_h: Floats, span_h: float) -> Iterator[tuple[int, Floats]]:
    """Yield each count of steps back from 0, with a 1 for each step that began within `span_h` of
    the step so many before it."""
    yield 0, np.ones(len(begins_h))
    for back in range(1, len(begins_h)):
        since_h = begins_h - np.roll(begins_h, back)
        if not (binds := (since_h > 0) & (since_h < span_h - _TOLERANCE)).any():
            return
        yield back, binds.astype(np.float64)


def limit_ramps(
    program: Program,
    units: Sequence[Converter],
    hours: Floats,
    state: Commitment,
    power: Variables,
    offer: tuple[Variables, float] | None,
) -> None:
    """Limit how fast converters move. `offer` is their regulation, and the most that each offers.

    However short a step is, a converter can jump between off and its minimum output in it.
    """
    unit, start_mw = units[0], sum(it.start_mw for it in units)
    assert unit.ramp_mw_per_h
    before = np.append(program.variables(1, start_mw, start_mw), power[:-1])
    ramp_mw, (on, was_on, starts, stops) = unit.ramp_mw_per_h * hours, state
    more_mw = np.maximum(unit.min_mw - ramp_mw, 0)
    # A converter may enter the plan below its minimum.
    least_mw = np.full(len(hours), unit.min_mw)
    least_mw[0] = min([unit.min_mw, *(it.start_mw for it in units if it.start_mw)])
    rises: list[Term] = [(1, power), (-1, before), (-ramp_mw, on), (-more_mw, starts)]
    falls: list[Term] = [(1, before), (-1, power), (-ramp_mw, was_on), (-more_mw, stops)]
    program.require([*rises, (least_mw, stops)], highest=0)
    program.require([*falls, (unit.min_mw, starts)], highest=0)
    if not unit.switches:
        return
    # These follow from the ramps for whole converters, and spare the solver most of its search.
    for reaches in _reaches(units, hours, state):
        _limit_by_reach(program, on, reaches, power, 0.0, unit.max_mw)
        if offer:
            most_mw = min(offer[1], (unit.max_mw - unit.min_mw) / 2)
            _limit_by_reach(program, on, reaches, offer[0], unit.min_mw, most_mw)


_Reaches = list[tuple[Floats, Variables]]
"""Starts or stops near each step, each with the highest output that it leaves in that step."""


def _reaches(units: Sequence[Converter], hours: Floats, state: Commitment) -> list[_Reaches]:
    """Return the starts before each step, and the stops after it, that imply running in it."""
    ramp_mw_per_h = units[0].ramp_mw_per_h or 0.0
    ends_h = np.cumsum(hours)
    jump_mw, ramped_mw = np.maximum(ramp_mw_per_h * hours, units[0].min_mw), ramp_mw_per_h * ends_h
    after_starts, before_stops = _Reaches(), _Reaches()
    for back, binds in _within(ends_h - hours, min(it.min_up_h for it in units)):
        reach_mw = np.where(binds, ramped_mw + np.roll(jump_mw - ramped_mw, back), np.inf)
        after_starts.append((reach_mw, np.roll(state.starts, back)))
        # This is for the step of the stop, and is then moved to the step `back + 1` before it.
        between_mw = np.roll(ramped_mw, 1) - np.roll(ramped_mw, back + 1)
        left_mw = np.where(binds * (np.arange(len(hours)) > back), jump_mw + between_mw, np.inf)
        before_stops.append((np.roll(left_mw, -back - 1), np.roll(state.stops, -back - 1)))
    return [after_starts, before_stops]


def _limit_by_reach(
    program: Program,
    on: Variables,
    reaches: _Reaches,
    limited: Variables,
    above_mw: float,
    most_mw: float,
) -> None:
    """Keep `limited` within `most_mw` a converter, and within its reach less `above_mw`."""
    lost = ((np.maximum(most_mw + above_mw - reach_mw, 0), it) for reach_mw, it in reaches)
    terms: list[Term] = [(lost_mw, it) for lost_mw, it in lost if lost_mw.any()]
    program.require([(1, limited), (-most_mw, on), *terms], highest=0)
