"""A limit that a device gives, by the rule that doubt narrows."""

import math
from collections.abc import Mapping

_IMPLAUSIBLE_RATINGS = 100


class Limit:
    """One that cannot be read keeps its last value for a timeout, and is then zero."""

    def __init__(self, point: str, rating_kw: float, timeout_s: float) -> None:
        self.point = point
        self.trouble: str | None = None
        self._rating_kw = rating_kw
        self._timeout_s = timeout_s
        self._is_given = False
        self._last_kw, self._read_at_s = 0.0, -math.inf

    def read_kw(self, values: Mapping[str, float | None], at_s: float) -> float:
        """A device that has no such point leaves the rating."""
        self._is_given |= self.point in values
        if not (self._is_given and self._rating_kw):
            return self._rating_kw
        given_kw = values.get(self.point)
        if given_kw is not None and 0 <= given_kw <= _IMPLAUSIBLE_RATINGS * self._rating_kw:
            self._last_kw, self._read_at_s = min(given_kw, self._rating_kw), at_s
            self.trouble = None
        elif at_s - self._read_at_s >= self._timeout_s:
            what = f"no {self.point}" if given_kw is None else f"{self.point} as {given_kw:g}"
            self._last_kw = 0.0
            self.trouble = f"gives {what}, so that limit is taken as 0 kW. Check it and its profile"
        return self._last_kw
