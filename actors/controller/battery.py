"""A battery's output: its service's law, within the limits of its PCS and its SoC."""

import math
from zoneinfo import ZoneInfo

from msgspec import Struct

from actors.controller.following import Following
from actors.controller.machine import Decision
from actors.controller.member import Member, Membership
from actors.laws.bookings import Booking
from actors.laws.catalogue import AnyService
from actors.laws.service import Memory, Situation, Unit
from actors.laws.storage import Storage
from actors.laws.timetable import Timetable, step_at
from actors.messages import Authority, Message, Outcome, PcsState, Reading, Share, Signal, Telemetry
from actors.runtime.actor import Host

_IN_FORCE = (Outcome.SET, Outcome.PARTLY_SET)


class BatterySettings(Struct, frozen=True, kw_only=True, tag=True):
    nominal_hz: float
    timezone: str
    power_kw: float
    storage: Storage
    service: AnyService
    charge_kw: float | None = None
    membership: Membership | None = None


class BatteryControl:
    def __init__(self, host: Host, settings: BatterySettings, timeout_s: float) -> None:
        self.kind = settings.service.kind
        self.warning: str | None = None
        self.complaint: str | None = None
        self.timetable: Timetable = ()
        self._host = host
        self._settings = settings
        self._timeout_s = timeout_s
        self._signal_lasts_s = settings.service.signal_lasts_s or 0.0
        self._member = settings.membership and Member(host, settings.membership, settings.storage)
        self.masters = self._member.masters if self._member else None
        self._reading = Reading(-math.inf)
        self._pcs = PcsState(-math.inf)
        self._signal = Signal(-math.inf, 0.0)
        self._expires_at_s = -math.inf
        self._following = Following(settings.power_kw)
        self._asked_kw: float | None = None
        self._unseen_pct = 0.0
        self.restore({})

    def restore(self, memory: Memory) -> None:
        own = self._settings
        whole = own.membership or own
        unit = Unit(
            own.nominal_hz, ZoneInfo(own.timezone), whole.power_kw, whole.storage, own.charge_kw
        )
        self._law = own.service.law(unit, memory, self._host.now_s, self._host.utc_s)
        self.memory = self._law.memory

    def hear(self, sender: str, message: Message) -> bool:
        now_s = self._host.now_s
        if isinstance(message, Reading):
            if (
                message.frequency_hz is not None
                and self._reading.taken_at_s < message.taken_at_s <= now_s
            ):
                self._reading = message
                return True
        elif isinstance(message, PcsState):
            if message.soc_pct is not None and self._pcs.taken_at_s < message.taken_at_s <= now_s:
                self._reckon(message)
                self._pcs = message
                if message.power_kw is not None:
                    asked_kw = self._asked_kw if message.outcome in _IN_FORCE else None
                    self._following.observe(asked_kw, message.power_kw, now_s)
                # As a rule the next reading decides. A setpoint about to lapse cannot wait for it.
                return self._expires_at_s - now_s < self._timeout_s / 4
        elif isinstance(message, Signal):
            if self._signal.taken_at_s <= message.taken_at_s <= now_s:
                self._signal = message
                return True
        elif self._member:
            assert isinstance(message, Share)
            return self._member.hear(sender, message)
        return False

    def decide(self, ordered_kw: float | None, shared: bool, stopped: bool) -> Decision | None:
        """The law runs under a stop too, so that it knows of a pause that begins meanwhile."""
        law, member, now_s = self._law, self._member, self._host.now_s
        self._expires_at_s = min(self._reading.taken_at_s, self._pcs.taken_at_s) + self._timeout_s
        if now_s >= self._expires_at_s:
            self._asked_kw = 0.0 if stopped else None
            if member:
                member.offer(None, self._following)
            return None
        frequency_hz, soc_pct = self._reading.frequency_hz, self._pcs.soc_pct
        assert frequency_hz is not None and soc_pct is not None
        # An order for one member alone takes it out of its portfolio for the time.
        alone_kw = ordered_kw if member and not shared else None
        situation = Situation(
            now_s,
            self._host.utc_s,
            frequency_hz,
            soc_pct,
            ordered_kw if alone_kw is None else None,
            self._fresh_signal(now_s),
            self.timetable,
        )
        authority = Authority.LAW if ordered_kw is None else Authority.DISPATCH
        if self.timetable and ordered_kw is None and step_at(self.timetable, situation.utc_s):
            authority = Authority.MASTER
        wanted = Decision(law.decide(situation), self._expires_at_s, authority, law.reason)
        self.warning, self.memory = law.warning, law.memory
        self.complaint = (following := self._following).warning
        if member:
            member.offer(None if stopped or alone_kw is not None else self._pcs, following)
            whole_kw, wanted = wanted.power_kw, member.part_of(wanted, law.base_kw)
            if following.warning and member.masters.share():
                wanted.power_kw = following.probe_kw(wanted.power_kw, whole_kw)
        if alone_kw is not None:
            wanted = Decision(alone_kw, self._expires_at_s, authority, "as ordered")
        decision = self._limit(wanted, soc_pct)
        self._asked_kw = 0.0 if stopped else decision.power_kw
        return decision

    def terms(self) -> tuple[float | None, float | None]:
        settings = self._settings
        size = settings.membership.size if settings.membership else 1.0
        base_kw = size * self._law.base_kw if settings.service.notice else None
        return base_kw, self._fresh_signal(self._host.now_s)

    def _fresh_signal(self, now_s: float) -> float | None:
        return (
            self._signal.value if now_s - self._signal.taken_at_s < self._signal_lasts_s else None
        )

    def missing(self) -> str:
        return "frequency" if self._reading.taken_at_s <= self._pcs.taken_at_s else "SoC"

    def telemetry(self, authority: Authority, order: Booking | None) -> Telemetry:
        now_s, announced = self._host.now_s, self._law.announced
        oldest_s = now_s - self._timeout_s
        return Telemetry(
            now_s,
            self._host.utc_s,
            authority,
            self._reading if self._reading.taken_at_s > oldest_s else None,
            self._pcs.soc_pct if self._pcs.taken_at_s > oldest_s else None,
            order,
            self._member.own_blocks(announced) if self._member else announced,
        )

    def _reckon(self, state: PcsState) -> None:
        """While the SoC stands still, count what the setpoints do to it: the PCS may be stuck."""
        if state.soc_pct != self._pcs.soc_pct:
            self._unseen_pct = 0.0
        elif self._asked_kw and state.outcome in _IN_FORCE:
            held_s = min(state.taken_at_s - self._pcs.taken_at_s, 2 * self._timeout_s)
            self._unseen_pct += self._settings.storage.soc_change_pct(self._asked_kw, held_s)

    def _limit(self, wanted: Decision, soc_pct: float) -> Decision:
        if self._unseen_pct * wanted.power_kw < 0:
            soc_pct += self._unseen_pct
        # The SoC may be one timeout old when its setpoint lapses, and the watchdog takes another.
        lowest_kw, highest_kw = self._settings.storage.power_range_kw(soc_pct, 2 * self._timeout_s)
        wanted_kw = wanted.power_kw
        if wanted_kw > 0:
            size_kw, soc_kw, device_kw = wanted_kw, highest_kw, self._pcs.max_discharge_kw
        else:
            size_kw, soc_kw, device_kw = -wanted_kw, -lowest_kw, self._pcs.max_charge_kw
        if size_kw <= soc_kw and size_kw <= device_kw:
            return wanted
        if soc_kw <= device_kw:
            reason = "SoC is at its floor" if wanted_kw > 0 else "SoC is at its ceiling"
        else:
            reason = f"the PCS allows only {device_kw:g} kW"
        power_kw = math.copysign(min(soc_kw, device_kw), wanted_kw)
        return Decision(power_kw, wanted.expires_at_s, Authority.LIMITS, reason)
