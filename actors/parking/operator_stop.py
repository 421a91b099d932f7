"""Enforces an operator's stop of a parking area.

Each car's power cap is set to zero, as is each charger's default cap, which holds even offline. A
session that still draws power is ended remotely. Chargers that cannot be stopped are reported.
"""

import math

from actors.parking.charging_point import ChargingPoint
from actors.parking.charging_points import ChargingPoints
from gridring.core.chargers import RemoteSessionResult, Switchable
from gridring.core.messages.unit import NOT_YET

_ANSWERS_S = 10.0
_FOLLOWS_S = 2.0
"""How long a charger has to stop drawing power after it accepts a power cap of zero."""
_AGAIN_S = 15.0
_FLOWING = 0.05
"""The fraction of the rating above which a charger counts as drawing power."""


class OperatorStop:
    def __init__(
        self, chargers: Switchable | None, charging_points: ChargingPoints, now_s: float
    ) -> None:
        self.unheld: dict[str, str] = {}
        self._chargers, self._charging_points = chargers, charging_points
        self._began_s = now_s
        self._zero_at_s: dict[ChargingPoint, float] = {}
        self._ended_at_s: dict[ChargingPoint, float] = {}
        self._refusals: dict[str, str] = {}

    def hear(self, remote: RemoteSessionResult) -> None:
        if not remote.starts:
            self._refusals[remote.point] = remote.refusal or ""

    def review(self, now_s: float) -> None:
        self.unheld = {}
        for name, charging_point in self._charging_points.points_by_name.items():
            if not (why := self._why_unheld(charging_point, now_s)):
                self._refusals.pop(name, None)
                continue
            if refusal := self._refusals.get(name):
                why += f", and its session could not be ended: {refusal}"
            self.unheld[name] = why
            if self._chargers and self._must_be_ended(charging_point, now_s):
                self._ended_at_s[charging_point] = now_s
                self._chargers.switch(name, starts=False)

    def _why_unheld(self, charging_point: ChargingPoint, now_s: float) -> str | None:
        is_zero = bool(
            charging_point.command
            and not charging_point.command.power_kw
            and charging_point.commands.is_taken
        )
        if not is_zero:
            self._zero_at_s.pop(charging_point, None)
        if not charging_point.online:
            return (
                None
                if charging_point.traits.is_barred and (is_zero or not charging_point.visit)
                else "is offline"
            )
        trouble = charging_point.trouble(now_s) or ""
        if charging_point.visit and not is_zero:
            return trouble if charging_point.is_disobedient(now_s) else f"{NOT_YET} its cap of zero"
        if charging_point.visit and self._flows(charging_point, now_s):
            return f"still draws {abs(charging_point.power_kw or 0):g} kW"
        # A charger that refuses its default is held by ending each session that begins.
        is_settled = (
            charging_point.traits.is_barred or trouble.startswith("refuses") or not self._chargers
        )
        return None if is_settled else f"{NOT_YET} its default of zero"

    def _flows(self, charging_point: ChargingPoint, now_s: float) -> bool:
        since_s = (
            self._zero_at_s.setdefault(charging_point, now_s)
            + _FOLLOWS_S
            + charging_point.power_span_s
        )
        return (
            charging_point.measured_at_s > since_s
            and abs(charging_point.power_kw or 0) > _FLOWING * charging_point.point.rating_kw
        )

    def _must_be_ended(self, charging_point: ChargingPoint, now_s: float) -> bool:
        if (
            not (charging_point.online and charging_point.visit)
            or now_s < self._ended_at_s.get(charging_point, -math.inf) + _AGAIN_S
        ):
            return False
        if charging_point.commands.is_taken:
            return charging_point in self._zero_at_s and self._flows(charging_point, now_s)
        waits_s = _ANSWERS_S + min(charging_point.traits.interval_s, _ANSWERS_S)
        return (
            charging_point.is_disobedient(now_s)
            or now_s - max(self._began_s, charging_point.commanded_at_s) > waits_s
        )
