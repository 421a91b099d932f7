"""Runs a parking area, by the order of authority in `runtime.authority`.

Its own law is its droop, and its share is a pair of slopes. Its limits are the promises to drivers,
the cars' SoC and the site's limit. A stop holds every charger at zero. Each decision is a response,
which counts from the cars' usual charging.

Without a fresh frequency it gives no support, and goes on charging.
"""

import math

import msgspec
from msgspec import Struct

from actors.devices import charging
from actors.devices.charging import Offline, Point
from actors.laws.bookings import ordered_kw
from actors.laws.dispatch.bid import Bid, Slopes
from actors.laws.dispatch.lot import CARS
from actors.laws.quantities import clamp
from actors.laws.service import Heed, Hindrance, Memory
from actors.laws.v2g.droop import Drive, Stock, Support, deviation
from actors.laws.v2g.split import Split
from actors.messages import AreaState, Authority, Message, Order, Reading, Share
from actors.parking.bay import Bay, Terms, Visit
from actors.parking.trade import AreaTrade
from actors.runtime.actor import Host, Trouble
from actors.runtime.authority import Decision, Ordered, below_a_stop, unless_stopped
from actors.runtime.masters import Masters
from actors.runtime.ordered import OrderedActor
from actors.runtime.pace import Pace
from actors.runtime.trader import Trader, Trading

_PLAN_AT_REST_S, _PLAN_IN_SUPPORT_S = 10.0, 1.0
_RESOLUTION = 0.003
"""A response that has changed by less than this share is not worth a message to every charger."""
_GATHERING_S = 10.0
"""After a start, chargers have this long to connect before they are missed."""
_MISSED_AFTER_S = 3.0
_MOST_NAMED = 5


class ParkingSettings(Struct, frozen=True, kw_only=True):
    nominal_hz: float
    limit_kw: float
    support: Support
    terms: Terms
    points: dict[str, Point]
    life_s: int
    masters: tuple[str, ...]
    pace: Pace
    trading: Trading | None = None
    defer_above: float = CARS


class _Remembered(Struct, frozen=True):
    visits: dict[str, Visit] = {}


