"""Decides when to ask a feed and for what, and takes into the records only what it can believe."""

import math

import numpy as np

from gridring.autopilot.feeds.requests import DAYS_A_REQUEST
from gridring.autopilot.forecast import reserves
from gridring.autopilot.publications import MEASURED, PRICES, known_until_s, needed_series
from gridring.autopilot.records import KEPT_DAYS, PRICE, Records, by_quarter, quarter_of
from gridring.autopilot.settings import AutopilotSite, FeedSource
from gridring.autopilot.wall_clock import date_of, day_at, instant_s
from gridring.core.arrays import Floats
from gridring.core.awards import Book
from gridring.core.daily_windows import DAY_S, HOUR_S, QUARTER_S
from gridring.core.market_access import FeedReply
from gridring.core.tariff import LIKE_THE_EURO, spot_book

Span = tuple[float, float]

_FIRST_WAIT_S, _LONGEST_WAIT_S = 30.0, 600.0
_PAST_S = (KEPT_DAYS - 9) * DAY_S
_AHEAD_S = 8 * DAY_S
_BEYOND_LIMITS = 2.5
"""By what factor a price may lie beyond the auction's limits, which are raised from
time to time."""
_DISAGREES = 0.2
_HIGHEST_RESERVE = 1e5


class FeedPoller:
    def __init__(
        self, name: str, source: FeedSource, site: AutopilotSite, records: Records
    ) -> None:
        self.trouble: str | None = None
        self.prices: Book = ()
        """The latest spot prices, in the steps in which they came, for the grid meter."""
        self._name, self._source, self._site, self._records = name, source, site, records
        self._zone = site.day_ahead.zone
        self._needed = [] if source.is_input else needed_series(name)
        self._days_a_request = DAYS_A_REQUEST.get(source.feed.kind)
        self._due_at_s, self._wait_s = -math.inf, _FIRST_WAIT_S
        self._until_s: float | None = None
        self._past_s: float | None = None
        """How far back the service has been asked."""

    def due(self, now_s: float, utc_s: float) -> Span | None:
        """Return the span to ask for, if it is time. Give the reply to `take` before
        the next call."""
        until_s = known_until_s(self._site, self._name, utc_s)
        if self._name in MEASURED:
            return (utc_s - _PAST_S, until_s) if now_s >= self._due_at_s else None
        is_news, self._until_s = until_s != self._until_s, until_s
        is_due = is_news or now_s >= self._due_at_s
        if not self._needed:
            is_cut = self._source.is_input
            return (utc_s - _PAST_S, until_s if is_cut else utc_s + _AHEAD_S) if is_due else None
        if (day := self._first_missing_day(utc_s, until_s)) is None:
            self.trouble, self._wait_s = None, _FIRST_WAIT_S
            return self._earlier(utc_s) if is_due else None
        from_s = instant_s(day - 1, self._zone) if self._days_a_request else utc_s - _PAST_S
        return (from_s, until_s) if is_due else None

    def take(self, span: Span, reply: FeedReply, now_s: float, utc_s: float) -> bool:
        """Put a reply into the records. Return whether that changed them."""
        before, is_past = (
            dict(self._records.revisions),
            span[1] == self._past_s and span[1] != self._until_s,
        )
        fault = self._take_days(span, reply) if self._needed else self._take_all(span, reply)
        fault = reply.error or fault
        if is_past:  # The past only improves the forecast, so it raises no alarm.
            self._past_s = self._past_s if fault else span[0]
            self._due_at_s = now_s + (6 * HOUR_S if fault else _FIRST_WAIT_S)
            return self._records.revisions != before
        if self._needed:
            day = self._first_missing_day(utc_s, span[1])
            fault = None if day is None else fault or f"it has no prices for {date_of(day)}"
        self.trouble = fault
        is_daily = self._source.is_input or self._name in MEASURED
        usual_s = 0.0 if self._needed else DAY_S if is_daily else HOUR_S
        self._due_at_s = now_s + (self._wait_s if fault else usual_s)
        self._wait_s = min(2 * self._wait_s, _LONGEST_WAIT_S) if fault else _FIRST_WAIT_S
        return self._records.revisions != before

    def _first_missing_day(self, utc_s: float, until_s: float) -> int | None:
        first = quarter_of(instant_s(day_at(utc_s, self._zone), self._zone))
        each = [self._records.get(it, first, quarter_of(until_s)) for it in self._needed]
        missing = np.flatnonzero(np.isnan(each).any(axis=0))
        return day_at(QUARTER_S * (first + missing[0]), self._zone) if len(missing) else None

    def _earlier(self, utc_s: float) -> Span | None:
        """Return the next span of the past to ask for, until there is enough to learn from."""
        oldest_s = utc_s - (_PAST_S if self._name == PRICES else reserves.DAYS * DAY_S)
        if self._past_s is None:
            first = quarter_of(oldest_s)
            gaps = np.flatnonzero(
                np.isnan(self._records.get(self._needed[0], first, quarter_of(utc_s)))
            )
            last_s = QUARTER_S * (first + gaps[-1]) if len(gaps) else oldest_s - DAY_S
            self._past_s = instant_s(day_at(last_s, self._zone) + 1, self._zone)
        if self._past_s <= oldest_s + DAY_S:
            return None
        day = day_at(self._past_s, self._zone) - (self._days_a_request or KEPT_DAYS)
        return instant_s(max(day, day_at(oldest_s, self._zone)), self._zone), self._past_s

    def _take_all(self, span: Span, reply: FeedReply) -> str | None:
        first, end = map(quarter_of, span)
        for name, steps in reply.series.items():
            values = by_quarter(steps, first, end)
            self._records.put(name, first, values, replaces=self._name not in (*MEASURED, PRICES))
        return None

    def _take_days(self, span: Span, reply: FeedReply) -> str | None:
        """Take each whole day of a reply, unless anything in it cannot be believed."""
        days = range(day_at(span[0], self._zone), day_at(span[1] - 1, self._zone) + 1)
        if not reply.series.keys() >= {*self._needed}:
            return None
        taken = []
        for day in days:
            first, end = (quarter_of(instant_s(it, self._zone)) for it in (day, day + 1))
            each = {name: by_quarter(it, first, end) for name, it in reply.series.items()}
            if not any(np.isnan(each[it]).any() for it in self._needed):
                for name in self._needed:
                    if doubt := self._doubt(name, first, each[name]):
                        return f"its prices for {date_of(day)} {doubt}"
                taken.append((first, each))
        for first, each in taken:
            for name, values in each.items():
                self._records.put(name, first, values, replaces=False)
        if PRICE in reply.series and span[1] == self._until_s:
            starts_s, steps = reply.series[PRICE][0], reply.series[PRICE]
            spans = [
                (QUARTER_S * it, QUARTER_S * (it + len(each[PRICE]))) for it, each in taken[-4:]
            ]
            rows = (steps[:, (a <= starts_s) & (starts_s < b)].T.tolist() for a, b in spans)
            self.prices = spot_book(it for each in rows for it in each) or self.prices
        return None

    def _doubt(self, name: str, first: int, values: Floats) -> str | None:
        limits, held = self._site.day_ahead, self._records.get(name, first, first + len(values))
        lowest, highest = 0.0, _HIGHEST_RESERVE
        if name == PRICE:
            scale = _BEYOND_LIMITS * (1 if self._site.currency.upper() in LIKE_THE_EURO else 1000)
            lowest, highest = scale * limits.lowest_price, scale * limits.highest_price
        if values.min() < lowest or values.max() > highest:
            return f"reach {max(values.min(), values.max(), key=abs):,g}, which no auction gives"
        if (is_held := ~np.isnan(held)).any():
            apart, size = np.abs(values - held)[is_held].mean(), np.abs(held[is_held]).mean()
            return "differ from those that are known" if apart > 1 + _DISAGREES * size else None
        if name == PRICE and not np.ptp(values):
            return "are all the same"
        is_repeated = np.array_equal(values, self._records.get(name, first - len(values), first))
        return "repeat those of the day before" if name == PRICE and is_repeated else None
