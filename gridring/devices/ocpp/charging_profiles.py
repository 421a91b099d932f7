"""Maintains one charger's charging profiles: a TxProfile per car, and a default per connector.

A refused profile is retried in a simpler form, and then again later. This module does no I/O.
"""

import math
from collections import Counter
from collections.abc import Callable, Generator, Iterable
from typing import NamedTuple

from msgspec.structs import replace

from gridring.core.chargers import (
    REFUSES,
    REFUSES_DEFAULT,
    ChargerCommand,
    ChargerEvent,
    ChargerTrouble,
    CommandAccepted,
    Station,
)
from gridring.core.daily_windows import DAY_S
from gridring.devices.ocpp import outgoing_calls
from gridring.devices.ocpp.backend_limits import BackendLimits
from gridring.devices.ocpp.calls import (
    Call,
    Payload,
    PendingCall,
    has_failed,
    is_accepted,
    is_silence,
    reason,
)
from gridring.devices.ocpp.capabilities import ChargerCapabilities, assumed, cap_fallbacks
from gridring.devices.ocpp.local_responses import LocalResponder
from gridring.devices.ocpp.outgoing_calls import COMMAND, DEFAULT

_MARGIN_S = 0.5
"""The margin added to a charger's minimum time between profiles, in case it rounds to seconds."""
_LONGEST_RETRY_S = 1800.0
_SOON_S, _GUESSES = 30.0, 3
"""A profile refused within `_SOON_S` of an accepted one is assumed to have hit the charger's rate
limit. It is reported only after `_GUESSES` such refusals."""
_LONGEST_GUESS_S = 60.0
_SEARCHES = 2
_SHIFT_S = 5.0
"""How far the charger's estimated clock may shift before its charging profiles are resent."""
_HUMBLER = {"dynamic": ("stored", "none"), "stored": ("none",), "none": ()}

_Place = tuple[int, str]
"""A connector number and an OCPP charging profile purpose, such as "TxProfile"."""


class _Timed(NamedTuple):
    command: ChargerCommand
    lapses_at_s: float


