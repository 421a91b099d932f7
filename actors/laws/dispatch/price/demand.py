"""The load that a fleet must meet: the grid meter's import, and all that its units give.

Meter and units are not read at one instant. If that sum were taken as it comes, each move of a
battery would show as a change of load, and the fleet would chase itself. So the import is set
against every output that the units have lately had or been given, which bounds the load from both
sides. The estimate stays while it is within those bounds. A true step of load leaves them at once.
"""

import math

from actors.laws.dispatch.lately import Lately
from actors.laws.quantities import clamp

_MOVED = 0.01
"""Of the rating. A meter that stood still while the output moved this far shows an old value."""
_STUCK_S = 4.0
_CAUTION_S = 1.0


class Demand:
    def __init__(self, lag_s: float, rating_kw: float) -> None:
        self.is_stuck = False
        self._moved_kw = _MOVED * rating_kw
        self._stuck_s = _STUCK_S + lag_s
        self._outputs, self._misses = Lately(lag_s), Lately(lag_s)
        """What the units gave, and by how much that missed their plan."""
        self._estimate_kw: float | None = None
        self._import_kw = self._power_kw = math.nan
        """The meter's latest value, and the output when it first showed that."""
        self._believed_at_s = -math.inf

    def begin_afresh(self) -> None:
        """Other units count now, and the output of all the rest is load."""
        self._estimate_kw, self._power_kw = None, math.nan
        self._outputs.clear()
        self._misses.clear()

    def kw(
        self, import_kw: float, power_kw: float, planned_kw: float | None, now_s: float, leads: bool
    ) -> float:
        """A part of a fleet that `leads` has most of its rating.

        Any other moves slowly, as the rest may be answering the same meter.
        """
        planned_kw = power_kw if planned_kw is None else planned_kw
        self._outputs.add(power_kw, now_s)
        self._misses.add(power_kw - planned_kw, now_s)
        if import_kw != self._import_kw:
            self._import_kw, self._power_kw, self.is_stuck = import_kw, power_kw, False
        if self._estimate_kw is None:
            self._estimate_kw, self._power_kw = import_kw + power_kw, power_kw
        elif abs(power_kw - self._power_kw) > self._moved_kw:
            self.is_stuck |= now_s - self._believed_at_s > self._stuck_s
            return self._estimate_kw
        outputs_kw = (
            *(self._outputs.span() or ()),
            *(planned_kw + kw for kw in self._misses.span() or ()),
        )
        bounded_kw = clamp(
            self._estimate_kw, import_kw + min(outputs_kw), import_kw + max(outputs_kw)
        )
        step = 1.0 if leads else min(0.5, (now_s - self._believed_at_s) / _CAUTION_S)
        self._estimate_kw += step * (bounded_kw - self._estimate_kw)
        self._believed_at_s = now_s
        return self._estimate_kw
