"""What is said about one unit, from its columns of the trace."""

from collections.abc import Callable, Mapping
from typing import Any, Generic, TypeVar

LISTED_VIOLATIONS = 100
POWER_ROUNDING = 1e-3
"""Of a rating."""

Judged = TypeVar("Judged")


class UnitSummary(Generic[Judged]):
    def __init__(
        self,
        name: str,
        columns: Mapping[str, int],
        checkers: Mapping[str, Callable[[Judged], str | None]],
    ) -> None:
        self.power_kw = 0.0
        self.violations = 0
        self.listed: list[dict[str, Any]] = []
        self._name = name
        self._power_at = columns[f"{name}.power_kw"]
        self._checkers = list(checkers.items())
        self._broken: set[str] = set()

    def _judge(self, elapsed_s: int, judged: Judged) -> None:
        """Seconds in a row that break one rule are one violation."""
        for rule, check in self._checkers:
            if (what := check(judged)) is None:
                self._broken.discard(rule)
            elif rule not in self._broken:
                self._broken.add(rule)
                self.violations += 1
                if len(self.listed) < LISTED_VIOLATIONS:
                    self.listed.append(
                        {"elapsed_s": elapsed_s, "unit": self._name, "rule": rule, "what": what}
                    )
