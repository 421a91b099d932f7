"""A generator's minimum up and down times, counted from its observed starts and stops."""

import math

import msgspec
from msgspec import Struct

from gridring.core.quantities import clamp
from gridring.markets.law import Memory


class _Remembered(Struct, frozen=True, omit_defaults=True):
    producing: bool | None = None
    since_utc_s: float = 0.0
    starts_utc_s: float | None = None
    """When a commanded start is due to produce power."""


class RunTimes:
    """Tracks a genset's minimum up and down times, and saves them in UTC to survive a reboot."""

    def __init__(self, min_up_s: float, min_down_s: float) -> None:
        self.memory: Memory = {}
        self._holds_s = {True: min_up_s, False: min_down_s}
        self._producing: bool | None = None
        self._free_at_s, self._may_have_run = -math.inf, False

    def restore(self, memory: Memory, now_s: float, utc_s: float) -> None:
        saved = msgspec.convert(memory, _Remembered)
        self.memory, self._producing = memory, saved.producing
        if saved.starts_utc_s is not None and saved.starts_utc_s < utc_s:
            self._producing = None  # The genset may have started and stopped unseen.
            self._may_have_run = True
        elif saved.producing is not None:
            hold_s = self._holds_s[saved.producing]
            self._free_at_s = now_s + clamp(saved.since_utc_s + hold_s - utc_s, 0.0, hold_s)

    def observe(self, producing: bool, now_s: float, utc_s: float) -> None:
        if producing == self._producing:
            return
        # With no saved state, assume that a stopped genset has had its minimum down time.
        known = self._producing is not None or producing or self._may_have_run
        self._producing = producing
        self._free_at_s = now_s + self._holds_s[producing] if known else -math.inf
        if any(self._holds_s.values()):
            self.memory = msgspec.to_builtins(_Remembered(producing, utc_s if known else 0.0))

    def expect(self, starts_utc_s: float | None) -> None:
        """Record when a stopped genset is due to start, or None if no start is commanded."""
        is_due = starts_utc_s is not None and not self._producing and self._holds_s[False] > 0
        if is_due != ("starts_utc_s" in self.memory):
            kept = {key: it for key, it in self.memory.items() if key != "starts_utc_s"}
            self.memory = kept | ({"starts_utc_s": starts_utc_s} if is_due else {})

    def must_run(self, now_s: float) -> bool:
        return bool(self._producing) and now_s < self._free_at_s

    def must_rest(self, now_s: float) -> bool:
        return not self._producing and now_s < self._free_at_s
