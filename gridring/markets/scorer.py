"""The interface of a market's scorer, with the samples that it takes and its verdict."""

from collections.abc import Sequence
from typing import Any, Protocol

from msgspec import Struct


class ScoringSample(Struct):
    """One second of a unit's data for scoring: the state at its start and the output at its end."""

    utc_s: float
    frequency_hz: float | None
    soc_pct: float
    end_soc_pct: float
    end_power_kw: float
    ordered_kw: float | None = None
    """The power of the dispatch order in force as the market knew it, or None with no order."""
    base_kw: float = 0.0
    signal: float | None = None
    assigned_kw: float | None = None
    """The regulation assigned for this second, if a plan varies it."""
    end_frequency_hz: float | None = None
    has_output: bool = True
    """Whether the unit's output was recorded. If not, a second with an award scores as failed."""
    bms_pct: tuple[float, float] | None = None
    """The SoC that the BMS reported at the second's start and end, if not the true SoC."""

    share_kw: float = 0.0
    """The part of the base point that serves the unit's own site, and was not traded."""
    ready: float = 1.0
    """The fraction of the unit able to respond: 0 while stopped, faulted or without readings."""

    @property
    def reported_pct(self) -> tuple[float, float]:
        return self.bms_pct or (self.soc_pct, self.end_soc_pct)


def pooled_second(members: Sequence[tuple[float, ScoringSample]]) -> ScoringSample:
    """Combine several batteries' samples, given as (fraction of total kWh, sample), into one."""
    seconds, whole = [second for _, second in members], sum(weight for weight, _ in members)
    if len(seconds) == 1:
        return seconds[0]
    began_pct, ended_pct = (
        sum(weight * second.reported_pct[end] for weight, second in members) / whole
        for end in (0, 1)
    )
    ends_hz = (it.end_frequency_hz for it in seconds if it.end_frequency_hz is not None)
    return ScoringSample(
        seconds[0].utc_s,
        next((it.frequency_hz for it in seconds if it.frequency_hz is not None), None),
        sum(weight * second.soc_pct for weight, second in members) / whole,
        sum(weight * second.end_soc_pct for weight, second in members) / whole,
        sum(second.end_power_kw for second in seconds),
        next((it.ordered_kw for it in seconds if it.ordered_kw is not None), None),
        sum(second.base_kw for second in seconds),
        next((it.signal for it in seconds if it.signal is not None), None),
        end_frequency_hz=next(ends_hz, None),
        has_output=any(second.has_output for second in seconds),
        bms_pct=(began_pct, ended_pct),
        ready=sum(weight * it.ready * it.has_output for weight, it in members),
    )


class Verdict(Struct, frozen=True):
    passed: bool
    text: str
    figures: dict[str, float | None]
    periods: list[dict[str, Any]]
    """A table row for each settlement period, as a dict keyed by column heading."""


class Scorer(Protocol):
    curves: tuple[str, ...]
    """The names of the scores that `add` returns. The first score is 100 in a perfect second."""
    decisive: int
    """The index in `curves` of the score that decides pass or fail."""
    owed_kw: tuple[float, float] | None
    """The lowest and highest acceptable output in the latest second, if known."""

    def add(self, second: ScoringSample) -> tuple[float, ...] | None:
        """Score the next second. Return None if the unit had nothing to deliver in it."""

    def losing(self) -> str | None:
        """Return why the unit is losing score right now, or None if it is not."""

    def score(self) -> dict[str, Any]:
        """Return the figures so far, for the `score` section of a run's summary."""

    def verdict(self) -> Verdict: ...
