"""Estimates the load that a fleet must meet: the grid import plus the output of its units.

The meter and the units are read at different instants, so in a plain sum each move of a battery
would look like a change of load. Instead, the import is added to the lowest and the highest recent
output or setpoint, which bounds the load. The estimate changes only when it falls outside those
bounds, as on a real load step. The window for "recent" is the meter's learnt delay.
"""

import math

from gridring.core.quantities import clamp
from gridring.dispatch.meter_response import MeterResponse
from gridring.dispatch.recent_range import RecentRange

_MOVED = 0.01
"""The output change, as a fraction of rating, after which an unchanged grid reading is stale."""
_STUCK_S, _STUCK_IF_SLOW_S = 4.0, 25.0
"""Seconds of unchanged readings before a grid meter is stuck, for a fast and a slow meter."""
_CAUTION_S = 1.0
_GLIMPSE_S = 0.15


class DemandEstimate:
    def __init__(self, lag_s: float, rating_kw: float) -> None:
        self.is_stuck = False
        self.meter = MeterResponse(lag_s, rating_kw)
        self._lag_s = lag_s
        self._moved_kw = _MOVED * rating_kw
        self._outputs, self._misses = RecentRange(lag_s), RecentRange(lag_s)
        self._estimate_kw: float | None = None
        self._import_kw = math.nan
        self._changed_at_s = self._believed_at_s = -math.inf
        self._is_waiting, self._patience_s = False, _STUCK_S
        self._bounds_kw: tuple[float, ...] = ()
        self._answered_kw = 0.0, 0.0
        """The range of fleet output that the grid meter's latest reading may correspond to."""

    def begin_afresh(self) -> None:
        """Discard the load estimate and its history, as when a unit joins or leaves the fleet."""
        self._estimate_kw, self._bounds_kw = None, ()
        self._outputs.clear()
        self._misses.clear()
        self.meter.begin_afresh()

    def kw(
        self,
        import_kw: float,
        power_kw: float,
        planned_kw: float | None,
        now_s: float,
        *,
        leads: bool,
        is_metered: bool,
        wary_of: int,
        is_beyond: bool,
    ) -> float:
        """Update and return the load estimate.

        If `leads` is false, the estimate moves slowly, as units outside this group may be reacting
        to the same meter. `is_metered` is false in an island. `wary_of` is 1 to protect the import
        limit against a meter that may be slow, -1 to protect the export limit, or 0. `is_beyond`
        says that the reading is beyond that limit.
        """
        meter = self.meter
        lowest_kw, highest_kw = self._outputs_kw(power_kw, planned_kw, now_s)
        if is_metered:
            meter.observe(
                import_kw, power_kw, now_s, 0.0 if planned_kw is None else planned_kw - power_kw
            )
        else:
            meter.begin_afresh()
        if is_metered and meter.is_slow:
            lowest_kw = min(lowest_kw, meter.span_kw[0])
            highest_kw = max(highest_kw, meter.span_kw[1])
        if is_metered and not meter.is_proven_quick:
            least_kw, most_kw = meter.widest_span_kw
            lowest_kw = min(lowest_kw, least_kw) if wary_of < 0 else lowest_kw
            highest_kw = max(highest_kw, most_kw) if wary_of > 0 else highest_kw
        if import_kw != self._import_kw or not is_metered:
            self._import_kw, self._changed_at_s, self.is_stuck = import_kw, now_s, False
        if self._estimate_kw is None:
            self._estimate_kw, self._changed_at_s = import_kw + power_kw, now_s
        still_s = now_s - self._changed_at_s
        may_be_old = self._lag_s <= still_s < 1.1 * meter.refresh_s
        if still_s < meter.lag_s and not may_be_old:
            self._answered_kw = lowest_kw, highest_kw
        elif abs(power_kw - clamp(power_kw, *self._answered_kw)) > self._moved_kw:
            self._await_the_meter(now_s)
            return self._estimate_kw
        elif may_be_old:
            lowest_kw, highest_kw = self._answered_kw
        self._is_waiting = False
        bounds_kw = import_kw + lowest_kw, import_kw + highest_kw
        # Two units that swap power may be read mid-swap, so also keep the last round's bounds.
        is_recent = now_s - self._believed_at_s < _GLIMPSE_S
        seen_kw, self._bounds_kw = (*bounds_kw, *self._bounds_kw * is_recent), bounds_kw
        bounded_kw = clamp(self._estimate_kw, min(seen_kw), max(seen_kw))
        # After a long poll, a quick meter has seen the last move, so an excess is no echo of it.
        if is_beyond and meter.is_proven_quick and now_s - self._believed_at_s > meter.lag_s:
            plain_kw = import_kw + power_kw
            bounded_kw = plain_kw if wary_of * (plain_kw - bounded_kw) > 0 else bounded_kw
        step = 1.0 if leads else min(0.5, (now_s - self._believed_at_s) / _CAUTION_S)
        self._estimate_kw += step * (bounded_kw - self._estimate_kw)
        self._believed_at_s = now_s
        return self._estimate_kw

    def unseen_kw(self, power_kw: float, now_s: float) -> float:
        """Return the change in fleet output that a slow grid meter has not shown yet."""
        is_late = self.meter.is_slow or now_s - self._changed_at_s > self._lag_s
        if not is_late or self._estimate_kw is None:
            return 0.0
        return power_kw + self._import_kw - self._estimate_kw

    def _await_the_meter(self, now_s: float) -> None:
        meter, waited_s = self.meter, now_s - self._believed_at_s
        if not self._is_waiting:
            is_quick = meter.is_proven_quick and meter.refresh_s < _STUCK_S / 2
            is_quick |= meter.is_noisy
            self._is_waiting, self._patience_s = True, _STUCK_S if is_quick else _STUCK_IF_SLOW_S
        if waited_s > _STUCK_S / 2:
            meter.note_stale_reading()
        self.is_stuck |= waited_s > self._patience_s

    def _outputs_kw(
        self, power_kw: float, planned_kw: float | None, now_s: float
    ) -> tuple[float, float]:
        """Return the range of recent fleet output, widened to cover the latest setpoints."""
        planned_kw = power_kw if planned_kw is None else planned_kw
        lowest_kw, highest_kw = self._outputs.add(power_kw, now_s)
        under_kw, over_kw = self._misses.add(power_kw - planned_kw, now_s)
        return min(lowest_kw, planned_kw + under_kw), max(highest_kw, planned_kw + over_kw)
