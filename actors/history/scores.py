"""An award's score, from what the meters recorded."""

from collections.abc import Mapping
from zoneinfo import ZoneInfo

from msgspec import Struct

from actors.laws.catalogue import AnyService
from actors.laws.service import Second, Unit, pooled_second
from actors.laws.storage import Storage
from actors.messages import Moment


class Award(Struct, frozen=True, kw_only=True):
    """One battery's, or a portfolio's."""

    service: AnyService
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
    """Give it every second in turn. A member with no row gave nothing, and keeps its SoC."""

    def __init__(self, award: Award) -> None:
        self.scorer = award.service.scorer(award.unit)
        self.second: Second | None = None
        self._members = award.members
        self._before: Mapping[str, Moment] = {}
        self._socs_pct: dict[str, float] = {}

    def add(self, utc_s: int, moments: Mapping[str, Moment]) -> tuple[float, ...] | None:
        """The scores of the second that ends at `utc_s`."""
        seconds, before, self._before = [], self._before, moments
        for name, weight in self._members.items():
            began, ended = (it.get(name) or Moment(name, utc_s) for it in (before, moments))
            soc_pct = self._socs_pct.get(name)
            if ended.soc_pct is not None:
                self._socs_pct[name] = ended.soc_pct
            if soc_pct is not None:
                ends = soc_pct, self._socs_pct[name], ended.power_kw or 0.0
                terms = ended.order_kw, ended.base_kw or 0.0, began.signal, ended.regulation_kw
                fields = (utc_s - 1, began.frequency_hz, *ends, *terms)
                seconds.append((weight, Second(*fields)))
        self.second = pooled_second(seconds) if seconds else None
        return self.scorer.add(self.second) if self.second else None
