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


class _Remembered(Struct, frozen=True):
    blocks: Blocks = ()


class Following(Law):
    def __init__(self, assigned_kw: float, base_points: BasePoints, memory: Memory) -> None:
        self.memory = memory
        self.announced = base_points.blocks = msgspec.convert(memory, _Remembered).blocks
        self._assigned_kw = assigned_kw
        self._base_points = base_points

    def decide(self, situation: Situation) -> float:
        base_kw = self._steer(situation)
        if self._base_points.blocks != self.announced:
            self.announced = self._base_points.blocks
            self.memory = msgspec.to_builtins(_Remembered(self.announced))
        self.base_kw = base_kw if situation.ordered_kw is None else 0.0
        lapsed = situation.signal is None
        self.reason = "no signal, so at its base point" if lapsed else "following the signal"
        response_kw = (situation.signal or 0.0) * self._assigned_kw
        return self.base_kw + (situation.ordered_kw or 0.0) + response_kw

    def _steer(self, situation: Situation) -> float:
        return self._base_points.steer(situation.soc_pct, situation.utc_s)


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
