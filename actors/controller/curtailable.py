"""The control of a unit that can only be curtailed: PV, wind, or a load that may be shed.

The setpoint is a power cap. While the cap binds, the unit's available power has to be estimated.
"""

import math

from msgspec.structs import replace

from actors.controller.following import Stall
from actors.controller.single_device_control import SingleDeviceControl
from actors.controller.unit_control import UnitControl, UnitControlSettings, failing
from gridring.control.authority import ActiveOrder, Decision
from gridring.control.bidder import AT_THE_LIMIT, UNSEEN, Bidder, BidderSettings, limited
from gridring.core.actor import AlarmCondition, Host
from gridring.core.bid_curve import ORDERS, BidCurve
from gridring.core.dispatch_orders import DispatchOrder
from gridring.core.messages.autopilot import UnitReport
from gridring.core.messages.base import Message
from gridring.core.messages.links import Capability, Telemetry
from gridring.core.messages.unit import Authority, PcsState, Reading, SetpointOutcome
from gridring.core.order_status import OrderObstacle, OrderStatus
from gridring.core.unit_schedule import step_at
from gridring.dispatch.recent_range import RecentRange
from gridring.dispatch.unit_response import QUICK_S, UnitResponse

_TOLERANCE = 0.02
"""An output within this fraction of rated power of its power cap counts as curtailed."""
_HOPE_S = 1800.0
"""While a unit is curtailed, its estimated available power grows by its rating in this time."""
_AHEAD = 0.15
"""The margin, as a fraction of rating, by which uncurtailed PV or wind is capped above output."""
_PATIENCE_S = 6.0


class CurtailableSettings(UnitControlSettings, frozen=True, kw_only=True):
    kind: str
    full_kw: float
    """The unit's rating, which is negative for a load."""
    price: float
    """The price below which PV or wind is curtailed, or above which a load is shed."""
    bidder_settings: BidderSettings | None = None

    def build(self, host: Host, timeout_s: float) -> UnitControl:
        return CurtailableControl(host, self, timeout_s)


class AvailablePower:
    """Estimates the power (unsigned) that a unit would deliver or draw if not curtailed."""

    def __init__(self, full_kw: float, response: UnitResponse | None) -> None:
        self.kw = max(0.0, -full_kw)
        self.is_held = False
        self._rating_kw = abs(full_kw)
        self._caps = RecentRange(QUICK_S)
        self._response = response
        self._at_s: float | None = None

    def observe(self, cap_kw: float, size_kw: float, most_kw: float, now_s: float) -> None:
        """Estimate available power from the power cap, output (`size_kw`) and device limit."""
        since_s, self._at_s = now_s if self._at_s is None else self._at_s, now_s
        self._caps.window_s = self._response.answers_s if self._response else QUICK_S
        self._caps.add(cap_kw, since_s)
        lowest_kw, _ = self._caps.add(cap_kw, now_s)
        is_short = size_kw < lowest_kw - _TOLERANCE * self._rating_kw
        self.is_held = cap_kw < most_kw and size_kw >= cap_kw - _TOLERANCE * self._rating_kw
        if lowest_kw >= most_kw or is_short:
            self.kw = size_kw
        else:
            self.kw = max(self.kw + self._rating_kw * (now_s - since_s) / _HOPE_S, size_kw)
        self.kw = min(self.kw, most_kw)


