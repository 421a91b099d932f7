"""Keeps the bill of the present billing period up to date, from the history, a day at a time."""

from collections import deque
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from actors.console.settings import ConsoleSettings
from gridring.core.errors import InputError
from gridring.core.tariff import BillingTerms
from gridring.data.history.billing import BilledHistory, first_start_utc_s
from gridring.data.history.reader import History, opened
from gridring.data.history.scores import SellerHistory
from gridring.markets.bill import Bill, doubts
from gridring.markets.billing_intervals import BillingInterval
from gridring.markets.ledger import Entry

_LAG_S, _SETTLED_S = 4, 60
"""How old a history row must be to be counted, and to be counted for good."""
_AGAIN_S = 3600
"""How often the last two days are read again, as a node that was cut off may have sent its rows."""


class _Day:
    def __init__(self, day: date, zone: ZoneInfo) -> None:
        self.start_s, self.end_s = (
            int(datetime.combine(it, time(), zone).timestamp()) for it in (day, day + timedelta(1))
        )
        self.intervals: list[BillingInterval] = []
        self.revenue: float | None = None
        """What the day's services earned. None until the day is over and wholly counted."""
        self._settled_s = self.start_s

    def update(
        self, history: History, settings: ConsoleSettings, terms: BillingTerms, utc_s: float
    ) -> None:
        span_s = self._settled_s, min(self.end_s, int(utc_s) - _LAG_S)
        settled = [it for it in self.intervals if it.start_utc_s < self._settled_s]
        self.intervals = [*settled, *BilledHistory(history, terms, span_s).counted()]
        self._settled_s = max(self._settled_s, terms.interval_start(utc_s - _SETTLED_S))
        if self._settled_s >= self.end_s:
            self.revenue = 0.0
            for name, seller in settings.awards.items():
                past = SellerHistory(history, name, seller, (self.start_s, self.end_s + 1), utc_s)
                deque(past.blocks(), maxlen=0)
                self.revenue += sum(
                    it.amount for each in past.replays for it in each.revenue.entries()
                )


class RunningBill:
    def __init__(self, settings: ConsoleSettings) -> None:
        self.figures: dict[str, Any] | None = None
        """The period's bill so far. None with no tariff, and until all its days have been read."""
        self.today: dict[str, float] = {}
        self._settings, self._zone = settings, ZoneInfo(settings.timezone)
        self._days: dict[date, _Day] = {}
        self._began_s, self._terms_count = 0.0, 0

    def update(self, utc_s: float, earned_today: float) -> None:
        """Bring the bill up to date. Call this on a thread, as it reads the disk."""
        if terms := self._settings.billing:
            try:
                with opened(Path(self._settings.history_file)) as history:
                    self._update(history, terms, utc_s, earned_today)
            except InputError:  # The historian reports the cause.
                self.figures, self.today, self._days = None, {}, {}

    def _update(self, history: History, terms: BillingTerms, utc_s: float, earned: float) -> None:
        today = datetime.fromtimestamp(utc_s, self._zone).date()
        is_yearly = bool(terms.demand_charge and terms.demand_charge.period == "year")
        first = today.replace(month=1 if is_yearly else today.month, day=1)
        self._forget(history, today, utc_s)
        dates = [first + timedelta(it) for it in range((today - first).days + 1)]
        self._days = {it: self._days.get(it) or _Day(it, self._zone) for it in dates}
        *past, present = self._days.values()
        present.update(history, self._settings, terms, utc_s)
        self.today = (
            {"grid_cost": sum(it.energy_cost for it in present.intervals)}
            if present.intervals
            else {}
        )
        for day in (it for it in past if it.revenue is None):
            day.update(history, self._settings, terms, utc_s)
            if day.intervals:  # One day for each call keeps the rest of the page fresh.
                break
        if any(it.revenue is None and not it.intervals for it in past):
            return
        intervals = [it for day in (*past, present) for it in day.intervals]
        revenue = [Entry(it.start_s, "", "awarded", it.revenue or 0.0) for it in past]
        revenue.append(Entry(utc_s, "", "awarded", earned))
        figures = Bill(intervals, self._zone, revenue, first_start_utc_s(history)).figures()
        more = {"period": "year" if is_yearly else "month", "doubts": list(doubts(figures))}
        self.figures = figures | more if intervals else None

    def _forget(self, history: History, today: date, utc_s: float) -> None:
        """Drop the days whose figures may have changed, through late rows or late prices."""
        if not 0 <= utc_s - self._began_s < _AGAIN_S:
            self._began_s = utc_s
            self._days = {n: it for n, it in self._days.items() if (today - n).days > 1}
        if (count := history.terms_count()) != self._terms_count:
            self._terms_count = count
            self._days = {
                n: day
                for n, day in self._days.items()
                if not any(it.unpriced_kwh for it in day.intervals)
            }
