"""Works out today's market performance score for each awarded service, from the history."""

import math
from collections import deque
from datetime import datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from gridring.core.arrays import listed
from gridring.core.awards import Book
from gridring.core.errors import InputError
from gridring.data.history.block import HistoryBlock
from gridring.data.history.reader import History, opened
from gridring.data.history.scores import GRID, ScoreReplay, SellerHistory
from gridring.data.history.seller_terms import terms_periods
from gridring.markets.ledger import Entry, by_product
from gridring.markets.seller import Seller

_LONGEST_DAY_S = 26 * 3600
_LAG_S = 1
"""How far scoring stays behind the newest history row, so that every unit's row has arrived."""
_OVERDUE_S = 10
"""How long scoring waits for a missing history row before it counts that second as failed."""
REDO_S = 600
"""How often a score with a gap in its data is recomputed, in case the gap has been filled."""
_SHOWN_S = 30
"""How long the console still shows that a service was losing score, after it has recovered."""
RECENT_S = 600

Duty = tuple[int, float | None, float | None, float | None]
"""A UTC second, the lowest and highest kW that the market required then, and the kW delivered."""


def midnight_utc_s(utc_s: float, timezone: str) -> float:
    wall = datetime.fromtimestamp(utc_s, ZoneInfo(timezone))
    return wall.replace(hour=0, minute=0, second=0, microsecond=0).timestamp()


class _DayScore:
    def __init__(
        self, history: History, name: str, present: Seller, midnight_s: float, utc_s: float
    ) -> None:
        self.terms_count, self.from_s = history.terms_count(), midnight_s
        """Scoring starts at `from_s`: midnight, or the last change of the scoring rules."""
        self.earlier: list[ScoreReplay] = []
        """The scoring results for earlier parts of today, when other scoring rules applied."""
        seller, book, paid_from_s = present, Book(), midnight_s
        if found := terms_periods(
            history, name, present, int(midnight_s), int(midnight_s) + _LONGEST_DAY_S
        ):
            paid_from_s, _, seller, book, _, (self.from_s, _) = found[-1]
        if found[1:]:
            past = SellerHistory(
                history,
                name,
                present,
                (midnight_s, max(paid_from_s + 1, utc_s - _OVERDUE_S)),
                utc_s,
            )
            deque(past.blocks(), maxlen=0)
            pairs = zip(past.terms_periods, past.replays, strict=True)
            self.earlier = [
                replay for terms_period, replay in pairs if terms_period.from_s < paid_from_s
            ]
        was_running = bool(history.extent_s(list(seller.members), 0, self.from_s))
        self.replay = ScoreReplay(seller, was_running, book)
        self.replay.paid_s = paid_from_s, math.inf
        self.is_hour_shared = self.from_s < paid_from_s > utc_s - 3600
        self.midnight_s, self.began_s = midnight_s, utc_s
        self.next_s: int | None = None
        self.latest: float | None = None
        """The score that decides pass or fail, of the latest second."""
        self.has_gap = False
        self.overdue_from_s: int | None = None
        """The first second that was scored before its history row had arrived."""
        self.loss: tuple[int, str] | None = None
        self.duties: deque[Duty] = deque(maxlen=RECENT_S)

    def catch_up(self, history: History, from_s: int, end_s: int) -> None:
        """Score the rows up to `end_s`. The last go one by one, to see when score was lost."""
        units, scorer = [*self.replay.seller.members, GRID], self.replay.scorer
        shown_from_s = max(from_s, end_s - _SHOWN_S)
        for block in history.blocks(units, from_s, shown_from_s):
            self._add(block)
        for utc_s in range(shown_from_s, end_s):
            self._add(next(history.blocks(units, utc_s, utc_s + 1)))
            if how := scorer.losing():
                self.loss = utc_s, how

    def _add(self, block: HistoryBlock) -> None:
        (seconds, scores), scorer = self.replay.add(block), self.replay.scorer
        self.next_s = block.seconds.stop
        self.has_gap |= not all(all(block.has_rows(it)) for it in self.replay.seller.members)
        if seconds and scorer.curves:
            (self.latest,) = scorer.shown(scores.points[scorer.decisive, -1:])
        delivered_kw = np.where(seconds.has_output, seconds.end_power_kw, np.nan)
        powers_kw = (listed(it[-RECENT_S:]) for it in (*scores.owed_kw, delivered_kw))
        ends_s = (seconds.utc_s[-RECENT_S:] + 1).astype(int).tolist()
        self.duties.extend(zip(ends_s, *powers_kw, strict=True))


