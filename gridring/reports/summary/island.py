"""Summarises the grid outages in a run, when the site was islanded or blacked out."""

from collections.abc import Mapping
from typing import Any

from gridring.data.trace import CONNECTED, Row
from gridring.markets.scorer import Verdict

WITHIN_HZ, RESTORED_HZ = 1.0, 0.05
_MOST_OUTAGES = 100
_COLUMNS = {
    "from_s": "From, s",
    "to_s": "To, s",
    "frequency_min_hz": "Lowest frequency, Hz",
    "frequency_max_hz": "Highest frequency, Hz",
    "restored_in_s": "Longest to restore it, s",
    "dark_s": "Dark, s",
}


class IslandSummary:
    def __init__(self, nominal_hz: float, columns: Mapping[str, int]) -> None:
        self._nominal_hz = nominal_hz
        self._connected_at = columns[CONNECTED]
        self._outages: list[dict[str, Any]] = []
        self._off_s = 0

    def add(self, elapsed_s: int, row: Row) -> None:
        if row[self._connected_at]:
            return
        if not self._outages or self._outages[-1]["to_s"] != elapsed_s:
            zeros = {"from_s": elapsed_s, "restored_in_s": 0, "dark_s": 0}
            self._outages.append(dict.fromkeys(_COLUMNS) | zeros)
            self._off_s = 0
        outage = self._outages[-1]
        outage["to_s"] = elapsed_s + 1
        if (hertz := row[0]) is None:
            outage["dark_s"] += 1
            return
        outage["frequency_min_hz"] = min(hertz, outage["frequency_min_hz"] or hertz)
        outage["frequency_max_hz"] = max(hertz, outage["frequency_max_hz"] or hertz)
        self._off_s = self._off_s + 1 if abs(hertz - self._nominal_hz) > RESTORED_HZ else 0
        outage["restored_in_s"] = max(outage["restored_in_s"], self._off_s)

    def figures(self) -> dict[str, Any]:
        def each(key: str) -> list[float]:
            return [it[key] for it in self._outages if it[key] is not None]

        return {
            "islanded_s": sum(each("to_s")) - sum(each("from_s")) - sum(each("dark_s")),
            "frequency_min_hz": min(each("frequency_min_hz"), default=None),
            "frequency_max_hz": max(each("frequency_max_hz"), default=None),
            "restored_in_s": max(each("restored_in_s"), default=None),
            "dark_s": sum(each("dark_s")),
            "outages": self._outages[:_MOST_OUTAGES],
        }

    def verdict(self) -> Verdict:
        totals = self.figures()
        ends_hz = (
            totals[key] or self._nominal_hz for key in ("frequency_min_hz", "frequency_max_hz")
        )
        farthest_hz = max(abs(hertz - self._nominal_hz) for hertz in ends_hz)
        text = "The grid was never out."
        if totals["dark_s"]:
            text = f"With no grid, the site had no power for {totals['dark_s']:,} s."
        elif self._outages:
            text = (
                f"The site ran as an island for {totals['islanded_s']:,} s, with frequency "
                f"within {farthest_hz:.2f} Hz."
            )
        figures = {label: totals[key] for key, label in _COLUMNS.items() if key in totals}
        periods = [{label: it[key] for key, label in _COLUMNS.items()} for it in totals["outages"]]
        return Verdict(not totals["dark_s"] and farthest_hz <= WITHIN_HZ, text, figures, periods)
