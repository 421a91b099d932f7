"""Output = the announced base point + the signal x the assignment."""

from collections.abc import Iterator
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from actors.laws.base_points import BasePoints, fits
from actors.laws.pjm.score import Method, Prices, RegulationScorer
from actors.laws.quantities import Award, NotNegative
from actors.laws.service import Blocks, Law, Memory, Notice, Scorer, Service, Situation, Unit

SIGNAL_LIFE_S = 6.0
_SLACK_SHARE = 0.05
"""The base point leaves alone a SoC that is this share of its range from the middle."""
AWAITED_S = 5.0
"""The first signal, after a start."""
NO_SIGNAL = "no regulation signal comes, so the unit does not regulate. Check its EMS link"


class _Remembered(Struct, frozen=True):
    blocks: Blocks = ()


class Following(Law):
    is_failing = True

    def __init__(self, assigned_kw: float, base_points: BasePoints, memory: Memory) -> None:
        self.memory = memory
        self._saved = base_points.blocks = msgspec.convert(memory, _Remembered).blocks
        self._assigned_kw = assigned_kw
        self._base_points = base_points
        self._due_at_s: float | None = None
        """When a signal must have come. Only the first is waited for."""

    def decide(self, situation: Situation) -> float:
        base_kw = self._steer(situation)
        self.announced = self._base_points.announced
        if self._base_points.blocks is not self._saved:
            self._saved = self._base_points.blocks
            self.memory = msgspec.to_builtins(_Remembered(self._saved))
        self.base_kw = base_kw if situation.ordered_kw is None else 0.0
        lapsed = situation.signal is None
        if not lapsed or self._due_at_s is None:
            self._due_at_s = situation.now_s + AWAITED_S * lapsed
        is_awaited = situation.now_s > self._due_at_s
        self.reason = "no signal, so at its base point" if lapsed else "following the signal"
        self.warning = NO_SIGNAL if lapsed and self._assigned_kw and is_awaited else None
        response_kw = (situation.signal or 0.0) * self._assigned_kw
        return self.base_kw + (situation.ordered_kw or 0.0) + response_kw

    def _steer(self, situation: Situation) -> float:
        return self._base_points.steer(
            situation.fine_soc_pct, situation.utc_s, situation.auxiliary_kw, not situation.stopped
        )


class Regulating(Service, frozen=True, kw_only=True):
    block_s: Annotated[int, Meta(ge=30, le=3600)] = 300
    lead_s: NotNegative = 60.0
    signal_life_s: Annotated[float, Meta(ge=1, le=60)] = SIGNAL_LIFE_S
    rules: Method = "2017"

    @property
    def notice(self) -> Notice:
        return Notice(self.block_s, self.lead_s)

    @property
    def signal_lasts_s(self) -> float:
        return self.signal_life_s

    def faults(self, unit: Unit) -> Iterator[tuple[str, str]]:
        yield from super().faults(unit)
        if not fits(self.notice):
            yield (
                "lead_s",
                "is more blocks ahead than can be announced. Lower it, or raise block_s.",
            )


class Pjm(Regulating, frozen=True, kw_only=True, tag="pjm"):
    award_kw: Award
    prices: Prices | None = None

    def peak_kw(self, unit: Unit) -> float:
        return self.award_kw

    def faults(self, unit: Unit) -> Iterator[tuple[str, str]]:
        yield from super().faults(unit)
        prices, is_new = self.prices, self.rules == "2025"
        if prices and prices.rega_mileage is None and not (is_new and prices.historic_mileage):
            key = "historic_mileage" if is_new else "rega_mileage"
            yield f"prices.{key}", f"is missing, and the credit of {self.rules} needs it. Add it."

    def law(self, unit: Unit, memory: Memory, now_s: float, utc_s: float) -> Law:
        storage, spare_kw = unit.storage, unit.power_kw - self.award_kw
        aim_pct, range_pct = (
            (storage.min_pct + storage.max_pct) / 2,
            storage.max_pct - storage.min_pct,
        )
        base_points = BasePoints(self.notice, storage, spare_kw, aim_pct, _SLACK_SHARE * range_pct)
        return Following(self.award_kw, base_points, memory)

    def scorer(self, unit: Unit) -> Scorer:
        return RegulationScorer(self.award_kw, unit.zone, self.rules, self.prices)

    def warnings(self, unit: Unit, soc_pct: float, utc_s: float) -> Iterator[str]:
        if self.award_kw >= unit.power_kw:
            yield "the award leaves no power for a base point, so losses will empty the battery"
        if self.rules == "2025" and self.prices and not self.prices.historic_mileage:
            yield "the credit of 2025 takes prices.historic_mileage, and RegA's stands in for it"
