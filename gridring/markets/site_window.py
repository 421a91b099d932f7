"""The SoC range that a battery's awards leave free for its own site, as those awards change."""

import math

from msgspec.structs import replace

from gridring.core.storage import Storage
from gridring.markets.law import Unit
from gridring.markets.service import Service

_AHEAD_S = 3600
"""How long before an award begins the battery starts to keep energy for it."""


class SiteWindow:
    def __init__(self, service: Service, unit: Unit, own: Storage) -> None:
        """`unit` is the battery, or its whole portfolio. `own` is always the battery's storage."""
        self._service, self._unit, self._own = service, unit, own
        self._minute, self._book = math.nan, unit.awards.book
        self._window: Storage | None = None

    def at(self, utc_s: float) -> Storage | None:
        service, unit = self._service, self._unit
        if utc_s // 60 != self._minute or unit.awards.book is not self._book:
            self._minute, self._book = utc_s // 60, unit.awards.book
            stretches = unit.awards.stretches(utc_s, utc_s + _AHEAD_S)
            self._window = self.beside(max(service.awarded_kw(unit, s) for s, _ in stretches))
        return self._window

    def beside(self, award_kw: float) -> Storage | None:
        """Return the window beside an award of this size, or None if the award leaves none."""
        own = self._own
        if not (whole := self._service.site_window(self._unit, award_kw)):
            return None
        if not award_kw:
            return own
        lowest_pct, highest_pct = max(own.min_pct, whole.min_pct), min(own.max_pct, whole.max_pct)
        return (
            replace(own, min_pct=lowest_pct, max_pct=highest_pct)
            if lowest_pct < highest_pct
            else None
        )
