"""Scoring how well a unit or portfolio delivered its market awards, from the recorded history."""

import math
from collections.abc import Iterator, Mapping

from gridring.core.awards import Book
from gridring.core.messages.history import HistoryRow
from gridring.data.history.reader import History, owed_part_s
from gridring.data.history.seller_terms import TermsPeriod, first_and_last_s, terms_periods
from gridring.markets.revenue import Revenue
from gridring.markets.scoring import ScoringSample, pooled_second
from gridring.markets.seller import Seller

GRID = "grid"
WARM_UP_S = 3600
"""The length of history to replay before scoring starts. A score can depend on earlier events, such
as a frequency excursion after which the market lets a unit pause its service."""


class ScoreReplay:
    """Scores a unit's or portfolio's market performance from history rows, added in time order.

    A portfolio member with no row counts as delivering nothing, at an unchanged SoC. A second with
    no recorded output at all counts as failed. Seconds before the first device reading are skipped
    as start-up time, unless `was_running`.
    """

    def __init__(self, award: Seller, was_running: bool, book: Book) -> None:
        self.seller, self.unit = award, award.unit_with(book)
        self.scorer = award.service.scorer(self.unit)
        self.revenue = Revenue(award.service, self.unit, self.scorer)
        self.paid_s = 0.0, math.inf
        """The span that earns revenue. Seconds outside it are scored but not paid."""
        self.second: ScoringSample | None = None
        self._members = award.members
        self._is_fuelled = award.unit.is_fuelled
        self._was_running = was_running
        self._before: Mapping[str, HistoryRow] | None = None
        self._socs_pct: dict[str, float] = {}

    def add(self, utc_s: int, history_rows: Mapping[str, HistoryRow]) -> tuple[float, ...] | None:
        """Add the history rows at `utc_s`, and return the performance scores of the past second."""
        before, self._before = self._before, history_rows
        socs_pct = dict(self._socs_pct)
        self._socs_pct |= {
            n: it.soc_pct for n, it in history_rows.items() if it.soc_pct is not None
        }
        if self._is_fuelled:
            self._socs_pct |= {
                n: 100.0 for n, it in history_rows.items() if it.power_kw is not None
            }
        if before is None or not (socs_pct or self._was_running):
            return None
        seconds = []
        for name, weight in self._members.items():
            began, ended = (
                it.get(name) or HistoryRow(name, utc_s) for it in (before, history_rows)
            )
            if name in socs_pct or not socs_pct:
                ends_pct = socs_pct.get(name, math.nan), self._socs_pct.get(name, math.nan)
                seconds.append((weight, _second(began, ended, *ends_pct)))
        if (grid := history_rows.get(GRID)) and grid.connected == 0:
            for _, second in seconds:  # An islanded site delivers nothing to the market.
                second.has_output = False
        self.second = pooled_second(seconds)
        if self.paid_s[0] <= self.second.utc_s < self.paid_s[1]:
            self.revenue.add(self.second)
        return self.scorer.add(self.second)


class SellerHistory:
    """A unit's or portfolio's history, scored under the contract terms that applied at the time."""

    def __init__(
        self,
        history: History,
        name: str,
        present: Seller | None,
        span_s: tuple[float, float],
        now_utc_s: float,
    ) -> None:
        """Find the periods to score. `present` is the unit's or portfolio's current configuration,
        or None if it has been removed from the site."""
        self._history, self._from_s = history, span_s[0]
        self.terms_periods: list[TermsPeriod] = []
        self.replays: list[ScoreReplay] = []
        """The scoring state of each contract period that `rows()` has reached so far."""
        life_s = first_and_last_s(history, name, present)
        warm_span_s = span_s[0] - WARM_UP_S, span_s[1]
        if owed_s := owed_part_s(life_s, *warm_span_s, now_utc_s if present else 0.0):
            every = terms_periods(history, name, present, *owed_s)
            self.terms_periods = [it for it in every if it.to_s >= span_s[0]]

    def rows(
        self,
    ) -> Iterator[tuple[int, Mapping[str, HistoryRow], ScoreReplay, tuple[float, ...] | None]]:
        """Yield (Unix second, history rows by unit, scoring state, scores of the past second)."""
        history, done_s = self._history, math.ceil(self._from_s)
        for terms_period in self.terms_periods:
            members = list(terms_period.seller.members)
            first_s, end_s = terms_period.scored_s
            replay = ScoreReplay(
                terms_period.seller, bool(history.extent_s(members, 0, first_s)), terms_period.book
            )
            replay.paid_s = max(self._from_s, terms_period.from_s), terms_period.to_s
            self.replays.append(replay)
            # The first row under new terms also ends the last second under the old terms.
            end_s += end_s < self.terms_periods[-1].to_s
            for utc_s, history_rows in history.seconds([*members, GRID], first_s, end_s):
                scores = replay.add(utc_s, history_rows)
                if done_s <= utc_s <= terms_period.to_s:
                    done_s = utc_s + 1
                    yield (
                        utc_s,
                        {n: history_rows[n] for n in members if n in history_rows},
                        replay,
                        scores,
                    )


def _second(
    began: HistoryRow, ended: HistoryRow, soc_pct: float, end_soc_pct: float
) -> ScoringSample:
    return ScoringSample(
        ended.utc_s - 1,
        began.frequency_hz,
        soc_pct,
        end_soc_pct,
        ended.power_kw or 0.0,
        ended.order_kw,
        ended.base_kw or 0.0,
        began.signal,
        ended.regulation_kw,
        end_frequency_hz=ended.frequency_hz,
        has_output=ended.power_kw is not None,
        share_kw=ended.share_kw or 0.0,
        ready=ended.is_ready,
    )
