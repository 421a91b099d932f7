"""Starts and ends one charger's sessions remotely. This module does no I/O."""

import math
from collections.abc import Callable

from gridring.core.chargers import CentralSystem, ChargerEvent, RemoteSessionResult
from gridring.devices.ocpp import outgoing_calls
from gridring.devices.ocpp.calls import PendingCall, is_accepted, reason
from gridring.devices.ocpp.local_responses import LocalResponder
from gridring.devices.ocpp.sessions import UNNAMED

_STARTS_WITHIN_S = 300.0
_SETTLES_S = 3.0
"""How long after a stop order to ask for a charger's power, to see whether it still charges."""


class RemoteSessions:
    def __init__(
        self,
        talk: LocalResponder,
        tell: Callable[[ChargerEvent], None],
        utc: Callable[[], float],
        monotonic: Callable[[], float],
        system: CentralSystem,
    ) -> None:
        self._talk, self._tell = talk, tell
        self._utc, self._monotonic = utc, monotonic
        self._has_backend, self._autostart = system.backend is not None, system.autostart
        self._is_barred = False
        self._asked: dict[int, bool] = {}
        """The pending requests by connector: True to start a session, False to end one."""
        self._under_way: tuple[int, bool] | None = None
        self._offered: set[int] = set()
        """The connectors not to autostart, because their current car has already had a start."""
        self._cut_off: dict[int, str | None] = {}
        """The charging session that a stop order ended, by connector, until the car leaves."""
        self._looks_at_s: dict[int, float] = {}

    def ask(self, number: int, starts: bool) -> None:
        self._asked[number] = starts

    def bar(self, is_barred: bool) -> None:
        if is_barred and not self._is_barred:
            at_s = self._monotonic() + _SETTLES_S
            self._looks_at_s = dict.fromkeys(self._talk.connectors, at_s)
        elif self._is_barred and not is_barred:  # On resume, cancel pending session ends.
            self._asked = {number: starts for number, starts in self._asked.items() if starts}
        self._is_barred = is_barred
        self.review()

    def review(self) -> None:
        """Restart charging sessions that a stop order ended and, with autostart, start new cars."""
        if self._has_backend or not (self._autostart or self._cut_off):
            return
        for number, connector in self._talk.connectors.items():
            if connector.status == "Available":
                self._cut_off.pop(number, None)
                self._offered.discard(number)
            elif connector.session and connector.has_token:
                self._offered.add(number)
            is_still_ending = connector.session and self._cut_off.get(number) == connector.session
            if self._is_barred or is_still_ending:
                continue
            is_new = self._autostart and connector.awaits_a_start and number not in self._offered
            if is_new or (number in self._cut_off and not connector.session):
                self._offered.add(number)
                self._asked[number] = True
            self._cut_off.pop(number, None)

    def give_up(self) -> None:
        """Report every outstanding request as failed, because the connection is lost."""
        for number, starts in [*self._asked.items(), *filter(None, [self._under_way])]:
            self._tell(
                RemoteSessionResult(
                    self._talk.connectors[number].point, starts, "its link was lost"
                )
            )
        self._asked, self._under_way = {}, None

    @property
    def due_at_s(self) -> float:
        return min(self._looks_at_s.values(), default=math.inf)

    def next_pending_call(self) -> PendingCall | None:
        if self._asked:
            return self._switch(*self._asked.popitem())
        if self._monotonic() >= self.due_at_s:
            return self._look(self._looks_at_s.popitem()[0])
        return None

    def _look(self, number: int) -> PendingCall:
        if self._talk.connectors[number].session:
            yield outgoing_calls.trigger(self._talk.version, number, values=True)

    def _switch(self, number: int, starts: bool) -> PendingCall:
        talk, connector = self._talk, self._talk.connectors[number]
        if not (refusal := self._objection(number, starts)):
            self._under_way = number, starts
            was_barred, session = self._is_barred, connector.session
            if starts:
                talk.own_card_until_utc_s = self._utc() + _STARTS_WITHIN_S
                answer = yield outgoing_calls.remote_start(talk.version, number, self._utc())
            else:
                answer = yield outgoing_calls.remote_stop(talk.version, connector.session or "")
            self._under_way = None
            if not is_accepted(answer):
                refusal = f"it refused ({reason(answer)})" if reason(answer) else "it refused"
            elif was_barred and not starts:  # The stop may have been lifted meanwhile.
                self._cut_off[number] = session
                self.review()
        self._tell(RemoteSessionResult(connector.point, starts, refusal))

    def _objection(self, number: int, starts: bool) -> str | None:
        connector = self._talk.connectors[number]
        if starts and self._has_backend:
            return "the backend decides who charges. Start the session there"
        if starts:
            return "it has a session already" if connector.session and connector.has_token else None
        if not connector.session:
            return "it has no session"
        return "its session's number is not known" if connector.session[0] == UNNAMED else None
