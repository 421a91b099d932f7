"""E-dReg's pause rule, which suspends the energy shift after extreme frequency."""

import math
from typing import Literal

from msgspec import Struct

from gridring.core.quantities import NotNegative, Positive, clamp


class PauseRule(Struct, frozen=True, forbid_unknown_fields=True):
    low_hz: Positive = 59.5
    high_hz: Positive = 60.5
    duration_s: NotNegative = 900.0
    applies_to: Literal["any", "opposing"] = "any"
    """With "opposing", low frequency pauses only charging and high frequency only discharging."""


NO_PAUSE = PauseRule(low_hz=0.0, high_hz=math.inf, duration_s=0.0)


class ShiftPause:
    """The timers that pause E-dReg's energy shift after extreme frequency."""

    def __init__(self, rule: PauseRule) -> None:
        self.rule = rule
        self._low_until_s = self._high_until_s = -math.inf
        self.ends_utc_s = (0.0, 0.0)
        """The UTC end times of the low- and high-frequency pauses, saved to survive a reboot."""

    def restore(self, ends_utc_s: tuple[float, float], now_s: float, utc_s: float) -> None:
        """Restore saved pauses, capped at the rule's duration in case the clock was set back."""
        self.ends_utc_s = ends_utc_s
        self._low_until_s, self._high_until_s = (
            now_s + clamp(end - utc_s, 0.0, self.rule.duration_s) for end in ends_utc_s
        )

    def observe(self, frequency_hz: float, now_s: float, utc_s: float) -> None:
        rule = self.rule
        if rule.low_hz < frequency_hz < rule.high_hz:
            return
        # The score counts whole seconds, so the pause runs from the start of this one.
        end_utc_s = math.floor(utc_s) + rule.duration_s
        until_s = now_s + (end_utc_s - utc_s)
        if frequency_hz <= rule.low_hz:
            self._low_until_s, self.ends_utc_s = until_s, (end_utc_s, self.ends_utc_s[1])
        else:
            self._high_until_s, self.ends_utc_s = until_s, (self.ends_utc_s[0], end_utc_s)

    def holds(self, shift_kw: float, now_s: float) -> bool:
        low, high = now_s < self._low_until_s, now_s < self._high_until_s
        if self.rule.applies_to == "any":
            return low or high
        return low if shift_kw < 0 else high
