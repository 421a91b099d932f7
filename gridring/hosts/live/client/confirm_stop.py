"""Confirms a stop order by watching each unit until its output is near zero or is ramping down."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from gridring.core.messages.status import ActorState, NodeStatus
from gridring.core.messages.unit import NOT_YET, Authority, ControlState, PcsState, Reading
from gridring.hosts.access.site_directory import SiteDirectory, StoppedOutput, StopStatus

_LOOK_S = 0.1
_SLOW_CHARGERS_S = 10.0
_SPAN_S = 1.0
"""To count as ramping down, output must fall in two consecutive intervals of this length."""


class OutputSample(NamedTuple):
    at_s: float
    pcs_kw: float | None
    meter_kw: float | None
    unheld: tuple[str, ...] = ()
    """The EV chargers that are not yet paused, each as its name followed by the reason."""

    @property
    def size_kw(self) -> float:
        return abs((self.meter_kw if self.pcs_kw is None else self.pcs_kw) or 0.0)


def watch(
    directory: SiteDirectory,
    units: Iterable[str],
    wait_s: float,
    ask: Callable[[set[str]], Mapping[str, NodeStatus]],
) -> StopStatus:
    """Poll units after a stop order, and classify each as safe, ramping down or unsafe."""
    nodes = {unit: directory.actors[directory.heads[unit]].node for unit in units}
    began_s: dict[str, float] = {}
    measures: dict[str, list[OutputSample]] = {unit: [] for unit in nodes}
    safe, falling = [], {}
    deadline_s = time.monotonic() + wait_s
    while measures and time.monotonic() < deadline_s + _overtime_s(measures.values()):
        statuses = ask({nodes[unit] for unit in measures})
        for unit in [it for it in measures if nodes[it] in statuses]:
            status, rest = statuses[nodes[unit]], directory.rests.get(unit, StoppedOutput())
            since_s, seen = began_s.setdefault(unit, status.taken_at_s), measures[unit]
            measure = _measure(status, unit, directory.heads[unit], rest, since_s)
            if not measure or (seen and measure.at_s <= seen[-1].at_s):
                continue
            seen.append(measure)
            if is_safe(measure, rest):
                safe.append(unit)
                del measures[unit]
            elif is_falling(seen, rest):
                falling[unit] = round(measure.size_kw, 1)
                del measures[unit]
        time.sleep(_LOOK_S if measures else 0)
    unsafe = {unit: _why(seen) for unit, seen in measures.items()}
    return StopStatus([unit for unit in nodes if unit in safe], falling, unsafe)


def _overtime_s(measures: Iterable[Sequence[OutputSample]]) -> float:
    """Return the extra time to wait if an EV charger has not yet answered its pause command."""
    is_slow = any(NOT_YET in it for seen in measures if seen for it in seen[-1].unheld)
    return _SLOW_CHARGERS_S if is_slow else 0.0


def _measure(
    status: NodeStatus, unit: str, head: str, rest: StoppedOutput, since_s: float
) -> OutputSample | None:
    """Return a stopped unit's output from readings taken since `since_s`, or None if unknown."""
    states: dict[str, ActorState] = {
        it.name: it.state for it in status.actors if it.state and it.state.taken_at_s >= since_s
    }
    control, pcs, meter = (states.get(it) for it in (head, f"{unit}.pcs", f"{unit}.meter"))
    if not (isinstance(control, ControlState) and control.authority is Authority.STOP):
        return None
    pcs_kw = pcs.power_kw if isinstance(pcs, PcsState) else None
    meter_kw = meter.power_kw if isinstance(meter, Reading) and rest.meter_kw is not None else None
    # Wait up to 2 s for both the PCS and the meter, before trusting either alone.
    is_whole = (pcs or rest.pcs_kw is None) and (meter or rest.meter_kw is None)
    unheld = tuple(f"{it.name} {it.unheld}" for it in control.points() if it.unheld)
    is_unmeasured = pcs_kw is None and meter_kw is None and not unheld
    if is_unmeasured or not (is_whole or status.taken_at_s > since_s + 2):
        return None
    at_s = max(it.taken_at_s for it in (pcs, meter) if it) if pcs or meter else control.taken_at_s
    return OutputSample(at_s, pcs_kw, meter_kw, unheld)


def is_safe(measure: OutputSample, rest: StoppedOutput) -> bool:
    pairs = (measure.pcs_kw, rest.pcs_kw), (measure.meter_kw, rest.meter_kw)
    is_low = all(power_kw is None or abs(power_kw) <= (most_kw or 0) for power_kw, most_kw in pairs)
    return is_low and not measure.unheld


def is_falling(seen: Sequence[OutputSample], rest: StoppedOutput) -> bool:
    """Return whether a unit's output is ramping down fast enough, and is not levelling out.

    Return False if it will reach zero within `_SPAN_S`, so that the caller waits to confirm that.
    """
    points = [seen[-1]]
    for measure in reversed(seen):
        if len(points) < 3 and points[-1].at_s - measure.at_s >= _SPAN_S:
            points.append(measure)
    if len(points) < 3 or rest.fall_kw_per_s is None:
        return False
    last, middle, first = points
    earlier, later = (
        (began.size_kw - ended.size_kw) / (ended.at_s - began.at_s)
        for began, ended in ((first, middle), (middle, last))
    )
    is_steady = min(earlier, later) >= rest.fall_kw_per_s and later >= 0.7 * earlier
    return is_steady and last.size_kw > later * _SPAN_S


def _why(seen: Sequence[OutputSample]) -> str:
    if not seen:
        return "its output cannot be measured"
    shown = {"its device reports": seen[-1].pcs_kw, "its meter shows": seen[-1].meter_kw}
    powers = " and ".join(f"{who} {kw:z,.1f} kW" for who, kw in shown.items() if kw is not None)
    unheld = f"chargers not held: {'; '.join(seen[-1].unheld)}" if seen[-1].unheld else ""
    return ", with ".join(filter(None, (powers, unheld)))
