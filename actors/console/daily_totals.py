"""Adds up a site's grid energy and fuel since local midnight, from the history."""

from collections import defaultdict
from pathlib import Path

from actors.console.daily_scores import REDO_S, midnight_utc_s
from actors.console.settings import GRID, ConsoleSettings
from gridring.core.errors import InputError
from gridring.data.history.reader import History, opened
from gridring.hosts.live.client.health import meters_of

_LAG_S = 4
"""How far the totals stay behind the clock, so that history rows have time to reach the disk."""


class DailyTotals:
    def __init__(self, settings: ConsoleSettings) -> None:
        self.totals: dict[str, float] = {}
        """Today's totals, leaving out any for which the site lacks a meter or a price."""
        self._settings = settings
        self._began_s = self._midnight_s = self._done_s = 0.0

    def update(self, utc_s: float) -> None:
        """Bring the totals up to date. Call this on a thread, as it reads the disk."""
        midnight_s = midnight_utc_s(utc_s, self._settings.timezone)
        totals = defaultdict(float, self.totals)
        if midnight_s != self._midnight_s or not 0 <= utc_s - self._began_s < REDO_S:
            totals.clear()
            self._began_s, self._midnight_s, self._done_s = utc_s, midnight_s, midnight_s
        span_s = self._done_s, max(self._done_s, utc_s - _LAG_S)
        try:
            with opened(Path(self._settings.history_file)) as history:
                self._add_grid(totals, history, span_s)
                self._add_fuel(totals, history, span_s)
        except InputError:  # The historian reports the cause.
            self.totals, self._midnight_s = {}, 0.0
        else:
            self.totals, self._done_s = dict(totals), span_s[1]

    def _add_grid(
        self, totals: dict[str, float], history: History, span_s: tuple[float, float]
    ) -> None:
        grid = self._settings.connections.get(GRID)
        if not (grid and grid.is_metered):
            return
        for _, import_kw, seconds in history.counts(meters_of(GRID), "import_kw", *span_s):
            totals["imported_kwh"] += max(import_kw, 0.0) * seconds / 3600
            totals["exported_kwh"] += max(-import_kw, 0.0) * seconds / 3600

    def _add_fuel(
        self, totals: dict[str, float], history: History, span_s: tuple[float, float]
    ) -> None:
        for name, unit in self._settings.units.items():
            if not (engine := unit.engine):
                continue
            for _, power_kw, seconds in history.counts([name], "power_kw", *span_s):
                fuel_kwh = engine.fuel_kw(power_kw) * seconds / 3600
                totals["generated_kwh"] += power_kw * seconds / 3600
                totals["fuel_kwh"] += fuel_kwh
                if unit.fuel_per_kwh is not None:
                    totals["fuel_cost"] += fuel_kwh * unit.fuel_per_kwh
