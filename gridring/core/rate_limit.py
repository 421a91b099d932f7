"""The token bucket behind every rate limit."""

import math


def refilled(tokens: float, elapsed_s: float, interval_s: float, burst: float) -> float:
    return min(burst, tokens + elapsed_s / interval_s)


class TokenBucket:
    """A token bucket that starts full. Each call passes in the time and the refill interval."""

    def __init__(self, burst: float, most_debt: float = math.inf) -> None:
        self._burst = self._tokens = burst
        self._most_debt = most_debt
        self._spent_at_s = -math.inf

    def has_one(self, now_s: float, interval_s: float, gap_s: float = 0.0) -> bool:
        """Return whether a token is available, and the last was spent at least `gap_s` ago."""
        return now_s - self._spent_at_s >= 0.98 * gap_s and self._left(now_s, interval_s) >= 1

    def spend(self, now_s: float, interval_s: float, count: float = 1.0) -> float:
        """Take `count` tokens, even into debt. Return the seconds until refills clear the debt."""
        self._tokens = max(-self._most_debt, self._left(now_s, interval_s) - count)
        self._spent_at_s = now_s
        return max(0.0, -self._tokens * interval_s)

    def _left(self, now_s: float, interval_s: float) -> float:
        return refilled(self._tokens, now_s - self._spent_at_s, interval_s, self._burst)
