"""What a unit or a grid meter's actor knows of one I/O module's contacts."""

import math

from msgspec import Struct

from gridring.core.caps import NO_CAP, UNCAPPED_KW, Cap
from gridring.core.messages.unit import ContactState


class ContactListener:
    """Keeps a module's latest state for one timeout. A lost module and a lost actor look alike."""

    def __init__(self, timeout_s: float, now_s: float) -> None:
        self._timeout_s = timeout_s
        self._state: ContactState | None = None
        self._until_s = now_s + timeout_s

    def hear(self, state: ContactState, now_s: float) -> None:
        # A rebooted computer's stamps start lower. They count once its last state has lapsed.
        newest_s = held.taken_at_s if (held := self.state(now_s)) else -math.inf
        if state.taken_at_s > newest_s:
            self._state, self._until_s = state, now_s + self._timeout_s

    def is_lost(self, now_s: float) -> bool:
        return now_s >= self._until_s

    def state(self, now_s: float) -> ContactState | None:
        return None if self.is_lost(now_s) else self._state


class ContactTerms(Struct, frozen=True, kw_only=True):
    """What one module's contacts mean to one unit."""

    timeout_s: float
    rating_kw: float
    lost_pct: float
    has_stop: bool
    site_kw: float | None = None
    """The rating of which a step is a percentage at the connection, if the step acts there."""
    is_pooled: bool = False

    def cap(self, state: ContactState | None) -> Cap:
        """Return the cap for a state, or for a module that is lost."""
        if state is None and self.has_stop:
            return Cap(0.0, 0.0)
        if (share := (state.cap_pct if state else self.lost_pct) / 100) == 1:
            return NO_CAP
        return Cap(
            export_kw=share * self.rating_kw if self.rating_kw else UNCAPPED_KW,
            site_export_kw=UNCAPPED_KW if self.site_kw is None else share * self.site_kw,
            is_pooled=self.is_pooled and bool(self.rating_kw),
        )
