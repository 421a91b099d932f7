"""A battery's control in its controller: the regulator, with messages, fleets, state and alarms."""

import math
from typing import Annotated

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import astuple

from actors.controller.battery.bidding import (
    BatteryBidSettings,
    OperatingEnvelope,
)
from actors.controller.battery.energy_pricing import FADE_S
from actors.controller.battery.fleet_role import FleetRole
from actors.controller.battery.meter_agreement import MismatchCause
from actors.controller.battery.portfolio_member import HEADROOM_S, PortfolioMember
from actors.controller.battery.regulator import BatteryRegulator, RegulatorSettings
from actors.controller.battery.soc_estimator import EnergyCount
from actors.controller.battery.write_monitor import WriteMonitor
from actors.controller.dated_awards import DatedAwards
from actors.controller.following import BatteryFollowing, Lateness
from actors.controller.unit_control import (
    NO_GRID,
    WRONG_SIGN,
    UnitControl,
    failing,
)
from gridring.control.authority import ActiveOrder, Decision
from gridring.core.actor import AlarmCondition, Host
from gridring.core.dispatch_orders import DispatchOrder
from gridring.core.messages.autopilot import UnitReport
from gridring.core.messages.base import Message
from gridring.core.messages.fleet import PoolShare, Share
from gridring.core.messages.links import Capability, Signal, Telemetry
from gridring.core.messages.unit import Authority, DevicePhase, PcsState, Reading, SetpointOutcome
from gridring.core.order_status import OrderObstacle
from gridring.core.quantities import clamp
from gridring.markets.law import Memory
from gridring.markets.site_window import SiteWindow

_IN_FORCE = (SetpointOutcome.SET, SetpointOutcome.PARTLY_SET)
_LASTING_S = 2.0
_FULL = 0.98
"""The fraction of its rating that a battery must allow, to count as having its full power."""
_BARRED = "its device allows no power either way. It may have been switched off there"

_Share = Annotated[float, Meta(ge=-1, le=1)]


class BatterySettings(RegulatorSettings, frozen=True, kw_only=True):
    bid_settings: BatteryBidSettings | None = None

    def build(self, host: Host, timeout_s: float) -> UnitControl:
        return BatteryControl(host, self, timeout_s)


class _Remembered(Struct, frozen=True, omit_defaults=True):
    losses: tuple[_Share, _Share, _Share] | None = None
    awaits_grid: bool = False
    is_returning: bool = False
    boot_id: str | None = None
    count: EnergyCount | None = None