class DailyScores:
    def __init__(self, awards: dict[str, Seller], file: Path) -> None:
        self.scores: dict[str, dict[str, Any]] = {}
        self.duties: dict[str, list[Duty]] = {}
        self._awards = awards
        self._file = file
        self._running: dict[str, _DayScore] = {}

    def update(self, utc_s: float) -> None:
        """Bring the scores up to date. Call this on a thread, as it reads the disk."""
        try:
            with opened(self._file) as history:
                self.scores = {name: self._score(history, name, utc_s) for name in self._awards}
        except InputError:  # The historian reports the cause.
            self._running, self.scores = {}, {}
        self.duties = {name: list(run.duties) for name, run in self._running.items()}

    def _score(self, history: History, name: str, utc_s: float) -> dict[str, Any]:
        award, run = self._awards[name], self._running.get(name)
        midnight_s = midnight_utc_s(utc_s, award.timezone)
        if not run or run.midnight_s != midnight_s or _is_outdated(run, history, utc_s):
            run = self._running[name] = _DayScore(history, name, award, midnight_s, utc_s)
        scorer, members = run.replay.scorer, list(run.replay.seller.members)
        if owed_s := history.owed_s(members, run.from_s, utc_s, utc_s):
            rows_end_s = (history.extent_s(members, run.from_s, utc_s) or (0, owed_s[0]))[1]
            end_s = max(rows_end_s - _LAG_S, owed_s[1] - _OVERDUE_S)
            if end_s > rows_end_s and run.overdue_from_s is None:
                run.overdue_from_s = rows_end_s
            run.catch_up(history, run.next_s or owed_s[0], end_s)
        verdict, loss, currency = scorer.verdict(), run.loss, run.replay.seller.currency
        failures = [it for replay in run.earlier if not (it := replay.scorer.verdict()).passed]
        before = "".join(f" Before its rules changed: {it.text}" for it in failures)
        money, caveats = _revenue([*run.earlier, run.replay], currency)
        _, *owed_kw, delivered_kw = run.duties[-1] if run.duties else (0, None, None, None)
        return {
            "utc_s": run.next_s,
            "latest": run.latest,
            "losing": loss[1] if loss and utc_s - loss[0] <= _SHOWN_S else None,
            "owed_kw": None if None in owed_kw else owed_kw,
            "delivered_kw": delivered_kw,
            "passed": verdict.passed and not failures,
            "verdict": verdict.text + before,
            "figures": verdict.figures,
            "money": money,
            "caveats": caveats,
            "currency": currency,
        }


def _revenue(
    replays: list[ScoreReplay], currency: str
) -> tuple[dict[str, float] | None, list[str]]:
    entries, products, caveats = list[Entry](), list[str](), list[str]()
    for replay in replays:
        caveats += replay.revenue.caveats()
        if (money := replay.revenue.money()) and replay.seller.currency != currency:
            caveats.append(f"it also earned {money['total']:,.2f} {replay.seller.currency} today")
        elif money:
            entries += replay.revenue.entries()
            products += (it for it in money if it != "total")
    return by_product(entries, products) if products else None, list(dict.fromkeys(caveats))


def _is_outdated(run: _DayScore, history: History, utc_s: float) -> bool:
    """Return whether to rescore today, as contract terms changed or history may have come late."""
    members = list(run.replay.seller.members)
    if history.terms_count() != run.terms_count:
        return True
    if run.overdue_from_s is not None and history.extent_s(members, run.overdue_from_s, utc_s):
        return True
    return (run.has_gap or run.is_hour_shared) and utc_s - run.began_s > REDO_S
