"""An award's score, from what the meters recorded."""

import math
from collections.abc import Mapping
from zoneinfo import ZoneInfo

from msgspec import Struct

from actors.laws.catalogue import RunningService
from actors.laws.service import Second, Unit, pooled_second
from actors.laws.storage import Storage
from actors.messages import Moment


class Award(Struct, frozen=True, kw_only=True):
    """One battery's, or a portfolio's."""

    service: RunningService
    nominal_hz: float
    timezone: str
    power_kw: float
    storage: Storage
    members: dict[str, float]
    """Each one's share of the energy."""

    @property
    def unit(self) -> Unit:
        return Unit(self.nominal_hz, ZoneInfo(self.timezone), self.power_kw, self.storage)


class Replay:
    """Give it every second in turn. A member with no row gave nothing, and keeps its SoC.

    A second in which no member's output was recorded counts as failed. The first seconds of a new
    site, before its devices have answered, are owed only if it `was_running`.
    """

    def __init__(self, award: Award, was_running: bool = False) -> None:
        self.scorer = award.service.scorer(award.unit)
        self.second: Second | None = None
        self._members = award.members
        self._is_fuelled = award.unit.is_fuelled
        self._was_running = was_running
        self._before: Mapping[str, Moment] | None = None
        self._socs_pct: dict[str, float] = {}

    def add(self, utc_s: int, moments: Mapping[str, Moment]) -> tuple[float, ...] | None:
        """The scores of the second that ends at `utc_s`."""
        before, self._before = self._before, moments
        socs_pct = dict(self._socs_pct)
        self._socs_pct |= {n: it.soc_pct for n, it in moments.items() if it.soc_pct is not None}
        if self._is_fuelled:
            self._socs_pct |= {n: 100.0 for n, it in moments.items() if it.power_kw is not None}
        if before is None or not (socs_pct or self._was_running):
            return None
        seconds = []
        for name, weight in self._members.items():
            began, ended = (it.get(name) or Moment(name, utc_s) for it in (before, moments))
            if name in socs_pct or not socs_pct:
                ends_pct = socs_pct.get(name, math.nan), self._socs_pct.get(name, math.nan)
                seconds.append((weight, _second(began, ended, *ends_pct)))
        self.second = pooled_second(seconds)
        return self.scorer.add(self.second)


def _second(began: Moment, ended: Moment, soc_pct: float, end_soc_pct: float) -> Second:
    return Second(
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
    )