class Parking(OrderedActor):
    Settings = ParkingSettings

    def __init__(self, host: Host, settings: ParkingSettings) -> None:
        range_kw, pace = (-settings.limit_kw, settings.limit_kw), settings.pace
        super().__init__(host, "v2g", range_kw, range_kw)
        self._settings = settings
        self._bays = {name: Bay(name, it, settings.terms) for name, it in settings.points.items()}
        self._masters = Masters(host, settings.masters, pace)
        self._trade: AreaTrade | None = None
        if settings.trading:
            self._trade = AreaTrade(Trader(host, settings.trading), settings.defer_above)
        self._metered_kw: float | None = None
        self._drive = Drive(settings.support)
        self._support_life_s = math.ceil(pace.timeout_s)
        self._life_s = max(settings.life_s, math.ceil(3 * pace.poll_s))
        self._blind_s = _PLAN_AT_REST_S + pace.poll_s + self._support_life_s
        self._born_at_s, self._is_starting = host.now_s, True
        self._read_at_s = self._planned_at_s = self._sent_at_s = -math.inf
        self._occupied: list[Bay] = []
        self._split, self._stock = Split([], 0.0, 0.0, self._blind_s), Stock()
        self._own_slopes = 0.0, 0.0
        self._response_kw = 0.0
        self._ruling = Authority.NO_DATA, "starting"
        self._called_by = Authority.NO_DATA
        """Whose wish the latest decision was, even if limits then cut it."""

    def start(self) -> None:
        super().start()
        self._chargers = self.host.chargers()
        self.host.every(self._settings.pace.poll_s, self._tick)

    def receive(self, sender: str, message: Message) -> None:
        if self._trade and self._trade.trader.takes(sender):
            if self._trade.trader.hear(sender, message) and isinstance(message, Share):
                self._steer(replanned=False)
        elif isinstance(message, Reading):
            at_s, hertz = message.taken_at_s, message.frequency_hz
            if hertz is not None and self._read_at_s < at_s <= self.host.now_s:
                self._metered_kw = message.power_kw
                self._observe(deviation(hertz, self._settings.nominal_hz), at_s)
                self._decide()
        elif isinstance(message, Share):
            if self._masters.hear(sender, message) and self._drive.value_pu:
                self._steer(replanned=False)
        elif isinstance(message, Order):
            self.take(sender, message)

    def stop(self) -> None:
        if self._response_kw:
            self._send(0.0)

    def state(self) -> AreaState:
        return AreaState(
            self.host.now_s,
            *self._ruling,
            0.0 if self.orders.stopped_by else self._split.usual_kw + self._response_kw,
            order_kw=ordered_kw(self.orders.bookings, self.host.utc_s),
            base_kw=self._split.usual_kw,
            bookings=tuple(it for it in self.orders.bookings if it.end_utc_s > self.host.utc_s),
            unheard=self._masters.unheard()
            + (self._trade.trader.masters.unheard() if self._trade else ()),
            heeds=self.heeds(),
            soc_pct=self._stock.soc_pct,
            cars=len(self._occupied),
            charge_capacity_kwh=self._stock.charge_kwh,
            discharge_capacity_kwh=self._stock.discharge_kwh,
        )

    def obey(self) -> None:
        self._planned_at_s = -math.inf
        self._decide()

    def hindrance(self) -> Hindrance | None:
        authority, reason = self._ruling
        return Hindrance(Heed.LIMITED, reason) if authority is Authority.LIMITS else None

    def remember(self) -> Memory:
        visits = {name: bay.visit for name, bay in self._bays.items() if bay.visit}
        memory: Memory = msgspec.to_builtins(_Remembered(visits))
        return memory

    def recall(self, memory: Memory) -> None:
        for name, visit in msgspec.convert(memory, _Remembered).visits.items():
            if name in self._bays:
                self._bays[name].visit = visit

    def _tick(self) -> None:
        """As a rule each reading decides."""
        if self.host.now_s - self._read_at_s > 1.5 * self._settings.pace.poll_s:
            self._decide()
        self.doubt_the_resume()
        troubles = self.order_troubles() | (self._trade.trader.troubles() if self._trade else {})
        if self._ruling[0] is Authority.NO_DATA and not self._is_starting:
            troubles["data"] = Trouble(self._ruling[1], "critical", _MISSED_AFTER_S)
        self.review_troubles(troubles)

    def _observe(self, deviation_pu: float, at_s: float) -> None:
        drive, was_engaged = self._drive, self._drive.engaged
        drive.observe(deviation_pu, at_s)
        self._read_at_s = at_s
        if drive.engaged != was_engaged:
            self._planned_at_s = -math.inf
            self.host.log("info", "its relay engages" if drive.engaged else "its relay releases")

    def _decide(self) -> None:
        now_s = self.host.now_s
        self._listen(now_s)
        period_s = _PLAN_IN_SUPPORT_S if self._response_kw else _PLAN_AT_REST_S
        if replanned := now_s - self._planned_at_s >= period_s:
            self._plan(now_s)
        self._steer(replanned)
        if self._settings.masters:
            self._masters.offer(self._bid(now_s))
        if self._trade and self.orders.stopped_by is not None:
            self._trade.trader.offer()
        elif self._trade:
            self._trade.offer(self._split, self._fresh_kw())

    def _fresh_kw(self) -> float | None:
        is_fresh = self.host.now_s - self._read_at_s < self._settings.pace.patience_s
        return self._metered_kw if is_fresh and self.orders.stopped_by is None else None

    def _listen(self, now_s: float) -> None:
        changed = False
        for event in self._chargers.news():
            bay = self._bays[event.point]
            before = bay.trouble(now_s)
            if isinstance(event, Offline):
                bay.online = False
            elif isinstance(event, charging.Trouble):
                bay.blame(event.what, now_s)
            else:
                changed |= bay.hear(event, now_s, self.host.utc_s)
            if changed or bay.trouble(now_s) != before:
                self._planned_at_s = -math.inf
        if changed:
            self.save()

    def _plan(self, now_s: float) -> None:
        settings, utc_s, bays = self._settings, self.host.utc_s, self._bays.values()
        occupied = self._occupied = [bay for bay in bays if bay.visit and bay.online]
        giving = self._response_kw > 0
        claims = [bay.claim(now_s, utc_s, self._blind_s, giving) for bay in occupied]
        troubles = {bay: what for bay in bays if (what := bay.trouble(now_s))}
        free_kw = max(0.0, settings.limit_kw - sum(bay.unbidden_kw(now_s) for bay in troubles))
        self._split = Split(claims, free_kw, settings.limit_kw, self._blind_s)
        self._stock = settings.terms.window.stock(
            (bay.soc_pct, bay.battery_kwh)
            for bay in occupied
            if bay.soc_pct is not None and bay not in troubles
        )
        down, up = settings.terms.window.factors(self._stock.soc_pct)
        self._own_slopes = down * settings.support.slope, up * settings.support.slope
        self._planned_at_s = now_s
        if "disk" in self.alarms:
            self.save()
        if not troubles:
            self.clear_alarm("chargers", "every charger is counted again")
        elif now_s - self._born_at_s >= _GATHERING_S:
            named = ", ".join(
                f"{bay.name} {what}" for bay, what in [*troubles.items()][:_MOST_NAMED]
            )
            text = f"{len(troubles)} of {len(bays)} charging points are withdrawn: {named}"
            self.raise_alarm("chargers", text)

    def _steer(self, replanned: bool) -> None:
        now_s, orders = self.host.now_s, self.orders
        order_kw = ordered_kw(orders.bookings, self.host.utc_s) if orders.bookings else None
        decision = below_a_stop(self, None if order_kw is None else Ordered(order_kw))
        decision = unless_stopped(decision, orders.stopped_by, math.inf)
        assert decision
        if decision.authority is Authority.STOP:
            self._called_by = Authority.STOP
        if self._is_starting:
            # Chargers may still hold the last life's support, which a rash command would end.
            is_led = self._settings.masters or (self._trade and self._trade.trader.is_starting)
            waits = self._called_by is Authority.NO_DATA or (
                self._called_by is Authority.LAW and is_led
            )
            if waits and now_s - self._born_at_s < self._settings.pace.share_life_s:
                return
            self._is_starting, replanned = False, True
        response_kw, self._ruling = decision.power_kw, (decision.authority, decision.reason)
        moved = abs(response_kw - self._response_kw) > _RESOLUTION * abs(response_kw)
        renewal_s = self._support_life_s / 2 - self._settings.pace.poll_s / 2
        if replanned or moved or (response_kw and now_s - self._sent_at_s >= renewal_s):
            self._send(response_kw)

    def builds_on(self, order: Ordered) -> bool:
        return False

    def own_law(self, ordered_kw: float | None) -> Decision:
        response_kw, authority, reason = self._wanted(self.host.now_s)
        return Decision(response_kw, math.inf, authority, reason)

    def _wanted(self, now_s: float) -> tuple[float, Authority, str]:
        if now_s >= self._read_at_s + self._settings.pace.timeout_s:
            return 0.0, Authority.NO_DATA, "no fresh frequency, so cars only charge"
        if self._trade and self._trade.trader.is_islanded:
            return 0.0, Authority.LAW, "giving no support, in an island"
        value_pu = self._drive.value_pu
        doing = "supporting frequency" if value_pu else "standing by"
        return value_pu * self._own_slopes[value_pu < 0], Authority.LAW, doing

    def fleet_share(self, own: Decision | None) -> Decision | None:
        if not (own and own.authority is Authority.LAW and (share := self._masters.share())):
            return own
        value_pu, reason = self._drive.value_pu, f"{own.reason}, for {self._masters.giver}"
        slopes = share.slopes
        slope = slopes.charge_kw_per_pu if value_pu < 0 else slopes.discharge_kw_per_pu
        return Decision(value_pu * slope, math.inf, Authority.MASTER, reason)

    def as_ordered(self, power_kw: float) -> Decision:
        return Decision(power_kw - self._split.usual_kw, math.inf, Authority.DISPATCH, "as ordered")

    def within_limits(self, wanted: Decision) -> Decision:
        self._called_by = wanted.authority
        wanted = (
            self._trade.within_connection(wanted, self._split, self._fresh_kw())
            if self._trade
            else wanted
        )
        wanted_kw = wanted.power_kw
        wanted.power_kw = clamp(wanted_kw, self._split.lowest_kw, self._split.highest_kw)
        if abs(wanted.power_kw - wanted_kw) > _RESOLUTION * abs(wanted_kw):
            wanted.authority = Authority.LIMITS
            wanted.reason = f"its cars can spare {abs(wanted.power_kw):.0f} kW"
        return wanted

    def _send(self, response_kw: float) -> None:
        """Support has a short life, and is renewed for all cars at once: they lapse as one."""
        now_s, stopped, steer = (
            self.host.now_s,
            self.orders.stopped_by is not None,
            self._chargers.steer,
        )
        renew_before_s = now_s - self._life_s / 2
        powers = self._split.powers_kw(response_kw)
        for bay, (power_kw, moved) in zip(self._occupied, powers, strict=True):
            power_kw, held = 0.0 if stopped else round(power_kw, 3) + 0.0, bay.command
            life_s = self._support_life_s if moved else self._life_s
            same = held and (held.power_kw, held.life_s) == (power_kw, life_s)
            if moved or not same or bay.commanded_at_s <= renew_before_s:
                steer(bay.name, bay.order(power_kw, life_s, now_s))
        self._response_kw, self._sent_at_s = response_kw, now_s

    def _bid(self, now_s: float) -> Bid:
        holds_s = max(0.0, self._sent_at_s + self._support_life_s - now_s)
        slopes = Slopes(
            self._own_slopes, self._drive.size_pu, holds_s if self._response_kw else 0.0
        )
        if self._called_by not in (Authority.MASTER, Authority.LAW):
            return Bid(None, 0.0, 0.0, 0.0, False, slopes=slopes)
        split = self._split
        return Bid(None, self._response_kw, split.lowest_kw, split.highest_kw, True, slopes=slopes)
