"""Scoring how well a unit or portfolio delivered its market awards, from the recorded history."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from gridring.core.arrays import Floats, floats, held
from gridring.core.awards import Book
from gridring.data.history.block import HistoryBlock
from gridring.data.history.reader import History, owed_part_s
from gridring.data.history.seller_terms import TermsPeriod, first_and_last_s, terms_periods
from gridring.markets.revenue import Revenue
from gridring.markets.scorer import Scores
from gridring.markets.scoring_block import ScoringBlock, pooled_block
from gridring.markets.seller import Seller

GRID = "grid"
WARM_UP_S = 3600
"""The length of history to replay before scoring starts. A score can depend on earlier events, such
as a frequency excursion after which the market lets a unit pause its service."""


_SCORED = (
    "frequency_hz",
    "power_kw",
    "soc_pct",
    "order_kw",
    "base_kw",
    "share_kw",
    "signal",
    "regulation_kw",
)


class ScoredBlock(NamedTuple):
    """The seconds that end at the last rows of a block of history, with their scores."""

    seconds: ScoringBlock
    scores: Scores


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
        self._members = award.members
        self._is_fuelled = award.unit.is_fuelled
        self._was_running = was_running
        self._latest: dict[str, Floats] = {}
        """Each member's latest row, which begins the first second of the next block."""

    def add(self, block: HistoryBlock) -> ScoredBlock:
        """Add the next rows of the members and of `GRID`, and score the seconds that they end."""
        members = [(weight, self._seconds(n, block)) for n, weight in self._members.items()]
        seconds = pooled_block(members)
        # An islanded site delivers nothing to the market.
        is_connected = (
            floats(block.column(GRID, "connected"))[len(block.seconds) - len(seconds) :] != 0
        )
        seconds = replace(seconds, has_output=seconds.has_output & is_connected)
        if not self._was_running:
            seconds = seconds[~np.isnan(seconds.soc_pct)]
        self.revenue.add(seconds[slice(*seconds.utc_s.searchsorted(self.paid_s))])
        return ScoredBlock(seconds, self.scorer.add(seconds))

    def _seconds(self, name: str, block: HistoryBlock) -> ScoringBlock:
        rows = floats([*(block.column(name, it) for it in _SCORED), block.readiness(name)])
        rows = np.hstack((self._latest.get(name, rows[:, :0]), rows))
        frequency_hz, power_kw, soc_pct, order_kw, base_kw, share_kw, signal, assigned_kw, ready = (
            rows
        )
        if self._is_fuelled:
            soc_pct[~np.isnan(power_kw)] = 100.0
        soc_pct[:] = held(soc_pct, ~np.isnan(soc_pct), math.nan)
        self._latest[name] = rows[:, -1:]
        return ScoringBlock.of(
            np.arange(block.seconds.stop - len(soc_pct), block.seconds.stop - 1),
            end_power_kw=power_kw[1:],
            frequency_hz=frequency_hz[:-1],
            end_frequency_hz=frequency_hz[1:],
            soc_pct=soc_pct[:-1],
            end_soc_pct=soc_pct[1:],
            ordered_kw=order_kw[1:],
            base_kw=base_kw[1:],
            share_kw=share_kw[1:],
            signal=signal[:-1],
            assigned_kw=assigned_kw[1:],
            ready=ready[1:],
        )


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
        """The scoring state of each contract period that `blocks()` has reached so far."""
        life_s = first_and_last_s(history, name, present)
        warm_span_s = span_s[0] - WARM_UP_S, span_s[1]
        if owed_s := owed_part_s(life_s, *warm_span_s, now_utc_s if present else 0.0):
            every = terms_periods(history, name, present, *owed_s)
            self.terms_periods = [it for it in every if it.to_s >= span_s[0]]

    def blocks(self) -> Iterator[tuple[range, HistoryBlock, ScoreReplay, ScoredBlock]]:
        """Score the history, and yield each block with its scoring state and its scores.

        The range that comes first has the block's rows that are in the span, and not yet yielded.
        """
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
            for block in history.blocks([*members, GRID], first_s, end_s):
                seconds = block.seconds
                new = range(max(done_s, seconds.start), min(seconds.stop, terms_period.to_s + 1))
                done_s = new.stop if new else done_s
                yield new, block, replay, replay.add(block)
