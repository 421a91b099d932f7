"""The actor that runs a parking area's EV chargers, by the priorities in `control.authority`.

The chargers follow a frequency droop, whose slopes a coordinator or ring peer may set, within the
drivers' targets, the cars' SoC and the site's limits. Powers are relative to normal charging. An
operator's stop holds every charger at zero. With no fresh frequency, the cars only charge.
"""

import math

import msgspec
from msgspec import Struct

from actors.parking.bidding import ParkingBidding
from actors.parking.building_limit import BuildingLimit, BuildingLimitMonitor
from actors.parking.charging_point import CarVisit, ChargingDefaults
from actors.parking.charging_points import ChargingPoints, named
from actors.parking.command_scheduler import CommandScheduler
from actors.parking.frequency_response import RESOLUTION
from actors.parking.operator_stop import OperatorStop
from actors.parking.remote_sessions import RemoteSessionOrders
from gridring.control.authority import ActiveOrder, Decision, decide_below_stop, unless_stopped
from gridring.control.bidder import Bidder, BidderSettings
from gridring.control.fleet_timing import FleetTiming
from gridring.control.masters import Masters
from gridring.control.unit_actor import LinkSettings, UnitActor
from gridring.core.actor import AlarmCondition, Host
from gridring.core.bid import Bid, Slopes
from gridring.core.bid_curve import CARS
from gridring.core.chargers import ChargingPointSettings, Switchable
from gridring.core.dispatch_orders import ordered_kw
from gridring.core.messages.base import Message
from gridring.core.messages.fleet import DroopShare, Share
from gridring.core.messages.links import Capability, RemoteSetpoint, Telemetry
from gridring.core.messages.orders import Order, SwitchSession
from gridring.core.messages.unit import AreaState, Authority, ContactState, Reading
from gridring.core.order_status import OrderObstacle, OrderStatus
from gridring.core.quantities import clamp
from gridring.dispatch.v2g.charging_need import Amps
from gridring.dispatch.v2g.droop import FilteredDeviation, StoredEnergy, SupportSettings, deviation
from gridring.dispatch.v2g.power_split import PowerSplit
from gridring.dispatch.v2g.site_limits import AreaHeadroom
from gridring.markets.law import Memory

_PLAN_AT_REST_S, _PLAN_IN_SUPPORT_S = 10.0, 1.0
_GATHERING_S = 10.0
"""How long after a start the chargers have to connect before an alarm is raised."""
_MISSED_AFTER_S = 3.0
_SAVES_EVERY_S = 300.0
"""The interval for saving to disk the energy that each car has charged."""
_MISS = 0.03
"""The fraction of the parking area's power limit by which metered power may miss an order."""
_BLIND = "it cannot read the building's currents, so no car may charge"


class ParkingSettings(Struct, frozen=True, kw_only=True):
    nominal_hz: float
    limit_kw: float
    support: SupportSettings
    terms: ChargingDefaults
    points: dict[str, ChargingPointSettings]
    life_s: int
    masters: tuple[str, ...]
    timing: FleetTiming
    bidder_settings: BidderSettings | None = None
    defer_above: float = CARS
    interval_s: float = 5.0
    phases_a: Amps | None = None
    fuse: BuildingLimit | None = None
    ems: str | None = None
    linking: LinkSettings | None = None


class _Remembered(Struct, frozen=True):
    visits: dict[str, CarVisit] = {}


