"""Everything that is said about a run, computed from the rows of its trace as they come."""

from collections.abc import Sequence
from typing import Any

from actors.config.load import Config
from actors.laws.service import Second
from actors.series.trace import Row
from actors.studies.violations import checkers

_LISTED_VIOLATIONS = 100


class UnitSummary:
    def __init__(self, config: Config, name: str, columns: Sequence[str]) -> None:
        unit = config.topology.units[name]
        self.scorer = unit.service.scorer(unit.facts(config.topology.site))
        self.scores: tuple[float, ...] | None = None
        """Those of the latest whole second."""
        self.violations = 0
        self.listed: list[dict[str, Any]] = []
        self.power_kw = self.soc_pct = 0.0
        self._name = name
        self._service = unit.service.kind
        self._checkers = list(checkers(config.topology, unit).items())
        self._broken: set[str] = set()
        self._power_at = columns.index(f"{name}.power_kw")
        self._soc_at = columns.index(f"{name}.soc_pct")
        self._charged_kws = self._discharged_kws = 0.0
        self._first_soc_pct = self._lowest_soc_pct = self._highest_soc_pct = 0.0

    def add(self, elapsed_s: int, utc_s: int, before: Row | None, row: Row) -> None:
        """`row` was taken at `utc_s`, and its power answers the frequency of the row `before`."""
        power_kw, soc_pct = row[self._power_at] or 0.0, row[self._soc_at] or 0.0
        if before is None:
            self._first_soc_pct = self._lowest_soc_pct = self._highest_soc_pct = soc_pct
        else:
            second = Second(utc_s - 1, before[0], self.soc_pct, soc_pct, power_kw)
            self.scores = self.scorer.add(second)
            self._judge(elapsed_s, second)
            if power_kw > 0:
                self._discharged_kws += power_kw
            else:
                self._charged_kws -= power_kw
            if soc_pct < self._lowest_soc_pct:
                self._lowest_soc_pct = soc_pct
            elif soc_pct > self._highest_soc_pct:
                self._highest_soc_pct = soc_pct
        self.power_kw, self.soc_pct = power_kw, soc_pct

    def _judge(self, elapsed_s: int, second: Second) -> None:
        """Seconds in a row that break one rule are one violation."""
        for rule, check in self._checkers:
            if (what := check(second)) is None:
                self._broken.discard(rule)
            elif rule not in self._broken:
                self._broken.add(rule)
                self.violations += 1
                if len(self.listed) < _LISTED_VIOLATIONS:
                    self.listed.append(
                        {"elapsed_s": elapsed_s, "unit": self._name, "rule": rule, "what": what}
                    )

    def figures(self) -> dict[str, Any]:
        return {
            "service": self._service,
            "charged_kwh": round(self._charged_kws / 3600, 3),
            "discharged_kwh": round(self._discharged_kws / 3600, 3),
            "soc_start_pct": self._first_soc_pct,
            "soc_end_pct": self.soc_pct,
            "soc_min_pct": self._lowest_soc_pct,
            "soc_max_pct": self._highest_soc_pct,
            "score": self.scorer.score(),
        }


class Summary:
    def __init__(self, config: Config, columns: Sequence[str], start_utc_s: int) -> None:
        self.units = {name: UnitSummary(config, name, columns) for name in config.topology.units}
        self.duration_s = 0
        self.latest: Row | None = None
        self._start_utc_s = start_utc_s

    def add(self, elapsed_s: int, row: Row) -> None:
        for unit in self.units.values():
            unit.add(elapsed_s, self._start_utc_s + elapsed_s, self.latest, row)
        self.latest, self.duration_s = row, elapsed_s + 1

    def figures(self) -> dict[str, Any]:
        listed = [violation for unit in self.units.values() for violation in unit.listed]
        return {
            "duration_s": self.duration_s,
            "violations": sum(unit.violations for unit in self.units.values()),
            "first_violations": sorted(listed, key=lambda v: v["elapsed_s"])[:_LISTED_VIOLATIONS],
            "units": {name: unit.figures() for name, unit in self.units.items()},
        }
