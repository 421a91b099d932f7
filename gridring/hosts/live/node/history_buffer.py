"""Buffers a node's events, and one row of measurements per unit per second, for the historian.

The buffer lives in the supervisor, so it survives actor crashes. It keeps each item until stored.
"""

import math
import re
from collections import deque
from collections.abc import Iterable, Sequence
from itertools import count, islice
from typing import TypeVar
from uuid import uuid4

from gridring.core.caps import NO_CAP, Cap, tightest
from gridring.core.market_record import MarketRecord
from gridring.core.messages.history import (
    EventKind,
    HistoryBatch,
    HistoryEvent,
    HistoryRow,
    LinkSample,
    TermsKind,
    TermsRecord,
)
from gridring.core.messages.links import RemoteSetpoint, Signal
from gridring.core.messages.status import ActorState
from gridring.core.messages.unit import Authority, ControlState, PcsState, Reading, is_ready
from gridring.hosts.live.supervisor_channel import Heartbeat

_CLOSES_AFTER_S = 1.3
"""The delay from the start of a second until its row is built, so that all its data can arrive."""
_KEPT_STATES = 40
_MOST_EVENTS = 10_000
_BATCH_ROWS, _BATCH_EVENTS = 2000, 200
_LONGEST_TEXT = 1000
_JUMP_S = 5
_NUMBERS = {authority: number for number, authority in enumerate(Authority, 1)}
_MEASURED = [it for it in Reading.__struct_fields__ if it in HistoryRow.__struct_fields__]
_DECIMALS = dict.fromkeys(HistoryRow.__struct_fields__[2:], 3) | {"frequency_hz": 5, "signal": 6}

State = TypeVar("State", bound=ActorState)

_AGAIN_S = 60.0
"""How often contract terms are resent, in case the history database has been replaced."""
_BATCH_CHARACTERS = 300_000
_MOST_WAITING = 1000


class TermsLog:
    """The queue of contract terms (services, awards, tariffs, plans) waiting for the historian."""

    def __init__(self) -> None:
        self.waiting: deque[TermsRecord] = deque(maxlen=_MOST_WAITING)
        self._standing: dict[tuple[str, TermsKind], str] = {}
        self._sent_at_s = math.inf

    def note(self, owner: str, kind: TermsKind, utc_s: float, text: str) -> None:
        if kind == "plan":  # A plan's parts do not replace each other, and are sent only once.
            self.waiting.append(TermsRecord(owner, kind, math.floor(utc_s), text))
        elif self._standing.get((owner, kind)) != text:
            self._standing[owner, kind] = text
            self.waiting.append(TermsRecord(owner, kind, math.floor(utc_s), text))

    def repeat(self, now_s: float, utc_s: float) -> None:
        self._sent_at_s = min(self._sent_at_s, now_s)
        if now_s - self._sent_at_s >= _AGAIN_S and not self.waiting:
            self._sent_at_s = now_s
            self.waiting += (
                TermsRecord(owner, kind, math.floor(utc_s), text)
                for (owner, kind), text in self._standing.items()
            )

    def first(self) -> Sequence[TermsRecord]:
        """Return the oldest waiting records that fit in one batch, but at least one."""
        records, size = list[TermsRecord](), 0
        for record in self.waiting:
            if (size := size + len(record.text)) > _BATCH_CHARACTERS and records:
                break
            records.append(record)
        return records


class _Unit:
    def __init__(self) -> None:
        self.readings: deque[Reading] = deque(maxlen=_KEPT_STATES)
        self.outputs: deque[PcsState] = deque(maxlen=_KEPT_STATES)
        self.rulings: deque[ControlState] = deque(maxlen=_KEPT_STATES)
        self.carried: LinkSample | None = None
        """The latest sample from the unit's EMS link, kept while the link's actor is down."""
        self.signals: deque[Signal] = deque(maxlen=_KEPT_STATES)
        self.remote_setpoints: deque[RemoteSetpoint] = deque(maxlen=_KEPT_STATES)
        self.ledgers: deque[tuple[float, MarketRecord]] = deque(maxlen=_KEPT_STATES)
        """Snapshots of the unit's orders and base points, each with the time it took effect."""
        self.shares: deque[tuple[float, float]] = deque(maxlen=_KEPT_STATES)
        """The power that the unit declared as delivered to its own site, as (time, kW) pairs."""
        self.mode = ""

    def hear_link(self, carried: LinkSample) -> None:
        if carried.share_kw is not None:
            self.shares.append((carried.taken_at_s, carried.share_kw))
        if not self.carried or carried.market_record != self.carried.market_record:
            self.ledgers.append((carried.changed_at_s, carried.market_record))
        if carried.signal and carried.signal not in self.signals:
            self.signals.append(carried.signal)
        if carried.remote_setpoint and carried.remote_setpoint not in self.remote_setpoints:
            self.remote_setpoints.append(carried.remote_setpoint)
        self.carried = carried