class Parking(UnitActor):
    Settings = ParkingSettings

    def __init__(self, host: Host, settings: ParkingSettings) -> None:
        range_kw, timing = (-settings.limit_kw, settings.limit_kw), settings.timing
        super().__init__(host, "v2g", range_kw, range_kw, settings.linking)
        self._settings = settings
        self._charging_points = ChargingPoints(settings.points, settings.terms)
        self._masters = Masters(host, settings.masters, timing, DroopShare)
        self._bidding: ParkingBidding | None = None
        if settings.bidder_settings:
            bidder = self.bidder = Bidder(host, settings.bidder_settings, may_be_slow=False)
            self._bidding = ParkingBidding(bidder, settings.defer_above)
        self._fuse = (
            BuildingLimitMonitor(settings.fuse, timing.timeout_s, host.now_s)
            if settings.fuse
            else None
        )
        self._operator_stop: OperatorStop | None = None
        self._reading = Reading(-math.inf)
        self._was_dark = False
        self._drive = FilteredDeviation(settings.support)
        self._blind_s = _PLAN_AT_REST_S + timing.poll_s + math.ceil(timing.timeout_s)
        self._born_at_s, self._is_starting = host.now_s, True
        self._planned_at_s = -math.inf
        self._saved_at_s = host.now_s
        self._room, self._planned_phases_a = AreaHeadroom(0.0), settings.phases_a
        self._split = self._free_split = PowerSplit([], 0.0, 0.0, self._blind_s)
        """The division of power among the cars, with and without the grid connection's limit."""
        self._stock = StoredEnergy()
        self._own_slopes = 0.0, 0.0
        self._response_kw = 0.0
        self._ruling = Authority.NO_DATA, "starting"
        self._called_by = Authority.NO_DATA
        """What set the latest power target (such as the droop or an order), before any limits."""

    def start(self) -> None:
        super().start()
        settings, chargers = self._settings, self.host.chargers()
        self._chargers = chargers
        self._switchable = chargers if isinstance(chargers, Switchable) else None
        self._remote_sessions = RemoteSessionOrders(
            self.host, self._switchable, frozenset(settings.points)
        )
        self._commander = CommandScheduler(
            chargers, self._charging_points, settings.timing, settings.life_s, settings.interval_s
        )
        self._follow_the_stop()
        self.host.every(settings.timing.poll_s, self._tick)
        if settings.ems:
            self.host.every(1.0, self._tell_market)

    def receive(self, sender: str, message: Message) -> None:
        if self._fuse and sender == self._fuse.meter and isinstance(message, Reading):
            self._fuse.hear_grid(message)
            if not (self._bidding and self._bidding.bidder.takes(sender)):
                return
        if self._bidding and self._bidding.bidder.takes(sender):
            if self._bidding.bidder.hear(sender, message) and isinstance(message, Share):
                self._steer(replanned=self._fit_the_connection())
        elif isinstance(message, Reading):
            self._on_reading(message)
        elif isinstance(message, Share):
            if self._masters.hear(sender, message) and self._drive.value_pu:
                self._steer(replanned=False)
        elif isinstance(message, ContactState):
            self.take_contacts(sender, message)
        elif isinstance(message, SwitchSession):
            self._remote_sessions.take(sender, message, self.orders.stopped_by)
        elif isinstance(message, Order):
            self.take(sender, message)
        elif isinstance(message, RemoteSetpoint):
            self.take_remote_setpoint(sender, message)

    def stop(self) -> None:
        if not self._operator_stop:
            self._commander.release_to_fair_shares(self.host.now_s)
        self.save()

    def state(self) -> AreaState:
        return AreaState(
            self.host.now_s,
            *self._ruling,
            0.0 if self.orders.stopped_by else self._split.usual_kw + self._response_kw,
            order_kw=ordered_kw(self.bookings, self.host.utc_s),
            base_kw=self._split.usual_kw,
            bookings=tuple(it for it in self.orders.bookings if it.end_utc_s > self.host.utc_s),
            unheard=self._masters.unheard()
            + (self._bidding.bidder.masters.unheard() if self._bidding else ()),
            order_statuses=self.order_statuses(),
            cap=self.cap if self.orders.caps else None,
            soc_pct=self._stock.soc_pct,
            cars=len(self._charging_points.occupied),
            charge_capacity_kwh=self._stock.charge_kwh,
            discharge_capacity_kwh=self._stock.discharge_kwh,
            chargers=self._charging_points.states(
                self.host.now_s, self._operator_stop.unheld if self._operator_stop else {}
            ),
        )

    def obey(self) -> None:
        self._planned_at_s = -math.inf
        self._decide()
        self._tell_market()

    def ability(self) -> Capability | None:
        if self._ruling[0] is Authority.NO_DATA:
            return None
        split, stock = self._split, self._stock
        return Capability(
            max_discharge_kw=max(0.0, split.usual_kw + split.highest_kw),
            max_charge_kw=max(0.0, -split.usual_kw - split.lowest_kw),
            base_kw=split.usual_kw,
            reserve_up_kw=split.highest_kw,
            reserve_down_kw=abs(split.lowest_kw),
            discharge_kwh=stock.discharge_kwh,
            charge_kwh=stock.charge_kwh,
        )

    def _tell_market(self) -> None:
        if ems := self._settings.ems:
            now_s, utc_s, soc_pct = self.host.now_s, self.host.utc_s, self._stock.soc_pct
            is_fresh = now_s - self._reading.taken_at_s < self._settings.timing.timeout_s
            reading = self._reading if is_fresh else None
            telemetry = Telemetry(now_s, utc_s, self._ruling[0], reading, soc_pct, None, ())
            self.host.send(ems, self.for_market(telemetry))

    def obstacle(self) -> OrderObstacle | None:
        authority, reason = self._ruling
        if authority is Authority.LIMITS:
            return OrderObstacle(OrderStatus.LIMITED, reason)
        metered_kw, asked_kw = self._fresh_kw(), self._split.usual_kw + self._response_kw
        if metered_kw is not None and abs(metered_kw - asked_kw) > _MISS * self._settings.limit_kw:
            return OrderObstacle(OrderStatus.FAILING, f"its meter shows {metered_kw:z.0f} kW")
        return None

    def remember(self) -> Memory:
        visits = {
            name: charging_point.visit
            for name, charging_point in self._charging_points.points_by_name.items()
            if charging_point.visit
        }
        memory: Memory = msgspec.to_builtins(_Remembered(visits))
        return memory

    def recall(self, memory: Memory) -> None:
        for name, visit in msgspec.convert(memory, _Remembered).visits.items():
            if name in self._charging_points.points_by_name:
                self._charging_points.points_by_name[name].visit = visit

    def _tick(self) -> None:
        """Review the alarms, and recompute the power target if meter readings are overdue."""
        if self.host.now_s - self._reading.taken_at_s > 1.5 * self._settings.timing.poll_s:
            self._decide()
        self.review_troubles(self._troubles())

    def _troubles(self) -> dict[str, AlarmCondition]:
        troubles = self.order_troubles() | (
            self._bidding.bidder.troubles() if self._bidding else {}
        )
        if self._ruling[0] is Authority.NO_DATA and not self._is_starting:
            troubles["data"] = AlarmCondition(self._ruling[1], "critical", _MISSED_AFTER_S)
        if self._operator_stop and self._operator_stop.unheld:
            text = f"the stop does not hold every charger: {named(self._operator_stop.unheld)}"
            troubles["stop"] = AlarmCondition(text, "critical", _GATHERING_S)
        if billing := self._charging_points.billing:
            whats = {f"{name}:" if name else "": what for name, what in billing.items()}
            troubles["backend"] = AlarmCondition(
                f"billing is held up. {named(whats)}", "warning", _MISSED_AFTER_S
            )
        if self._fuse and self._fuse.is_blind(self.host.now_s):
            troubles["fuse"] = AlarmCondition(_BLIND, "critical")
        return troubles

    def _on_reading(self, reading: Reading) -> None:
        at_s, hertz = reading.taken_at_s, reading.frequency_hz
        if self._fuse and at_s <= self.host.now_s:
            self._fuse.hear_own(reading)
        if self._was_dark and not reading.has_no_grid:
            self._charging_points.wake(self.host.now_s)
        self._was_dark = reading.has_no_grid
        if hertz is not None and self._reading.taken_at_s < at_s <= self.host.now_s:
            self._reading = reading
            self._observe(deviation(hertz, self._settings.nominal_hz), at_s)
            self._decide()

    def _observe(self, deviation_pu: float, at_s: float) -> None:
        drive, was_engaged = self._drive, self._drive.engaged
        drive.observe(deviation_pu, at_s)
        if drive.engaged != was_engaged:
            self._planned_at_s = -math.inf
            self.host.log("info", "its relay engages" if drive.engaged else "its relay releases")

    def _decide(self) -> None:
        now_s, charging_points = self.host.now_s, self._charging_points
        self._listen(now_s)
        self._follow_the_stop()
        is_busy = self._response_kw or self._commander.is_waiting
        is_old = now_s - self._planned_at_s >= (_PLAN_IN_SUPPORT_S if is_busy else _PLAN_AT_REST_S)
        has_moved = self._phases_a() != self._planned_phases_a
        has_moved |= bool(self._bidding and self._bidding.review_room(self._free_split, now_s))
        if replanned := is_old or has_moved or charging_points.is_stale:
            self._plan(now_s)
        self._steer(replanned)
        if self._operator_stop:
            self._operator_stop.review(now_s)
        if charging_points.is_unsaved or (replanned and self._is_due_a_save(now_s)):
            charging_points.is_unsaved, self._saved_at_s = False, now_s
            self.save()
        if self._settings.masters:
            self._masters.offer(self._bid(now_s))
        if self._bidding and self._operator_stop:
            self._bidding.bidder.offer()
        elif self._bidding:
            self._bidding.offer(self._split, self._fresh_kw(), self._free_split)

    def _is_due_a_save(self, now_s: float) -> bool:
        is_old = self._split.usual_kw and now_s - self._saved_at_s >= _SAVES_EVERY_S
        return bool(is_old) or "disk" in self.alarms

    def _fresh_kw(self) -> float | None:
        is_fresh = self.host.now_s - self._reading.taken_at_s < self._settings.timing.patience_s
        return self._reading.power_kw if is_fresh and self.orders.stopped_by is None else None

    def _listen(self, now_s: float) -> None:
        charging_points = self._charging_points
        charging_points.hear(self._chargers.news(), now_s, self.host.utc_s)
        while charging_points.remotes:
            self._remote_sessions.hear(remote := charging_points.remotes.pop(0))
            if self._operator_stop:
                self._operator_stop.hear(remote)

    def _follow_the_stop(self) -> None:
        if (is_stopped := self.orders.stopped_by is not None) != bool(self._operator_stop):
            self._operator_stop = (
                OperatorStop(self._switchable, self._charging_points, self.host.now_s)
                if is_stopped
                else None
            )
            if self._switchable:
                self._switchable.bar(is_stopped)

    def _phases_a(self) -> Amps | None:
        own_a, left_a = self._settings.phases_a, self._fuse and self._fuse.room_a(self.host.now_s)
        if own_a and left_a:
            return min(own_a[0], left_a[0]), min(own_a[1], left_a[1]), min(own_a[2], left_a[2])
        return own_a or left_a or None

    def _plan(self, now_s: float) -> None:
        settings, charging_points = self._settings, self._charging_points
        is_gathering = now_s - self._born_at_s < _GATHERING_S
        charging_points.survey(now_s, self.host.utc_s, self._blind_s, self._response_kw > 0)
        self._planned_at_s, self._planned_phases_a = now_s, self._phases_a()
        whole = AreaHeadroom(min(settings.limit_kw, self.cap.import_kw), self._planned_phases_a)
        self._room = charging_points.left_of(whole, now_s, is_gathering=is_gathering)
        room_kw = self._bidding.room_kw if self._bidding else math.inf
        self._split = self._free_split = self._split_within(self._room, room_kw == math.inf)
        if room_kw < math.inf:
            self._room = AreaHeadroom(min(room_kw, self._room.power_kw), self._room.phases_a)
            self._split = self._split_within(self._room, is_sparing=True)
        if self._split.binds:
            charging_points.probe_unknown_phases(self._split, now_s)
        self._stock = charging_points.stock()
        down, up = settings.terms.window.factors(self._stock.soc_pct)
        self._own_slopes = down * settings.support.slope, up * settings.support.slope
        if not charging_points.troubles:
            self.clear_alarm("chargers", "every charger is available again")
        elif not is_gathering:
            self.raise_alarm("chargers", charging_points.withdrawn())

    def _split_within(self, room: AreaHeadroom, is_sparing: bool) -> PowerSplit:
        claims, export_kw = (
            self._charging_points.claims,
            min(self._settings.limit_kw, self.cap.export_kw),
        )
        return PowerSplit(
            claims, room.power_kw, export_kw, self._blind_s, room.phases_a, is_sparing=is_sparing
        )

    def _fit_the_connection(self) -> bool:
        """Redivide power among the cars if the fleet's limit has changed. Return whether it has."""
        assert self._bidding
        if has_changed := self._bidding.review_room(self._free_split, self.host.now_s):
            self._plan(self.host.now_s)
        return has_changed

    def _steer(self, replanned: bool) -> None:
        now_s, orders, bookings = self.host.now_s, self.orders, self.bookings
        order_kw = ordered_kw(bookings, self.host.utc_s) if bookings else None
        decision = decide_below_stop(self, None if order_kw is None else ActiveOrder(order_kw))
        decision = unless_stopped(decision, orders.stopped_by, math.inf)
        assert decision
        if decision.authority is Authority.STOP:
            self._called_by = Authority.STOP
        if self._is_starting:
            if self._waits_to_begin(now_s):
                return
            self._is_starting, replanned = False, True
        response_kw, self._ruling = decision.power_kw, (decision.authority, decision.reason)
        moved = abs(response_kw - self._response_kw) > RESOLUTION * abs(response_kw)
        if not (replanned or moved or now_s >= self._commander.support.due_at_s):
            return
        self._response_kw = response_kw
        if orders.stopped_by is None:
            lasts = order_kw is None and not self._drive.value_pu
            self._commander.send(self._split, self._room, response_kw, now_s, lasts)
        else:
            self._commander.hold(now_s)

    def _waits_to_begin(self, now_s: float) -> bool:
        """Return whether to delay commands after a restart, so as not to end frequency support."""
        if self._called_by is Authority.STOP:
            return False
        if self._fuse and not self._fuse.room_a(now_s):
            return True
        is_led = self._settings.masters or (self._bidding and self._bidding.bidder.is_starting)
        waits = self._called_by is Authority.NO_DATA or (
            self._called_by is Authority.LAW and is_led
        )
        return bool(waits) and now_s - self._born_at_s < self._settings.timing.share_life_s

    def builds_on(self, order: ActiveOrder) -> bool:
        return False

    def own_law(self, ordered_kw: float | None) -> Decision:
        response_kw, authority, reason = self._wanted(self.host.now_s)
        return Decision(response_kw, math.inf, authority, reason)

    def _wanted(self, now_s: float) -> tuple[float, Authority, str]:
        if now_s >= self._reading.taken_at_s + self._settings.timing.timeout_s:
            return 0.0, Authority.NO_DATA, "no fresh frequency, so cars only charge"
        if self._bidding and self._bidding.bidder.is_islanded:
            return 0.0, Authority.LAW, "not supporting frequency, as the site is islanded"
        value_pu = self._drive.value_pu
        doing = "supporting frequency" if value_pu else "standing by"
        return value_pu * self._own_slopes[value_pu < 0], Authority.LAW, doing

    def fleet_share(self, own: Decision | None) -> Decision | None:
        if not (own and own.authority is Authority.LAW and (share := self._masters.share())):
            return own
        value_pu, reason = self._drive.value_pu, f"{own.reason}, for {self._masters.source_master}"
        slope = share.charge_kw_per_pu if value_pu < 0 else share.discharge_kw_per_pu
        return Decision(value_pu * slope, math.inf, Authority.MASTER, reason)

    def as_ordered(self, power_kw: float) -> Decision:
        return Decision(power_kw - self._split.usual_kw, math.inf, Authority.DISPATCH, "as ordered")

    def within_limits(self, wanted: Decision) -> Decision:
        self._called_by = wanted.authority
        wanted = (
            self._bidding.within_connection(wanted, self._split, self._fresh_kw())
            if self._bidding
            else wanted
        )
        wanted_kw = wanted.power_kw
        wanted.power_kw = clamp(wanted_kw, self._split.lowest_kw, self._split.highest_kw)
        if abs(wanted.power_kw - wanted_kw) > RESOLUTION * abs(wanted_kw):
            wanted.authority = Authority.LIMITS
            wanted.reason = f"its cars can spare {abs(wanted.power_kw):.0f} kW"
            if self.cap.held_kw(asked_kw := self._split.usual_kw + wanted_kw) != asked_kw:
                wanted.reason = self.cap.reason(asked_kw)
        return wanted

    def _bid(self, now_s: float) -> Bid:
        holds_s = self._commander.support.holds_s(self._split, now_s) if self._response_kw else 0.0
        slopes = Slopes(self._own_slopes, self._drive.size_pu, holds_s)
        if self._called_by not in (Authority.MASTER, Authority.LAW):
            return Bid(None, 0.0, 0.0, 0.0, False, slopes=slopes)
        split = self._split
        return Bid(None, self._response_kw, split.lowest_kw, split.highest_kw, True, slopes=slopes)