class ChargingProfiles:
    def __init__(
        self,
        station: Station,
        talk: LocalResponder,
        tell: Callable[[ChargerEvent], None],
        utc: Callable[[], float],
        monotonic: Callable[[], float],
        note: Callable[[str], None],
        *,
        is_guest: bool,
    ) -> None:
        """`is_guest` means that a billing backend also sets profiles on this charger."""
        self.able = assumed(talk.version, station, is_guest)
        self.ceilings = BackendLimits()
        self.is_barred = False
        self.defaults_kw: dict[int, float] = {}
        """The power limit of the TxDefaultProfile that the charger has accepted, by connector."""
        self.points = dict(enumerate(station.points.values(), 1))
        self._station, self._talk, self._is_guest = station, talk, is_guest
        self._tell, self._note = tell, note
        self._utc, self._monotonic = utc, monotonic
        self._wanted: dict[int, _Timed] = {}
        self._dynamic: dict[int, _Timed] = {}
        """The OCPP 2.1 dynamic charging profiles in force, by connector."""
        self._due_at_s: dict[_Place, float] = {}
        self._free_at_s = {COMMAND: -math.inf, DEFAULT: -math.inf}
        self._refusals = Counter[_Place]()
        self._refusing_since_s: dict[_Place, float] = {}
        self._searches_left = dict.fromkeys((COMMAND, DEFAULT), _SEARCHES)
        self._failed_updates = 0
        self._taken_at_s = -math.inf
        self._clock_offset_s: float | None = None
        self._ceilings_kw: dict[_Place, float] = {}

    def steer(self, number: int, command: ChargerCommand) -> None:
        self._wanted[number] = _Timed(command, self._monotonic() + command.life_s)
        self._due_at_s[number, COMMAND] = -math.inf

    def bar(self, is_barred: bool) -> None:
        if is_barred != self.is_barred:
            self.is_barred = is_barred
            self.give_again(DEFAULT)

    def give_again(self, *purposes: str, numbers: Iterable[int] = ()) -> None:
        """Mark the charging profiles of `purposes` for resending, by default on all connectors."""
        for number in numbers or self.points:
            for purpose in purposes:
                self._due_at_s[number, purpose] = -math.inf
            if COMMAND in purposes:
                self._dynamic.pop(number, None)

    def begin(self, able: ChargerCapabilities) -> None:
        """Adopt the capabilities of a newly set-up charger, and resend all its profiles."""
        self.able, self._failed_updates = able, 0
        self._searches_left = dict.fromkeys((COMMAND, DEFAULT), _SEARCHES)
        self._refusals.clear()
        self.defaults_kw.clear()
        self.give_again(COMMAND, DEFAULT)

    def ceiling_kw(self, number: int, purpose: str = COMMAND) -> float:
        return self._ceilings_kw.get((number, purpose), math.inf)

    def review(self) -> None:
        """Mark profiles for resending if the backend's limits or the charger's clock have moved."""
        if self.ceilings.profiles or self._ceilings_kw:
            self._review_ceilings()
        offset_s = self._talk.clock.now_s - self._monotonic()
        if self._clock_offset_s is None:
            self._clock_offset_s = offset_s
        elif abs(offset_s - self._clock_offset_s) > _SHIFT_S:
            is_far = abs(offset_s - self._clock_offset_s) > DAY_S / 2
            self.give_again(*((COMMAND, DEFAULT) if is_far else (COMMAND,)))
            self._clock_offset_s = offset_s

    @property
    def due_at_s(self) -> float:
        return min(map(self._ready_at_s, self._due_at_s), default=math.inf)

    def next_pending_call(self) -> PendingCall | None:
        """Return the calls that send the next charging profile that is due, TxProfiles first."""
        now_s = self._monotonic()
        ready = [it for it in self._due_at_s if self._ready_at_s(it) <= now_s]
        if not ready:
            return None
        number, purpose = place = min(ready, key=lambda it: it[1] != COMMAND)
        del self._due_at_s[place]
        return self._command(number) if purpose == COMMAND else self._default(number)

    def _ready_at_s(self, place: _Place) -> float:
        """Return when a profile may be sent. UpdateDynamicSchedule is exempt from rate limits."""
        is_update = place[1] == COMMAND and self._can_update(place[0])
        return max(self._due_at_s[place], -math.inf if is_update else self._free_at_s[place[1]])

    def _can_update(self, number: int) -> bool:
        held, wanted = self._dynamic.get(number), self._wanted.get(number)
        if not (held and wanted and self._monotonic() < held.lapses_at_s):
            return False
        return replace(held.command, power_kw=wanted.command.power_kw) == wanted.command

    def _review_ceilings(self) -> None:
        utc_s, before, self._ceilings_kw = self._utc(), self._ceilings_kw, {}
        for number, connector in self._talk.connectors.items():
            for purpose in (COMMAND, DEFAULT):
                kw = self.ceilings.limit_kw(number, connector, utc_s, of_session=purpose == COMMAND)
                if kw < self.points[number].rating_kw:
                    self._ceilings_kw[number, purpose] = kw
                if self._ceilings_kw.get((number, purpose)) != before.get((number, purpose)):
                    self._due_at_s[number, purpose] = -math.inf

    def _command(self, number: int) -> PendingCall:
        connector, now_s = self._talk.connectors[number], self._monotonic()
        wanted = self._wanted.get(number)
        if not wanted or now_s >= wanted.lapses_at_s or wanted.command.session != connector.session:
            return
        command = wanted.command
        if -command.power_kw > self.ceiling_kw(number):
            command = replace(command, power_kw=-self.ceiling_kw(number))
        if not (self._can_update(number) and (yield from self._update(number, command))):
            self._dynamic.pop(number, None)
            if not (yield from self._set_command(number, command, wanted.lapses_at_s - now_s)):
                return
        if command.exact and self.able.setpoints == "dynamic":
            self._dynamic[number] = _Timed(command, now_s + command.life_s)
        self._tell(CommandAccepted(connector.point, wanted.command))

    def _update(self, number: int, command: ChargerCommand) -> Generator[Call, Payload, bool]:
        """Send UpdateDynamicSchedule, and return whether it was accepted. Give up on dynamic
        profiles after an error or two refusals. One refusal may just mean an expired profile."""
        answer = yield outgoing_calls.update(number, command, self.able.first_id)
        if is_accepted(answer):
            self._failed_updates = 0
        elif not is_silence(answer):
            self._failed_updates += 1
            if has_failed(answer) or self._failed_updates > 1:
                self._adopt(replace(self.able, setpoints="stored"), "an update", answer)
        return is_accepted(answer)

    def _set_command(
        self, number: int, command: ChargerCommand, left_s: float
    ) -> Generator[Call, Payload, bool]:
        def call(able: ChargerCapabilities) -> Call:
            is_dynamic = command.exact and able.setpoints == "dynamic"
            given = command if is_dynamic else replace(command, life_s=math.ceil(left_s))
            version, clock = self._talk.version, self._talk.clock
            return outgoing_calls.steering(version, self._station, number, given, clock.now_s, able)

        if not command.exact and self._limits_nothing(number, -command.power_kw):
            return (yield from self._withdraw((number, COMMAND)))
        forms = _HUMBLER[self.able.setpoints] if command.exact else ()
        humbler = [replace(self.able, setpoints=it) for it in forms]
        return (yield from self._set((number, COMMAND), call, humbler))

    def _default(self, number: int) -> PendingCall:
        def call(able: ChargerCapabilities) -> Call:
            version, clock = self._talk.version, self._talk.clock
            return outgoing_calls.default(
                version, self._station, number, draw_kw, clock.now_s, able
            )

        share_kw = 0.0 if self.is_barred else self.points[number].ordinary_kw
        draw_kw = min(share_kw, self.ceiling_kw(number, DEFAULT))
        if self._limits_nothing(number, draw_kw):
            is_done = yield from self._withdraw((number, DEFAULT))
        else:
            is_done = yield from self._set((number, DEFAULT), call, [])
        if is_done:
            self.defaults_kw[number] = draw_kw
        else:
            self.defaults_kw.pop(number, None)

    def _limits_nothing(self, number: int, draw_kw: float) -> bool:
        point = self.points[number]
        return self._is_guest and min(draw_kw, point.ordinary_kw) >= point.rating_kw

    def _withdraw(self, place: _Place) -> Generator[Call, Payload, bool]:
        answer = yield outgoing_calls.clear_one(self._talk.version, *place, self.able)
        if is_silence(answer):
            self._retry(place, answer)
        return not is_silence(answer)

    def _set(
        self,
        place: _Place,
        call: Callable[[ChargerCapabilities], Call],
        humbler: list[ChargerCapabilities],
    ) -> Generator[Call, Payload, bool]:
        """Send a profile, trying simpler variants if refused. Remember the variant that works."""
        purpose, refusal = place[1], None
        ways = [self.able, *humbler]
        if self._searches_left[purpose]:
            self._searches_left[purpose] -= 1
            ways += cap_fallbacks(self.able)
        for able in ways:
            answer = yield call(able)
            if self.able.interval_s:
                self._free_at_s[purpose] = self._monotonic() + self.able.interval_s + _MARGIN_S
            if is_accepted(answer):
                if refusal:
                    self._adopt(able, "a profile", refusal)
                self._on_taken(place)
                return True
            refusal = refusal or answer
            if is_silence(answer) or reason(answer).startswith(("RateLimit", "TxNotFound")):
                break
        self._retry(place, refusal or answer)
        return False

    def _on_taken(self, place: _Place) -> None:
        now_s = self._monotonic()
        waited_s = math.ceil(now_s - self._taken_at_s) if self._taken_at_s > -math.inf else math.inf
        if self._refusals.pop(place, 0) and self.able.interval_s < waited_s <= _LONGEST_GUESS_S:
            self.able = replace(self.able, interval_s=waited_s)
            self._note(f"seems to limit the rate of profiles. Now: {self.able.described()}")
        self._taken_at_s, self._searches_left[place[1]] = now_s, 0

    def _adopt(self, able: ChargerCapabilities, what: str, refusal: Payload) -> None:
        self.able = able
        self._note(
            f"refused {what} ({reason(refusal) or 'no reason given'}). Now: {able.described()}"
        )

    def _retry(self, place: _Place, answer: Payload) -> None:
        number, purpose = place
        tries = self._refusals[place] = self._refusals[place] + 1
        now_s, why = self._monotonic(), reason(answer)
        if tries == 1:
            self._refusing_since_s[place] = now_s
        # Back off by elapsed time, not by tries, because a frequency event causes many tries.
        wait_s = min(2.0 + now_s - self._refusing_since_s[place], _LONGEST_RETRY_S)
        self._due_at_s.setdefault(place, now_s + wait_s)
        is_soon = now_s - self._taken_at_s < _SOON_S and not (self.is_barred or is_silence(answer))
        if tries <= _GUESSES and (is_soon or why.startswith("RateLimit")):
            return
        what = REFUSES if purpose == COMMAND else REFUSES_DEFAULT
        what += f" ({why})" if why else ""
        self._note(what)
        point, connector = self.points[number], self._talk.connectors[number]
        if purpose == COMMAND:
            if self._wanted[number].command.session == connector.session:
                self._tell(ChargerTrouble(connector.point, what))
        elif self.is_barred or point.ordinary_kw < point.rating_kw:
            self._tell(ChargerTrouble(connector.point, what))
