"""Holds one charger's state across connections, and decides which OCPP call to send it next.

The driver does no I/O, so it works both on a WebSocket and in simulation. The caller passes in the
charger's calls, sends each `next_call`, passes back the answer, and asks again at `wakes_at_s`.

After each boot, the driver reads the charger's capabilities and replaces its charging profiles. If
there is a billing backend, the driver leaves the backend's profiles and the settings alone.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from gridring.core.chargers import (
    CentralSystem,
    ChargerCommand,
    ChargerEvent,
    ChargerOffline,
    ChargerReport,
    ChargerTraits,
    RemoteSessionResult,
)
from gridring.devices.ocpp import backend_limits, capabilities, outgoing_calls
from gridring.devices.ocpp.calls import (
    MALFORMED,
    Call,
    Payload,
    PendingCall,
    has_failed,
    is_accepted,
    is_silence,
    reason,
)
from gridring.devices.ocpp.charging_profiles import ChargingProfiles
from gridring.devices.ocpp.local_responses import LocalResponder
from gridring.devices.ocpp.outgoing_calls import COMMAND, DEFAULT
from gridring.devices.ocpp.remote_sessions import RemoteSessions

Log = Callable[[Literal["info", "warning", "error"], str], None]

_BOOT_S = 1.0
"""How long to wait for a newly connected charger to send a BootNotification before calling it."""
_ANSWER_S, _LONGEST_ANSWER_S = 5.0, 30.0
_PACE_STEP_S = 0.5
_REVIEW_S = 1.0
_MOST_NOTES = 40
_FIRST_LOOK_S, _LAST_LOOK_S = 10.0, 3600.0


class DriverMemory(Struct):
    """The driver's state that is saved across restarts."""

    sessions: dict[int, tuple[str, float]] = {}
    """The id and UTC start time of each session, by connector."""
    ended: tuple[str, ...] = ()
    is_cleared: bool = False
    theirs: tuple[backend_limits.BackendProfile, ...] = ()
    model: str = ""
    faults: dict[str, str] = {}


