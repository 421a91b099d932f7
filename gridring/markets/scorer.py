"""The base class of a market's scorer, with the scores and the verdict that it gives.

Scorers use numpy. A service imports its scorer only when asked for one, so that a controller's
process never loads numpy.
"""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from msgspec import Struct

from gridring.core.arrays import Floats, listed
from gridring.core.awards import Awards
from gridring.core.daily_windows import QUARTER_S
from gridring.markets.scoring_block import ScoringBlock


class Verdict(Struct, frozen=True):
    passed: bool
    text: str
    figures: dict[str, float | None]
    periods: list[dict[str, Any]]
    """A table row for each settlement period, as a dict keyed by column heading."""
    is_scored: bool = True
    """False if nothing was judged, so that `passed` shows nothing."""


class Scores(NamedTuple):
    """A scorer's results for a block. Each array has a column for each second."""

    points: Floats
    """A row for each of the scorer's `curves`. NaN where the unit had nothing to deliver."""
    owed_kw: Floats
    """Two rows, with the lowest and the highest acceptable output. NaN where that is not known."""
    traced: Floats
    """A row for each of the scorer's `traced` values."""

    def during(self, seconds: slice) -> "Scores":
        """Return a view of some of the seconds, through which their scores can be filled in."""
        return Scores(self.points[:, seconds], self.owed_kw[:, seconds], self.traced[:, seconds])


class Scorer:
    curves: tuple[str, ...] = ()
    """The names of the scores of each second. The first score is 100 in a perfect second."""
    decisive = 0
    """The index in `curves` of the score that decides pass or fail."""
    has_whole_points = False
    """Whether each second gets whole points. An hour's worst seconds then decide its pay."""
    traced: ClassVar[Mapping[str, float]] = {}
    """The values that a trace can show beside the scores, each with its value before any second."""
    period_s: ClassVar[int] = QUARTER_S
    """The length of the market's shortest settlement period."""

    def __init__(self, awards: Awards) -> None:
        self._awards = awards

    def add(self, block: ScoringBlock) -> Scores:
        """Score the next seconds. How seconds are grouped into blocks changes no result."""
        rows = len(self.curves), 2, len(self.traced)
        scores, first = Scores(*(np.full((it, len(block)), np.nan) for it in rows)), 0
        for piece in block.pieces(self._awards, self.period_s):
            self._add_piece(piece, scores.during(slice(first, first := first + len(piece))))
        return scores

    def _add_piece(self, piece: ScoringBlock, scores: Scores) -> None:
        """Fill in `scores` for seconds that share one settlement period and one set of awards."""
        raise NotImplementedError

    def shown(self, points: Floats) -> list[float | None]:
        """Return scores as the market writes them, with None for a second that was not scored."""
        found = listed(points)
        return [it if it is None else int(it) for it in found] if self.has_whole_points else found

    def losing(self) -> str | None:
        """Return why the unit is losing score right now, or None if it is not."""
        return None

    def score(self) -> dict[str, Any]:
        """Return the figures so far, for the `score` section of a run's summary."""
        raise NotImplementedError

    def verdict(self) -> Verdict:
        raise NotImplementedError


class HourlyScorer(Scorer):
    def performances(self) -> dict[float, float | None]:
        """Return the score of each hour, from 0 to 1, by the hour's start in UTC."""
        raise NotImplementedError


class Unscored(Scorer):
    """A scorer that does nothing, for a run or a control law that no market judges."""

    def __init__(self, why: str) -> None:
        super().__init__(Awards())
        self._why = why

    def _add_piece(self, piece: ScoringBlock, scores: Scores) -> None:
        """Leave every second unscored."""

    def score(self) -> dict[str, Any]:
        return {}

    def verdict(self) -> Verdict:
        return Verdict(True, f"Not scored, as {self._why}.", {}, [], is_scored=False)