class HistoryBuffer:
    def __init__(self, node: str, units: Iterable[str], timeout_s: float, buffer_s: int) -> None:
        self.terms = TermsLog()
        self._node = node
        self._units: dict[str, _Unit] = {}
        self._history_rows: deque[HistoryRow] = deque()
        self.arrange(units, timeout_s, buffer_s)
        self._events: deque[HistoryEvent] = deque(maxlen=_MOST_EVENTS)
        self._life, self._numbers = uuid4().hex[:16], count()
        self._next_utc_s: int | None = None
        self._sent: HistoryBatch | None = None
        self._is_losing = False

    def arrange(self, units: Iterable[str], timeout_s: float, buffer_s: int) -> None:
        """Set which units to record and how many seconds to buffer, without losing unsent rows."""
        self._units = {name: self._units.get(name) or _Unit() for name in units}
        self._timeout_s = timeout_s
        self._history_rows = deque(
            self._history_rows, max(buffer_s * len(self._units), len(self._history_rows))
        )

    @property
    def is_stored(self) -> bool:
        return not (self._history_rows or self._events or self.terms.waiting)

    def hear(self, beat: Heartbeat) -> None:
        if unit := self._units.get(beat.actor.partition(".")[0]):
            if isinstance(beat.sample, LinkSample):
                unit.hear_link(beat.sample)
            elif isinstance(beat.sample, Reading):
                unit.readings.append(beat.sample)
            if isinstance(beat.state, PcsState):
                unit.outputs.append(beat.state)
            elif isinstance(beat.state, ControlState):
                unit.rulings.append(beat.state)

    def is_ready(self, name: str, now_s: float) -> bool:
        if not (unit := self._units.get(name)):
            return False
        ruling = self._latest(unit.rulings, now_s)
        return is_ready(ruling.authority if ruling else None, self._latest(unit.outputs, now_s))

    def cap_of(self, name: str) -> Cap:
        rulings = self._units[name].rulings if name in self._units else None
        return (rulings[-1].cap if rulings else None) or NO_CAP

    def note(self, utc_s: float, source: str, kind: EventKind, text: str, by: str = "") -> None:
        name = f"{self._life}-{next(self._numbers)}"
        self._events.append(HistoryEvent(name, utc_s, source, kind, text[:_LONGEST_TEXT], by))

    def close_seconds(self, now_s: float, utc_s: float, *, is_last: bool = False) -> None:
        """Build the history rows of each second that has ended. `now_s` is the monotonic time."""
        self.terms.repeat(now_s, utc_s)
        if self._next_utc_s is None:
            self._next_utc_s = math.floor(utc_s)
        elif abs(lost_s := utc_s - _CLOSES_AFTER_S - self._next_utc_s) > _JUMP_S:
            self.note(
                utc_s, self._node, "note", f"its clock jumped, or it stalled, by {lost_s:+.0f} s"
            )
            self._next_utc_s = math.floor(utc_s)
        while self._next_utc_s <= utc_s - (0 if is_last else _CLOSES_AFTER_S):
            is_full = (
                bool(self._history_rows) and len(self._history_rows) == self._history_rows.maxlen
            )
            if is_full and not self._is_losing:
                self.note(
                    utc_s, self._node, "note", "its buffer is full, and its oldest rows are lost"
                )
            self._is_losing = is_full
            at_s = now_s + self._next_utc_s - utc_s
            for name, unit in self._units.items():
                self._history_rows.append(self._history_row(name, unit, self._next_utc_s, at_s))
            self._next_utc_s += 1

    def batch(self) -> HistoryBatch | None:
        """Return the next batch for the historian, the same one until it is stored."""
        if not self._sent and not self.is_stored:
            terms = tuple(self.terms.first())
            # Terms cannot start at a second whose row is already stored, so send terms first.
            may_follow = len(terms) == len(self.terms.waiting)
            history_rows = tuple(islice(self._history_rows, _BATCH_ROWS * may_follow))
            events = tuple(islice(self._events, _BATCH_EVENTS))
            self._sent = HistoryBatch(
                f"{self._life}-{next(self._numbers)}", history_rows, events, terms
            )
        return self._sent

    def on_stored(self, batch_id: str) -> None:
        if (sent := self._sent) and sent.id == batch_id:
            stored, self._sent = set(map(id, (*sent.history_rows, *sent.events, *sent.terms))), None
            for items in (self._history_rows, self._events, self.terms.waiting):
                while items and id(items[0]) in stored:
                    items.popleft()

    def _history_row(self, name: str, unit: _Unit, utc_s: int, at_s: float) -> HistoryRow:
        """Build a unit's row for one second, from its first reading and the commands in force."""
        firsts = (it for it in unit.readings if at_s - 1e-3 <= it.taken_at_s < at_s + 1 - 1e-3)
        reading = next(firsts, None) or self._latest(unit.readings, at_s)
        history_row = HistoryRow(
            name, utc_s, **{key: getattr(reading, key, None) for key in _MEASURED}
        )
        if reading and (reading.is_islanded or reading.import_kw is not None):
            history_row.connected = int(not reading.is_islanded)
            rulings = (self._latest(it.rulings, at_s + 1) for it in self._units.values())
            if caps := [it.cap for it in rulings if it and it.cap]:
                caps_kw = tightest(caps).at_the_connection.recorded_kw
                history_row.export_cap_kw, history_row.import_cap_kw = caps_kw
        if pcs := self._latest(unit.outputs, at_s) or self._latest(unit.outputs, at_s + 1):
            history_row.soc_pct = pcs.soc_pct
            if history_row.power_kw is None:
                history_row.power_kw, history_row.reactive_kvar = pcs.power_kw, pcs.reactive_kvar
        after = self._latest(unit.rulings, at_s + 1)
        if before := self._latest(unit.rulings, at_s) or after:
            history_row.authority, history_row.setpoint_kw = (
                _NUMBERS[before.authority],
                before.setpoint_kw,
            )
            history_row.order_kw, history_row.base_kw = before.order_kw, before.base_kw
            history_row.regulation_kw = before.regulation_kw
            if before.cap:
                history_row.export_cap_kw, history_row.import_cap_kw = before.cap.recorded_kw
            for key, value in before.stock().items():
                setattr(history_row, key, value)
        if unit.outputs:
            history_row.ready = int(is_ready(before.authority if before else None, pcs))
        if after:
            history_row.signal, text = after.signal, f"{after.authority}: {after.reason}"
            if (mode := re.sub(r"\b[\d.]+ kW", "", text)) != unit.mode:
                unit.mode = mode
                self.note(utc_s + after.taken_at_s - at_s, name, "mode", text)
        if unit.carried:
            _as_carried(history_row, unit, unit.carried, before, at_s)
        for key, decimals in _DECIMALS.items():
            if value := getattr(history_row, key):
                setattr(history_row, key, round(value, decimals))
        return history_row

    def _latest(self, states: deque[State], before_s: float) -> State | None:
        state = next((it for it in reversed(states) if it.taken_at_s < before_s), None)
        return state if state and before_s - state.taken_at_s <= self._timeout_s else None