class ChargerDriver:
    def __init__(
        self,
        name: str,
        system: CentralSystem,
        tell: Callable[[ChargerEvent], None],
        utc: Callable[[], float],
        monotonic: Callable[[], float],
        log: Log,
    ) -> None:
        self.name, self.station = name, system.stations[name]
        self.is_connected = False
        self.on_work: Callable[[], None] = lambda: None
        self.on_change: Callable[[], None] = lambda: None
        """Called when `memory` changes. `on_work` is called when there may be a call to send."""
        self._report_s, self._is_guest = system.report_s, system.backend is not None
        self._tell, self._log = tell, log
        self._utc, self._monotonic = utc, monotonic
        self.talk = LocalResponder("1.6", self.station, tell, utc, monotonic, system.cards)
        self.talk.sessions.on_change = self._on_session
        self.talk.on_fault = self._on_fault
        self.talk.on_nonsense = lambda action, why: self.note(f"sent a bad {action}: {why}")
        self.steering = ChargingProfiles(
            self.station, self.talk, tell, utc, monotonic, self.note, is_guest=self._is_guest
        )
        self.remotes = RemoteSessions(self.talk, tell, utc, monotonic, system)
        self._is_set_up = self._is_cleared = False
        self._quiet_until_s, self._failed_set_ups = math.inf, 0
        self._pending_call: PendingCall | None = None
        self._call: Call | None = None
        self._chores: deque[PendingCall] = deque()
        self._asked_at_s = 0.0
        self._replies_s: deque[float] = deque([0.0], maxlen=8)
        self._traits: dict[int, ChargerTraits] = {}
        self._notes: set[str] = set()
        self._looks: dict[int, tuple[float, float]] = {}
        """By connector: when to re-read the charger's own power limit, and the following delay."""

    @property
    def memory(self) -> DriverMemory:
        connectors = self.talk.connectors.items()
        return DriverMemory(
            {number: (it.session, it.began_utc_s) for number, it in connectors if it.session},
            tuple(self.talk.sessions.ended),
            self._is_cleared,
            tuple(self.steering.ceilings.profiles),
            self.talk.model,
            dict(self.talk.faults.standing),
        )

    def recall(self, memory: DriverMemory) -> None:
        for number, (session, began_utc_s) in memory.sessions.items():
            if connector := self.talk.connectors.get(number):
                connector.session, connector.began_utc_s = session, began_utc_s
                connector.has_token = True
        self.talk.faults.standing = dict(memory.faults)
        self.talk.sessions.ended.extend(memory.ended)
        self._is_cleared, self.talk.model = memory.is_cleared and not self._is_guest, memory.model
        self.steering.ceilings.profiles = list(memory.theirs) if self._is_guest else []

    def note(self, text: str, level: Literal["info", "warning"] = "warning") -> None:
        """Log a message about the charger, unless it has been logged before."""
        if text not in self._notes and len(self._notes) < _MOST_NOTES:
            self._notes.add(text)
            self._log(level, f"the charger {self.name} {text}")

    # Requests from the parking actor.

    def steer(self, number: int, command: ChargerCommand) -> None:
        self.steering.steer(number, command)
        self.on_work()

    def bar(self, is_barred: bool) -> None:
        self.steering.bar(is_barred)
        self.remotes.bar(is_barred)
        self.on_work()

    def switch(self, number: int, starts: bool) -> None:
        if self.is_connected:
            self.remotes.ask(number, starts)
            self.on_work()
        else:
            self._tell(
                RemoteSessionResult(self.talk.connectors[number].point, starts, "it is offline")
            )

    # Events on the charger's connection.

    def connect(self, version: str) -> None:
        self._speak(version)
        self.is_connected, self._quiet_until_s = True, self._monotonic() + _BOOT_S
        self._failed_set_ups = 0
        self._traits.clear()
        self._tell_traits()
        for connector in self.talk.connectors.values():
            if connector.session:
                self._tell(ChargerReport(connector.point, connector.session))
        if self._is_set_up and not self._chores:
            self._ask_for_state()

    def disconnect(self) -> None:
        self._drop_pending_call()
        self.is_connected = False
        self.remotes.give_up()
        for connector in self.talk.connectors.values():
            self._tell(ChargerOffline(connector.point))

    def answer(self, action: str, payload: Payload) -> Payload:
        """Answer and process a charger's call when there is no backend. Raises CallError."""
        answer = self.reply(action, payload)
        self.hear(action, payload, answer)
        return answer

    def reply(self, action: str, payload: Payload) -> Payload:
        """Return Gridring's own answer to a charger's call, or raise CallError."""
        if action == "BootNotification" and "chargingStation" in payload:
            # Only OCPP 2.x has this key. The handshake may have named no version.
            self._speak("2.1" if self.talk.version == "2.1" else "2.0.1")
        return self.talk.reply(action, payload)

    def hear(self, action: str, payload: Payload, answer: Payload) -> None:
        self.talk.hear(action, payload, answer)
        if action == "BootNotification" and is_accepted(answer):
            self._drop_pending_call()
            self._is_set_up = self._is_cleared = False
            self._failed_set_ups = 0
            self._looks.clear()
            self.on_change()
        if not self._failed_set_ups:
            self._quiet_until_s = -math.inf
        self.remotes.review()
        self.on_work()
        if not self.is_connected:  # The backend's answer came after the link was lost.
            self.disconnect()

    @property
    def patience_s(self) -> float:
        """How long to wait for the charger's answer, based on its recent response times."""
        return min(max(_ANSWER_S, 3 * max(self._replies_s)), _LONGEST_ANSWER_S)

    @property
    def wakes_at_s(self) -> float:
        """The time to try `next_call` again after it returned None, if nothing else happens."""
        if not self._is_set_up or self._monotonic() < self._quiet_until_s:
            return self._quiet_until_s
        review_at_s = self._monotonic() + _REVIEW_S if self.steering.ceilings.profiles else math.inf
        return min(self.steering.due_at_s, self.remotes.due_at_s, review_at_s)

    def next_call(self) -> Call | None:
        """Return the next call to send, or None. Pass its answer to `answered` before the next."""
        self.steering.review()
        while not self._call and (pending_call := self._next_pending_call()):
            self._pending_call, self._call = pending_call, next(pending_call, None)
        self._asked_at_s = self._monotonic()
        self._tell_traits()
        return self._call

    def answered(self, answer: Payload) -> None:
        self._replies_s.append(self._monotonic() - self._asked_at_s)
        if self._pending_call and self._call:
            try:
                self._call = self._pending_call.send(answer)
            except StopIteration:
                self._pending_call = self._call = None

    def _next_pending_call(self) -> PendingCall | None:
        if self._monotonic() < self._quiet_until_s:
            return None
        if not self._is_set_up:
            return self._set_up()
        pending_call = (
            self.remotes.next_pending_call()
            or self._next_look()
            or self.steering.next_pending_call()
        )
        return pending_call or (self._chores.popleft() if self._chores else None)

    def _drop_pending_call(self) -> None:
        """Abandon the call in flight. It may or may not have arrived, so resend the profiles."""
        if self._call and self._call[0] != "TriggerMessage":
            self.steering.give_again(COMMAND, DEFAULT)
        self._pending_call = self._call = None

    def _speak(self, version: str) -> None:
        if version != self.talk.version:
            self.talk.version, self._is_set_up = version, False
            self.steering.able = capabilities.assumed(version, self.station, self._is_guest)

    def _on_fault(self) -> None:
        self._tell_traits()
        self.on_change()

    def _on_session(self, number: int) -> None:
        session = self.talk.connectors[number].session
        self.steering.ceilings.keep_to(number, session)
        if self._is_guest and self._is_set_up and not session:
            self._chores.append(self._find_again(number))
        elif session:
            self._looks[number] = -math.inf, _FIRST_LOOK_S
        self.on_change()

    def _tell_traits(self) -> None:
        steering, able = self.steering, self.steering.able
        for number, connector in self.talk.connectors.items():
            ceiling_kw = steering.ceiling_kw(number)
            traits = ChargerTraits(
                connector.point,
                protocol=self.talk.version,
                model=self.talk.model,
                confirms=True,
                setpoints="none" if steering.ceilings.rules_discharge(number) else able.setpoints,
                is_ac=able.is_ac,
                interval_s=able.interval_s * len(self.talk.connectors),
                pace_s=max(self._replies_s) // _PACE_STEP_S * _PACE_STEP_S,
                report_s=able.report_s,
                ceiling_kw=None if ceiling_kw == math.inf else ceiling_kw,
                has_default=number in steering.defaults_kw,
                is_barred=steering.is_barred and steering.defaults_kw.get(number) == 0,
                fault=self.talk.faults.on(number),
            )
            if traits != self._traits.get(number):
                self._traits[number] = traits
                self._tell(traits)

    # Setting up the charger.

    def _set_up(self) -> PendingCall:
        """Read the charger's capabilities and configure it. If it is silent, retry once later."""
        version, station = self.talk.version, self.station
        said = yield from capabilities.ask(version)
        if said is None and not self._failed_set_ups:
            self._failed_set_ups, self._quiet_until_s = 1, self._monotonic() + _BOOT_S
            return
        usual = capabilities.assumed(version, station, self._is_guest)
        able = capabilities.as_said(usual, station, said or {})
        if able.is_ac or able.interval_s or not able.top_level or able.setpoints != usual.setpoints:
            self.note(f"says that it takes {able.described()}", "info")
        self.steering.able = able
        self._chores.clear()
        if self._is_guest:
            for number in self.talk.connectors:
                yield from self._find_limit(number)
        elif not self._is_cleared:
            yield from self._clear()
        self.steering.begin(able)
        self._is_set_up, self._failed_set_ups = True, 0
        self._ask_for_state()
        if not self._is_guest:
            self._chores.append(self._set_report_interval())
            self._chores.append(self._set_measurands(outgoing_calls.measurands(version)))

    def _clear(self) -> PendingCall:
        """Clear TxProfiles and TxDefaultProfiles, but not charger-wide power limits."""
        for purpose in (COMMAND, DEFAULT):
            answer = yield outgoing_calls.clear_all(self.talk.version, purpose)
            if has_failed(answer):
                self.note(f"did not clear its profiles ({reason(answer)}). They may override ours")
                return
        self._is_cleared = True
        self.on_change()

    def _find_limit(self, number: int) -> PendingCall:
        """Read any power limit that the backend left on a connector, if the connector is idle."""
        if not self.talk.connectors[number].session:
            yield from self._read_limit(number)

    def _read_limit(self, number: int) -> PendingCall:
        version, steering = self.talk.version, self.steering
        yield outgoing_calls.clear_one(version, number, DEFAULT, steering.able)
        answer = yield outgoing_calls.composite(version, number)
        point = steering.points[number]
        with suppress(*MALFORMED):
            steering.ceilings.note_found(
                backend_limits.found(number, answer, point, self._utc()), point
            )
            self.on_change()

    def _find_again(self, number: int) -> PendingCall:
        yield from self._find_limit(number)
        self.steering.give_again(DEFAULT, numbers=[number])

    def _next_look(self) -> PendingCall | None:
        """Return the calls that re-read a power limit found on the charger, if a re-read is due.

        Gridring's own charging profiles must be removed to read it. So it is never read during a
        stop order, and during a charging session only at the start or while the limit is zero.
        """
        steering, now_s = self.steering, self._monotonic()
        for number in () if steering.is_barred else steering.ceilings.found_on():
            first = now_s + _FIRST_LOOK_S, _FIRST_LOOK_S
            at_s, gap_s = self._looks.setdefault(number, first)
            is_in_use = self.talk.connectors[number].session and steering.ceiling_kw(number)
            if at_s == -math.inf or (at_s <= now_s and not is_in_use):
                self._looks[number] = now_s + gap_s, min(2 * gap_s, _LAST_LOOK_S)
                return self._look(number)
        return None

    def _look(self, number: int) -> PendingCall:
        steering = self.steering
        if self.talk.connectors[number].session:
            yield outgoing_calls.clear_one(self.talk.version, number, COMMAND, steering.able)
        yield from self._read_limit(number)
        steering.give_again(COMMAND, DEFAULT, numbers=[number])

    def _ask_for_state(self) -> None:
        """Queue status and meter value requests separately, so power commands can go in between."""
        for number in self.talk.connectors:
            for values in (True, False):
                call = outgoing_calls.trigger(self.talk.version, number, values=values)
                self._chores.append(_just(call))

    def _set_report_interval(self) -> PendingCall:
        if self.steering.able.report_s != self._report_s:
            answer = yield outgoing_calls.report_interval(self.talk.version, self._report_s)
            if _is_set(answer):
                self.steering.able = replace(self.steering.able, report_s=self._report_s)

    def _set_measurands(self, lists: Iterator[Call]) -> PendingCall:
        if call := next(lists, None):
            answer = yield call
            if not (_is_set(answer) or is_silence(answer)):
                self._chores.append(self._set_measurands(lists))


def _just(call: Call) -> PendingCall:
    yield call


def _is_set(answer: Payload) -> bool:
    with suppress(*MALFORMED):
        return answer["setVariableResult"][0]["attributeStatus"] in ("Accepted", "RebootRequired")
    return answer.get("status") in ("Accepted", "RebootRequired")
