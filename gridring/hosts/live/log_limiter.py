"""Rate-limits log messages that an outside client could trigger endlessly."""

import math
import time
from collections.abc import Callable

_INTERVAL_S = 60.0
_MOST = 10


class LogLimiter:
    """A logger that passes each distinct message once a minute, and at most ten a minute in all."""

    def __init__(self, complain: Callable[[str], None]) -> None:
        self._complain = complain
        self._said: set[str] = set()
        self._since_s = -math.inf

    def __call__(self, text: str) -> None:
        if (now_s := time.monotonic()) - self._since_s >= _INTERVAL_S:
            self._said, self._since_s = set(), now_s
        gist = text.partition(":")[0] if text.startswith("dropped") else text
        if gist not in self._said and len(self._said) < _MOST:
            self._said.add(gist)
            self._complain(text)
