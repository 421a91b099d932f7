"""Adds up a site's grid energy, fuel and costs since local midnight, from the history."""

from collections import defaultdict
from itertools import pairwise
from pathlib import Path

from actors.console.daily_scores import REDO_S, midnight_utc_s
from actors.console.settings import GRID, ConsoleSettings
from gridring.core.errors import InputError
from gridring.core.messages.history import SITE
from gridring.data.history.reader import History, opened
from gridring.data.history.schema import decoded
from gridring.dispatch.price.grid_connection import Tariff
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
        for from_s, to_s, tariff in _tariffs(history, span_s, grid.tariff):
            counts = history.counts(meters_of(GRID), "import_kw", from_s, to_s)
            for quarter_utc_s, import_kw, seconds in counts:
                energy_kwh = import_kw * seconds / 3600
                totals["imported_kwh"] += max(energy_kwh, 0.0)
                totals["exported_kwh"] += max(-energy_kwh, 0.0)
                if tariff:
                    buy, sell = tariff.at(quarter_utc_s)
                    totals["grid_cost"] += energy_kwh * (buy if import_kw > 0 else sell)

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


def _tariffs(
    history: History, span_s: tuple[float, float], present: Tariff | None
) -> list[tuple[float, float, Tariff | None]]:
    records = history.terms(SITE, "tariff", *span_s)
    starts_s = [span_s[0], *(max(utc_s, span_s[0]) for utc_s, _ in records), span_s[1]]
    tariffs = [present, *(decoded(text, Tariff) if text else None for _, text in records)]
    return [(*part_s, it) for part_s, it in zip(pairwise(starts_s), tariffs, strict=True)]
