"""An operator's stop of a parking area.

Every car's cap goes to zero, and so does every charger's default, which holds with no link and no
actor. A session that goes on nonetheless is ended remotely. Each point that is not held is named.
"""

import math

from actors.parking.charging_point import Bay
from actors.parking.charging_points import Forecourt
from gridring.core.chargers import Remote, Switchable
from gridring.core.messages.unit import NOT_YET

_ANSWERS_S = 10.0
_FOLLOWS_S = 2.0
"""Power that is reported this long after a cap of zero was taken shows that it is ignored."""
_AGAIN_S = 15.0
_FLOWING = 0.05
"""Of the rating."""


class Halt:
    def __init__(self, chargers: Switchable | None, forecourt: Forecourt, now_s: float) -> None:
        self.unheld: dict[str, str] = {}
        self._chargers, self._forecourt = chargers, forecourt
        self._began_s = now_s
        self._zero_at_s: dict[Bay, float] = {}
        self._ended_at_s: dict[Bay, float] = {}
        self._refusals: dict[str, str] = {}

    def hear(self, remote: Remote) -> None:
        if not remote.starts:
            self._refusals[remote.point] = remote.refusal or ""

    def review(self, now_s: float) -> None:
        self.unheld = {}
        for name, bay in self._forecourt.bays.items():
            if not (why := self._why_unheld(bay, now_s)):
                self._refusals.pop(name, None)
                continue
            if refusal := self._refusals.get(name):
                why += f", and its session could not be ended: {refusal}"
            self.unheld[name] = why
            if self._chargers and self._must_be_ended(bay, now_s):
                self._ended_at_s[bay] = now_s
                self._chargers.switch(name, starts=False)

    def _why_unheld(self, bay: Bay, now_s: float) -> str | None:
        is_zero = bool(bay.command and not bay.command.power_kw and bay.commands.is_taken)
        if not is_zero:
            self._zero_at_s.pop(bay, None)
        if not bay.online:
            return None if bay.traits.is_barred and (is_zero or not bay.visit) else "is offline"
        trouble = bay.trouble(now_s) or ""
        if bay.visit and not is_zero:
            return trouble if bay.is_unruly(now_s) else f"{NOT_YET} its cap of zero"
        if bay.visit and self._flows(bay, now_s):
            return f"still draws {abs(bay.power_kw or 0):g} kW"
        # One that refuses its default is held by ending each session that begins.
        is_settled = bay.traits.is_barred or trouble.startswith("refuses") or not self._chargers
        return None if is_settled else f"{NOT_YET} its default of zero"

    def _flows(self, bay: Bay, now_s: float) -> bool:
        since_s = self._zero_at_s.setdefault(bay, now_s) + _FOLLOWS_S + bay.power_span_s
        return (
            bay.measured_at_s > since_s and abs(bay.power_kw or 0) > _FLOWING * bay.point.rating_kw
        )

    def _must_be_ended(self, bay: Bay, now_s: float) -> bool:
        if (
            not (bay.online and bay.visit)
            or now_s < self._ended_at_s.get(bay, -math.inf) + _AGAIN_S
        ):
            return False
        if bay.commands.is_taken:
            return bay in self._zero_at_s and self._flows(bay, now_s)
        waits_s = _ANSWERS_S + min(bay.traits.interval_s, _ANSWERS_S)
        return bay.is_unruly(now_s) or now_s - max(self._began_s, bay.commanded_at_s) > waits_s