class CurtailableControl(SingleDeviceControl):
    def __init__(self, host: Host, settings: CurtailableSettings, timeout_s: float) -> None:
        super().__init__(host, settings.kind, timeout_s)
        self._settings = settings
        self._sign, self._rating_kw = math.copysign(1, settings.full_kw), abs(settings.full_kw)
        self.bidder = Bidder(host, settings.bidder_settings) if settings.bidder_settings else None
        self.masters = self.bidder.masters if self.bidder else None
        self._potential = AvailablePower(
            settings.full_kw, self.bidder.response if self.bidder else None
        )
        self._stall = Stall(_TOLERANCE * self._rating_kw)
        self._found_kw: float | None = None

    def hear(self, sender: str, message: Message) -> bool:
        if self.bidder and self.bidder.takes(sender):
            return self.bidder.hear(sender, message)
        assert isinstance(message, PcsState)
        now_s = self._host.now_s
        if message.power_kw is None or not self._pcs.taken_at_s < message.taken_at_s <= now_s:
            return False
        is_asked, size_kw = self._take(message), max(0.0, self._sign * message.power_kw)
        if self._found_kw is None:
            self._found_kw = self._sign * min(size_kw, self._rating_kw)
        is_set = is_asked and message.outcome in (SetpointOutcome.SET, SetpointOutcome.PARTLY_SET)
        cap_kw = (
            math.inf
            if message.outcome is SetpointOutcome.SHADOW
            else abs(self._asked.power_kw) * is_set
        )
        self._potential.observe(cap_kw, size_kw, self._most_kw, now_s)
        self.complaint = None
        is_waited_for = self.bidder and self.bidder.response.is_slowly_on_its_way
        kept_kw = min(cap_kw, size_kw) if is_set and not is_waited_for else None
        if self._stall.direction(kept_kw, size_kw, now_s, _PATIENCE_S):
            self.complaint = f"it accepts a cap of {cap_kw:.0f} kW, but exceeds it. Check it"
        if self.bidder:
            self.bidder.is_due = True
        return True

    @property
    def _most_kw(self) -> float:
        return self._pcs.max_discharge_kw if self._sign > 0 else self._pcs.max_charge_kw

    @property
    def _allowed_kw(self) -> float:
        return abs(self.cap.held_kw(self._sign * self._potential.kw))

    @property
    def available_kw(self) -> float:
        return self._potential.kw * (self._sign > 0)

    @property
    def claimed_kw(self) -> float | None:
        """None in the dark, when most inverters sleep."""
        is_awake = self._potential.kw > _TOLERANCE * self._rating_kw
        if not is_awake or self._host.now_s >= self._expires_at_s:
            return None
        return min(self._potential.kw, self._asked.power_kw + _TOLERANCE * self._rating_kw)

    def own_law(self, ordered_kw: float | None) -> Decision:
        if self.bidder and self.bidder.is_starting:
            return Decision(
                self._found_kw or 0.0, self._expires_at_s, Authority.LAW, "awaiting a share"
            )
        return Decision(self._settings.full_kw, self._expires_at_s, Authority.LAW, "uncurtailed")

    def fleet_share(self, own: Decision | None) -> Decision | None:
        if self.timetable and (step := step_at(self.timetable, self._host.utc_s)):
            return Decision(step.base_kw, self._expires_at_s, Authority.MASTER, "on the plan")
        bidder = self.bidder
        if not (bidder and (cleared := bidder.cleared())):
            return own
        share_kw, clearing = cleared
        is_free = clearing.beyond == self._sign
        if not is_free and not bidder.bidder_settings.is_priced:
            return limited(own, share_kw, AT_THE_LIMIT) if own else None
        power_kw, how = (self._free_kw(bidder), "uncurtailed") if is_free else (share_kw, "capped")
        if not bidder.bidder_settings.is_priced:
            return Decision(power_kw, self._expires_at_s, Authority.LAW, how)
        reason = f"{how}, for {bidder.masters.source_master}"
        return Decision(power_kw, self._expires_at_s, Authority.MASTER, reason)

    def _free_kw(self, bidder: Bidder) -> float:
        """Return an uncurtailed unit's power cap, which rises in steps under an export limit."""
        if self._sign < 0 or not bidder.limits_export:
            return self._settings.full_kw
        step_kw = _AHEAD * self._rating_kw
        return min(self._rating_kw, step_kw * (math.ceil(self._potential.kw / step_kw) + 1))

    def as_ordered(self, power_kw: float) -> Decision:
        return Decision(power_kw, self._expires_at_s, Authority.DISPATCH, "capped, as ordered")

    def within_limits(self, wanted: Decision) -> Decision:
        decision, size_kw = wanted, abs(wanted.power_kw)
        is_ordered = wanted.authority is Authority.DISPATCH
        if (bidder := self.bidder) and not bidder.is_starting:
            alone_kw = bidder.bidder_settings.alone_kw
            if not (cleared := bidder.cleared()):
                if self._sign > 0 and alone_kw is not None:
                    decision = limited(wanted, min(size_kw, alone_kw), UNSEEN)
            elif is_ordered and self._sign * cleared[1].price <= -ORDERS:
                decision = limited(wanted, self._sign * min(size_kw, abs(cleared[0])), AT_THE_LIMIT)
        most_kw = self._most_kw
        if abs(decision.power_kw) > most_kw:
            why = f"the device allows only {most_kw:g} kW"
            decision = limited(decision, self._sign * most_kw, why)
        if (held_kw := self.cap.held_kw(decision.power_kw)) != decision.power_kw:
            decision = limited(decision, held_kw, self.cap.reason(decision.power_kw))
        if is_ordered and decision is not wanted:
            self._shortfall = OrderObstacle(OrderStatus.LIMITED, decision.reason)
        decision.power_kw += 0.0
        return decision

    def settle(self, decision: Decision | None, order: ActiveOrder | None, stopped: bool) -> None:
        super().settle(decision, order, stopped)
        if not (bidder := self.bidder):
            return
        size_kw, price, power_kw = self._allowed_kw, self._settings.price, self._pcs.power_kw
        is_free = decision is not None and not (stopped or self._reach.warning)
        is_shadow = self._pcs.outcome is SetpointOutcome.SHADOW
        is_capped = is_free and abs(self._asked.power_kw) <= size_kw and not is_shadow
        bidder.note(self._asked.power_kw if is_capped else None, power_kw)
        if order:
            size_kw, price = min(size_kw, abs(order.power_kw)), -self._sign * ORDERS
        if bidder.is_due:
            bid_curve = BidCurve(
                min(0.0, self._sign * size_kw), ((price, size_kw),), bidder.error_kw
            )
            if self._sign > 0 and self._potential.is_held and is_free and not is_capped:
                rising_kw = self._asked.power_kw - size_kw  # The cap is being raised.
                bid_curve = replace(bid_curve, rising_kw=max(0.0, rising_kw))
            bidder.offer(bid_curve if is_free else None, power_kw, shadow=is_shadow)

    def troubles(self) -> dict[str, AlarmCondition]:
        found = self.bidder.troubles() if self.bidder else {}
        if self._reach.warning:
            found["setpoints"] = AlarmCondition(self._reach.warning, "critical")
        return found

    def obstacle(self) -> OrderObstacle | None:
        return failing(self._reach.warning or self.complaint, self._pcs) or self._shortfall

    def terms(self) -> tuple[float | None, float | None]:
        """Return the estimated available power as the base point, and no regulation signal."""
        return round(self._sign * self._potential.kw, 3) + 0.0, None

    def telemetry(self, authority: Authority, order: DispatchOrder | None) -> Telemetry:
        host, pcs = self._host, self._pcs
        reading = Reading(pcs.taken_at_s, power_kw=pcs.power_kw, reactive_kvar=pcs.reactive_kvar)
        fresh = reading if host.now_s < self._expires_at_s else None
        return Telemetry(host.now_s, host.utc_s, authority, fresh, None, order, ())

    def ability(self) -> Capability | None:
        if self._host.now_s >= self._expires_at_s:
            return None
        size_kw, base_kw = self._allowed_kw, self._sign * self._potential.kw
        return Capability(size_kw * (self._sign > 0), size_kw * (self._sign < 0), base_kw)

    def report(self) -> UnitReport:
        return replace(super().report(), is_curtailed=self._potential.is_held)

    def missing(self) -> str:
        return "output"
