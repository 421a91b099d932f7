"""Handles a device that keeps refusing setpoints, and so is left holding an old one.

The device is sent its safe fallback power. If it accepts that, the refused direction (charge or
discharge) is disabled for a time. If not, the device is stopped, if it has a stop sequence.
"""

import math

from gridring.core.actor import AlarmCondition, DeviceReply
from gridring.core.quantities import clamp

_FIRST_PROBATION_S, _LONGEST_PROBATION_S = 3.0, 600.0
_PROBATION_SHARE = 0.1
"""The wait before retrying a refused setpoint, as a fraction of how long refusals have lasted."""


class RefusedSetpoints:
    def __init__(self, timeout_s: float) -> None:
        self.owes_safe = False
        """Whether the next write must be the safe fallback power, whatever the setpoint is."""
        self.withdrawn: dict[bool, float] = {}
        """When to retry each direction that the device refused: True discharge, False charge."""
        self._timeout_s = timeout_s
        self._failing_since_s = self._safe_refused_since_s = math.inf
        self._suspect: bool | None = None
        self._refused_since_s: dict[bool, float] = {}
        self._why = ""
        self.whys: dict[bool, str] = {}
        """The device's error text for charge (False) or discharge (True), while it refuses that."""

    def observe(self, power_kw: float, is_safe: bool, reply: DeviceReply, now_s: float) -> None:
        if is_safe:
            self._observe_safe(reply, now_s)
        elif not reply.error:
            self._failing_since_s = self._safe_refused_since_s = math.inf
            if self.whys and power_kw:
                self.whys.pop(power_kw > 0, None)
                self._refused_since_s.pop(power_kw > 0, None)
        else:
            self._failing_since_s = min(self._failing_since_s, now_s)
            is_known = (power_kw > 0) in self.whys
            if is_known or now_s - self._failing_since_s >= self._timeout_s / 2:
                self.owes_safe = True
                self._suspect = power_kw > 0 if reply.is_refusal and power_kw else None
                self._why = reply.error

    def _observe_safe(self, reply: DeviceReply, now_s: float) -> None:
        suspect, self._suspect, self.owes_safe = self._suspect, None, False
        if reply.error:
            if reply.is_refusal:
                self._safe_refused_since_s = min(self._safe_refused_since_s, now_s)
            return
        self._failing_since_s = self._safe_refused_since_s = math.inf
        if suspect is not None:
            refused_s = now_s - self._refused_since_s.setdefault(suspect, now_s)
            self.withdrawn[suspect] = now_s + clamp(
                _PROBATION_SHARE * refused_s, _FIRST_PROBATION_S, _LONGEST_PROBATION_S
            )
            self.whys[suspect] = self._why

    def refuses_safe(self, now_s: float) -> bool:
        return now_s - self._safe_refused_since_s >= self._timeout_s

    def narrowed_kw(self, room_kw: tuple[float, float], now_s: float) -> tuple[float, float]:
        self.withdrawn = {
            way: until_s for way, until_s in self.withdrawn.items() if now_s < until_s
        }
        charge_kw, discharge_kw = room_kw
        return (
            0.0 if False in self.withdrawn else charge_kw,
            0.0 if True in self.withdrawn else discharge_kw,
        )

    def troubles(self) -> dict[str, AlarmCondition]:
        """Return an alarm for each direction (charge, discharge) that the device still refuses."""
        ways = {False: "charge", True: "discharge"}
        return {
            f"no {ways[way]}": AlarmCondition(
                f"the PCS refuses to {ways[way]}, so that direction is withdrawn, and retried at "
                f"intervals. It {why}",
                "critical",
            )
            for way, why in self.whys.items()
        }
