"""Estimates the load that a fleet must meet: the grid import plus the output of its units.

The meter and the units are read at different instants. In a plain sum, each move of a battery would
look like a change of load, and the fleet would chase itself. So the import is added to the lowest
and the highest recent output or setpoint, which bounds the load. The estimate changes only when it
leaves those bounds, as it does at once on a real load step. The length of "recent" is learnt from
the meter.
"""

import math

from gridring.core.quantities import clamp
from gridring.dispatch.meter_response import MeterResponse
from gridring.dispatch.recent_range import RecentRange

_MOVED = 0.01
"""The move in output, as a fraction of the rating, after which an unchanged reading is stale."""
_STUCK_S, _STUCK_IF_SLOW_S = 4.0, 25.0
"""How long a stale reading lasts before the meter counts as stuck: if proven quick, and if not."""
_CAUTION_S = 1.0
_GLIMPSE_S = 0.15


class DemandEstimate:
    def __init__(self, lag_s: float, rating_kw: float) -> None:
        self.is_stuck = False
        self.meter = MeterResponse(lag_s, rating_kw)
        self._lag_s = lag_s
        self._moved_kw = _MOVED * rating_kw
        self._outputs, self._misses = RecentRange(lag_s), RecentRange(lag_s)
        """The recent ranges of the units' output, and of that output minus the planned output."""
        self._estimate_kw: float | None = None
        self._import_kw = math.nan
        self._changed_at_s = self._believed_at_s = -math.inf
        self._is_waiting, self._patience_s = False, _STUCK_S
        self._bounds_kw: tuple[float, ...] = ()
        self._answered_kw = 0.0, 0.0
        """The range of outputs at which the meter's latest reading may have been taken."""

    def begin_afresh(self) -> None:
        """Reset the estimate, as when membership changes. Output of non-members counts as load."""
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
    ) -> float:
        """Update and return the load estimate.

        `leads` means that these units have most of the fleet's rating, or see a limit broken. If
        not, the estimate moves slowly, as other units may be responding to the same meter.
        `is_metered` is false in an island. `wary_of` names the import (1) or export (-1) limit at
        which to assume the slowest meter, until the meter is proven quick.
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
        step = 1.0 if leads else min(0.5, (now_s - self._believed_at_s) / _CAUTION_S)
        self._estimate_kw += step * (bounded_kw - self._estimate_kw)
        self._believed_at_s = now_s
        return self._estimate_kw

    def unseen_kw(self, power_kw: float, now_s: float) -> float:
        """Return the part of the units' latest moves that a slow meter has yet to show."""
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
        """Return the range of the units' recent output, and of what they may not have reported."""
        planned_kw = power_kw if planned_kw is None else planned_kw
        lowest_kw, highest_kw = self._outputs.add(power_kw, now_s)
        under_kw, over_kw = self._misses.add(power_kw - planned_kw, now_s)
        return min(lowest_kw, planned_kw + under_kw), max(highest_kw, planned_kw + over_kw)
