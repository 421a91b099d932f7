"""The delay before a dead actor is restarted."""

_HEALTHY_S = 3.0
_FREE_RESTARTS = 3
_FIRST_WAIT_S = 0.25
_LONGEST_WAIT_S = 8.0


class RestartBackoff:
    """A restart delay that is zero at first, and doubles while an actor keeps dying at start-up."""

    def __init__(self) -> None:
        self._young_deaths = 0
        self._wait_s = 0.0

    def wait_s(self, lived_s: float) -> float:
        if lived_s >= _HEALTHY_S:
            self._young_deaths, self._wait_s = 0, 0.0
        else:
            self._young_deaths += 1
        if self._young_deaths > _FREE_RESTARTS:
            self._wait_s = min(max(2 * self._wait_s, _FIRST_WAIT_S), _LONGEST_WAIT_S)
        return self._wait_s