def _as_carried(
    history_row: HistoryRow,
    unit: _Unit,
    carried: LinkSample,
    ruling: ControlState | None,
    at_s: float,
) -> None:
    """Overwrite the row's dispatch order, base point and regulation signal with the EMS link's."""
    stood = (market_record for since_s, market_record in reversed(unit.ledgers) if since_s < at_s)
    market_record = next(stood, unit.ledgers[0][1])
    history_row.order_kw, base_kw = market_record.terms_kw(history_row.utc_s)
    remote_setpoint = next(
        (it for it in reversed(unit.remote_setpoints) if it.made_at_s < at_s), None
    )
    if remote_setpoint and at_s <= remote_setpoint.expires_at_s:
        history_row.order_kw = remote_setpoint.power_kw
    if market_record.notice:
        # A step with a value of stored energy only shapes bids, and is no base point.
        steps = [it for it in ruling.steps if it.worth_per_kwh is None] if ruling else []
        planned = (it.base_kw for it in steps if it.start_utc_s < history_row.utc_s <= it.end_utc_s)
        history_row.base_kw = base_kw + next(planned, 0.0)
    if carried.share_kw is not None:
        declared = (kw for since_s, kw in reversed(unit.shares) if since_s < at_s)
        history_row.share_kw = next(declared, 0.0)
        history_row.base_kw = base_kw + history_row.share_kw
    signal = next((it for it in reversed(unit.signals) if it.taken_at_s < at_s + 1), None)
    is_fresh = signal and at_s - signal.taken_at_s < carried.signal_lasts_s
    history_row.signal = signal.value if signal and is_fresh else None
