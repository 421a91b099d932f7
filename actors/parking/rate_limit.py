"""How often a charger may be told something new."""

import math


class Allowance:
    """It gains one change each `interval_s`, and can save up to `most`."""

    def __init__(self, most: float) -> None:
        self._most = self._saved = most
        self._spent_at_s = -math.inf

    def has_one(self, now_s: float, interval_s: float, gap_s: float = 0.0) -> bool:
        """No two changes are closer than `gap_s`, whatever is saved."""
        return now_s - self._spent_at_s >= 0.98 * gap_s and self._left(now_s, interval_s) >= 1

    def spend(self, now_s: float, interval_s: float) -> None:
        """A change that cannot wait is made on credit."""
        self._saved, self._spent_at_s = max(-self._most, self._left(now_s, interval_s) - 1), now_s

    def _left(self, now_s: float, interval_s: float) -> float:
        return min(self._most, self._saved + (now_s - self._spent_at_s) / interval_s)