class BatteryControl(BatteryRegulator, UnitControl):
    def __init__(self, host: Host, settings: BatterySettings, timeout_s: float) -> None:
        serves_its_site = bool(settings.bid_settings and settings.bid_settings.serves_its_site)
        super().__init__(host, settings, timeout_s, serves_its_site=serves_its_site)
        self.kind = settings.service.kind
        self.warning: str | None = None
        self.complaint: str | None = None
        self.veto: str | None = None
        self._host, self._serves_its_site = host, serves_its_site
        self._site_window = SiteWindow(settings.service, self._unit, settings.storage)
        self._fleet = FleetRole(host, settings.storage, settings.membership, settings.bid_settings)
        self.masters, self.bidder = self._fleet.masters, self._fleet.bidder
        self._meter_moved_at_s = -math.inf
        self._following = BatteryFollowing(settings.power_kw, self._fleet.response)
        self._lateness = Lateness(settings.power_kw)
        self._reach = WriteMonitor(timeout_s)
        self._boot_id = host.boot_id if settings.reconnect_s else None
        self._asked_kw: float | None = None
        self._has_no_grid = False
        if settings.service.products:
            own_kw = settings.power_kw if settings.membership else None
            self.awarded = DatedAwards(host, settings.service, self._unit, own_kw)
        self.restore({})

    @property
    def memory(self) -> Memory:
        return self._memory

    def restore(self, memory: Memory) -> None:
        saved = msgspec.convert(memory, _Remembered)
        of_the_law = {k: it for k, it in memory.items() if k not in _Remembered.__struct_fields__}
        self._begin(of_the_law, saved.losses)
        self._soc.restore(saved.count)
        reconnection = self._reconnection
        reconnection.awaits_grid = saved.awaits_grid
        reconnection.is_returning = saved.is_returning or saved.awaits_grid
        # The computer has rebooted, perhaps because the grid failed.
        if saved.boot_id not in (None, self._host.boot_id):
            reconnection.lose_grid()
        self._memory = memory
        self._remembered: tuple[Memory, tuple[object, ...]] = self._law.memory, astuple(saved)

    def hear(self, sender: str, message: Message) -> bool:
        if not (bidder := self.bidder):
            return self._hear(sender, message)
        if bidder.takes(sender) and not isinstance(message, PoolShare):
            return bidder.hear(sender, message)
        decides = self._hear(sender, message)
        bidder.is_due |= decides and not isinstance(message, PoolShare)
        return decides

    def _hear(self, sender: str, message: Message) -> bool:
        now_s = self._host.now_s
        if isinstance(message, Reading):
            if self._reading.taken_at_s < message.taken_at_s <= now_s:
                return self._hear_meter(message)
        elif isinstance(message, PcsState):
            if message.soc_pct is not None and self._pcs.taken_at_s < message.taken_at_s <= now_s:
                self._hear_pcs(message, message.soc_pct, now_s)
                # Normally the next meter reading prompts a decision. A lapsing setpoint cannot
                # wait.
                return self._expires_at_s - now_s < self._timeout_s / 4
        elif isinstance(message, Signal):
            if self._signal.taken_at_s <= message.taken_at_s <= now_s:
                self._signal = message
                return True
        elif isinstance(message, Share):
            return self._fleet.hear_share(sender, message)
        return False

    def _hear_meter(self, reading: Reading) -> bool:
        self._has_no_grid = reading.has_no_grid
        if reading.has_no_grid:
            self._reconnection.lose_grid()
            self._remember()
        if reading.frequency_hz is None:
            return False
        before, pcs, at_s = self._reading, self._pcs, reading.taken_at_s
        if (reading.power_kw, reading.voltage_v) != (before.power_kw, before.voltage_v):
            self._meter_moved_at_s = at_s
        self._reading = reading
        is_fresh = at_s - pcs.taken_at_s < self._timeout_s
        is_steered = not (self._is_stopped or self._fleet.is_forming)
        is_trimmed = is_fresh and pcs.outcome in _IN_FORCE and is_steered
        response = self._fleet.response
        slow_s = response.answers_s if response and response.is_slow else 0.0
        asked_kw = self._asked_kw if is_trimmed else None
        self._loop.observe(reading, pcs if is_fresh else None, asked_kw, slow_s)
        self.veto = WRONG_SIGN if self._loop.agreement.sign_is_wrong else None
        return True

    def _hear_pcs(self, state: PcsState, soc_pct: float, now_s: float) -> None:
        asked_kw = (
            self._asked_kw if state.outcome in _IN_FORCE and not self._fleet.is_forming else None
        )
        held_s = min(state.taken_at_s - self._pcs.taken_at_s, 2 * self._timeout_s)
        self._soc.observe(soc_pct, self._given_kw(state, asked_kw), held_s)
        self._soc.review_the_save()
        self._reach.observe(state, self._is_stopped or now_s < self._expires_at_s)
        if state.power_kw is not None:
            self._lateness.observe(asked_kw, state.power_kw, now_s)
            self._following.observe(asked_kw, state.power_kw, now_s)
            self._fleet.observe_output(asked_kw, state.power_kw, now_s)
        self._pcs = state

    def _given_kw(self, state: PcsState, asked_kw: float | None) -> float:
        """Return the power from which to estimate the SoC: the setpoint, as PCS values may stick.

        The PCS's reported power is used instead when grid-forming, or when the meter confirms it.
        """
        if self._fleet.is_forming:
            return state.power_kw or 0.0
        if self._following.warning and state.power_kw is not None:
            is_alive = state.taken_at_s - self._meter_moved_at_s < self._timeout_s
            if is_alive and self._reading.power_kw is not None and self._loop.agreement.is_believed:
                return state.power_kw
        return asked_kw or 0.0

    def prepare(self, stopped: bool) -> bool:
        pcs, now_s = self._pcs, self._host.now_s
        if stopped and self.veto:
            self.veto = None
            self._loop.begin_afresh()
        is_faulted = self._allows_no_power or self._reach.warning
        if self._is_stopped or is_faulted or now_s >= self._expires_at_s:
            self._reconnection.interrupt()
        self._is_stopped, self._shortfall, self._obstacle = stopped, None, None
        self._fleet.begin_decision()
        self._is_islanded = self._fleet.is_islanded
        if self._is_islanded:
            self._reconnection.skip()
        self._expires_at_s = min(self._reading.taken_at_s, pcs.taken_at_s) + self._timeout_s
        if now_s >= self._expires_at_s:
            return False
        present_kw = self._reading.power_kw if pcs.power_kw is None else pcs.power_kw
        self._most_kw = self._reconnection.most_kw(present_kw or 0.0, now_s)
        return True

    def builds_on(self, order: ActiveOrder) -> bool:
        """Return whether the control law still runs. An order to one portfolio member stops it."""
        return order.is_shared or not self._fleet.member

    def own_law(self, ordered_kw: float | None) -> Decision:
        law, fleet, wanted = self._law, self._fleet, super().own_law(ordered_kw)
        self.warning = None if law.is_failing else law.warning
        self.complaint = self._following.warning
        if self._is_islanded:  # The law keeps running, as during a stop.
            authority = Authority.LAW if wanted.authority is Authority.NO_DATA else wanted.authority
            fleet.envelope = self._envelope_at(ordered_kw or 0.0)._replace(up_kw=0.0, down_kw=0.0)
            reason = "forming an island" if self._fleet.is_forming else "in an island"
            return Decision(ordered_kw or 0.0, self._expires_at_s, authority, reason)
        self._obstacle = law.obstacle
        if self.bidder:
            fleet.envelope = self._envelope_at(
                law.base_kw + law.sold_kw if ordered_kw is None else ordered_kw
            )
        if law.failure:
            self._host.blame(law.failure)
        return wanted

    def fleet_share(self, own: Decision | None) -> Decision | None:
        return own and self._fleet.with_shares(own, self._law.base_kw, self._following)

    def as_ordered(self, power_kw: float) -> Decision:
        self._fleet.follow_order(power_kw)
        return super().as_ordered(power_kw)

    def within_limits(self, wanted: Decision) -> Decision:
        if wanted.authority is Authority.NO_DATA:
            return wanted
        if self._fleet.envelope:
            due_kw = wanted.power_kw
            wanted = self._fleet.within_connection(wanted, self._present_kw() or 0.0)
            if wanted.authority is Authority.LIMITS:
                self._note_shortfall(wanted, abs(due_kw - wanted.power_kw), wanted.power_kw, due_kw)
        if (held_kw := self.cap.held_kw(due_kw := wanted.power_kw)) != due_kw:
            wanted = Decision(
                held_kw, wanted.expires_at_s, Authority.LIMITS, self.cap.reason(due_kw)
            )
            self._note_shortfall(wanted, abs(due_kw - held_kw), held_kw, due_kw)
        return super().within_limits(wanted)

    def settle(self, decision: Decision | None, order: ActiveOrder | None, stopped: bool) -> None:
        is_ruled = decision is not None and decision.authority is not Authority.NO_DATA
        if member := self._fleet.member:
            is_alone = order is not None and not order.is_shared
            self._offer(member, is_free=is_ruled and not (stopped or is_alone))
        if self.bidder:
            self._bid(is_free=is_ruled and not stopped)
        if decision:
            self._asked_kw = 0.0 if stopped else decision.power_kw
            self._remember()
        else:
            self._asked_kw = 0.0 if stopped else None

    @property
    def _allows_no_power(self) -> bool:
        return not (self._pcs.max_charge_kw or self._pcs.max_discharge_kw)

    @property
    def _is_cut_off(self) -> bool:
        return bool(self._reach.warning) or self._loop.agreement.cause in (
            MismatchCause.BREAKER,
            MismatchCause.SIGN,
        )

    def _offer(self, member: PortfolioMember, is_free: bool) -> None:
        if not is_free or self._is_cut_off:
            member.offer(None, self._following)
            return
        member.needed_kw, soc = self._needed_kw(), self._soc
        room_kw = self._room_kw(HEADROOM_S)
        member.offer(self._pcs, self._following, room_kw, soc.reckoned_pct, soc.is_stuck)

    def _envelope_at(self, base_kw: float) -> OperatingEnvelope:
        reserves_kw = self._fleet.own_reserves_kw(*self._reserves_kw())
        room_kw, soc_pct = self._room_kw(FADE_S), self._soc.reckoned_pct
        able_kw = self._room_kw(self._unguarded_s)
        window = self._site_window.at(self._host.utc_s) if self._serves_its_site else None
        return OperatingEnvelope(
            self._fleet.size * base_kw,
            soc_pct,
            *room_kw,
            able_kw,
            *reserves_kw,
            window,
            self._loop.trim.auxiliary_kw,
        )

    def _present_kw(self) -> float | None:
        """Return the metered power, or the PCS's if the meter is suspect or sees other loads."""
        metered_kw, reported_kw = self._reading.power_kw, self._pcs.power_kw
        is_believed = self._settings.trim_pct and not self._loop.agreement.cause
        return metered_kw if metered_kw is not None and is_believed else reported_kw

    def _bid(self, is_free: bool) -> None:
        self.declared_kw = self._fleet.site_share_kw if is_free else 0.0
        is_fresh = self._host.now_s - self._reading.taken_at_s < self._timeout_s
        self._fleet.bid(
            is_free and not self._is_cut_off,
            self._present_kw(),
            self._reading.frequency_hz if is_fresh else None,
            shadow=self._pcs.outcome is SetpointOutcome.SHADOW,
        )

    def _remember(self) -> None:
        law, back, losses = self._law, self._reconnection, self._loop.trim.saved
        own = losses, back.awaits_grid, back.is_returning, self._boot_id, self._soc.saved
        if law.memory is not self._remembered[0] or own != self._remembered[1]:
            self._remembered = law.memory, own
            self._memory = law.memory | msgspec.to_builtins(_Remembered(*own))

    def troubles(self) -> dict[str, AlarmCondition]:
        found = self._fleet.troubles(self._pcs.soc_pct)
        service = self._settings.service
        if self._fleet.is_islanded and (
            service.peak_kw(self._unit) or any(service.reserves_kw(self._unit, self._host.utc_s))
        ):
            found["service"] = AlarmCondition(
                "its service is suspended while the site is islanded", "critical"
            )
        elif self._law.is_failing and self._law.warning:
            found["service"] = AlarmCondition(self._law.warning, "critical")
        if self._shortfall and not self._is_stopped:
            found["limit"] = AlarmCondition(self._shortfall, "critical", _LASTING_S)
        is_barred = self._allows_no_power and self._pcs.phase is DevicePhase.RUNNING
        is_heard = self._host.now_s < self._expires_at_s
        if is_barred and is_heard and not (self._is_stopped or found):
            found["barred"] = AlarmCondition(_BARRED, "critical", _LASTING_S)
        if self._lateness.warning and not (self._owes_nothing or self.complaint):
            found["late"] = AlarmCondition(self._lateness.warning, "critical")
        if self._reach.warning:
            found["setpoints"] = AlarmCondition(self._reach.warning, "critical")
        if warning := self._loop.warning:
            is_mild = self._loop.agreement.cause in (
                MismatchCause.LOADS,
                MismatchCause.METER,
                MismatchCause.PCS,
            )
            found["meter"] = AlarmCondition(warning, "warning" if is_mild else "critical")
        if warning := self._soc.warning:
            found["soc"] = AlarmCondition(warning, "warning")
        member = self._fleet.member
        if member and not (self._is_stopped or found) and (it := member.trouble()):
            found["part"] = it
        return found

    def obstacle(self) -> OrderObstacle | None:
        is_open = self._loop.agreement.cause is MismatchCause.BREAKER
        why = self._reach.warning or self.complaint or (self._loop.warning if is_open else None)
        return failing(why, self._pcs) or self._obstacle

    def terms(self) -> tuple[float | None, float | None]:
        settings = self._settings
        base_kw = self._fleet.size * self._law.base_kw if settings.service.notice else None
        if self._serves_its_site:
            base_kw = (base_kw or 0.0) + self.declared_kw
        return base_kw, self._fresh_signal(self._host.now_s)

    def ability(self) -> Capability | None:
        storage, soc_pct = self._settings.storage, self._pcs.soc_pct
        if soc_pct is None or self._host.now_s >= self._expires_at_s:
            return None
        envelope = self._envelope_at(self._law.base_kw + self._law.sold_kw)
        lowest_kw, highest_kw = (0.0, 0.0) if self._is_cut_off else envelope.able_kw
        base_kw = envelope.base_kw + self.declared_kw
        hour_in_kw, hour_out_kw = storage.power_range_kw(soc_pct, 3600)
        return Capability(
            max_discharge_kw=highest_kw,
            max_charge_kw=abs(lowest_kw),
            base_kw=base_kw,
            reserve_up_kw=clamp(highest_kw - base_kw, 0.0, envelope.up_kw),
            reserve_down_kw=clamp(base_kw - lowest_kw, 0.0, envelope.down_kw),
            stored_kwh=soc_pct / 100 * storage.energy_kwh,
            discharge_kwh=hour_out_kw,
            charge_kwh=abs(hour_in_kw),
        )

    @property
    def available_kw(self) -> float:
        if self._is_cut_off or self._pcs.soc_pct is None:
            return 0.0
        soc_kw = self._soc.power_range_kw(self._unguarded_s)[1]
        most_kw = min(soc_kw, self._pcs.max_discharge_kw, self._most_kw)
        return max(0.0, self._loop.metered_kw(most_kw)) if most_kw else 0.0

    @property
    def wanted_kw(self) -> float:
        """What it gives or has sold, so that an idle battery leaves a group's cap to the sun."""
        up_kw = self._fleet.envelope.up_kw if self._fleet.envelope else 0.0
        return min(self.available_kw, max(0.0, self._asked_kw or 0.0) + up_kw)

    @property
    def claimed_kw(self) -> float | None:
        fresh_until_s = min(self._reading.taken_at_s, self._pcs.taken_at_s) + self._timeout_s
        is_out = self._allows_no_power or self._is_cut_off or self._reconnection.awaits_grid
        if is_out or self._law.is_failing or self._host.now_s >= fresh_until_s:
            return None
        claimed_kw = abs(self._asked_kw or 0.0)
        if envelope := self._fleet.envelope:
            base_kw = envelope.base_kw + self._fleet.site_share_kw
            claimed_kw = max(claimed_kw, base_kw + envelope.up_kw, envelope.down_kw - base_kw)
        return claimed_kw

    def report(self) -> UnitReport:
        if (now_s := self._host.now_s) >= self._expires_at_s:
            return UnitReport(taken_at_s=now_s)
        highest_kw = self._settings.power_kw
        lowest_kw = -(self._settings.charge_kw or highest_kw)
        return UnitReport(
            taken_at_s=now_s,
            power_kw=self._present_kw(),
            soc_pct=None if self._is_cut_off or self._allows_no_power else self._soc.reckoned_pct,
            auxiliary_kw=self._loop.trim.auxiliary_kw,
            tapers=(
                self._pcs.max_charge_kw < -_FULL * lowest_kw,
                self._pcs.max_discharge_kw < _FULL * highest_kw,
            ),
            range_kw=(self._loop.metered_kw(lowest_kw), self._loop.metered_kw(highest_kw)),
        )

    def missing(self) -> str:
        if self._has_no_grid:
            return NO_GRID
        return "frequency" if self._reading.taken_at_s <= self._pcs.taken_at_s else "SoC"

    def telemetry(self, authority: Authority, order: DispatchOrder | None) -> Telemetry:
        now_s, announced = self._host.now_s, self._law.announced
        oldest_s = now_s - self._timeout_s
        return Telemetry(
            now_s,
            self._host.utc_s,
            authority,
            self._reading if self._reading.taken_at_s > oldest_s else None,
            self._pcs.soc_pct if self._pcs.taken_at_s > oldest_s else None,
            order,
            self._fleet.own_blocks(announced),
            share_kw=self.declared_kw,
        )
