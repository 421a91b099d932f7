"""The control of a unit on a heat, cooling or gas bus.

The unit delivers its scheduled base point, adjusted for the bus's pressure or temperature. Without
that reading it keeps to the base point, and without a schedule it follows the reading alone.
"""

from actors.controller.following import Stall
from actors.controller.single_device_control import SingleDeviceControl
from actors.controller.unit_control import UnitControl, UnitControlSettings, failing
from gridring.control.authority import Decision
from gridring.control.bus_sequence import SequenceStage
from gridring.core.actor import AlarmCondition, Host
from gridring.core.dispatch_orders import DispatchOrder
from gridring.core.messages.base import Message
from gridring.core.messages.links import Telemetry
from gridring.core.messages.unit import Authority, PcsState
from gridring.core.order_status import OrderObstacle, OrderStatus
from gridring.core.quantities import clamp
from gridring.core.storage import Storage
from gridring.core.unit_schedule import ScheduleStep, step_at

_TOLERANCE = 0.02
"""The fraction of the rating by which the output may miss its setpoint."""
_PATIENCE_S = 10.0
_SHORT_PCT = 2.0
_FADE_S = 120.0
"""The time over which a tank's power ramps to zero before it is full or empty. Valves are slow."""
_RETURNS_S, _MOST_RETURN = 900.0, 0.25
"""How long a tank takes to return to its planned level, and the most of its rating used for it."""


class ThermalSettings(UnitControlSettings, frozen=True, kw_only=True):
    kind: str
    bus: str
    range_kw: tuple[float, float]
    turn: SequenceStage
    is_free: bool = False
    """Whether the unit runs on heat or gas that is otherwise vented, so prefers full output."""
    tank: Storage | None = None
    loss_pct_per_h: float = 0.0

    def build(self, host: Host, timeout_s: float) -> UnitControl:
        return ThermalControl(host, self, timeout_s)


class ThermalControl(SingleDeviceControl):
    def __init__(self, host: Host, settings: ThermalSettings, timeout_s: float) -> None:
        super().__init__(host, settings.kind, timeout_s)
        self._settings = settings
        self._tolerance_kw = _TOLERANCE * settings.range_kw[1]
        self._stall = Stall(self._tolerance_kw)
        self._stalled_way = 0

    def hear(self, sender: str, message: Message) -> bool:
        assert isinstance(message, PcsState)
        now_s = self._host.now_s
        is_blind = message.power_kw is None or (self._settings.tank and message.soc_pct is None)
        if is_blind or not self._pcs.taken_at_s < message.taken_at_s <= now_s:
            return False
        is_asked = self._take(message)
        asked_kw = self._asked.power_kw if is_asked and not self._reach.warning else None
        power_kw = message.power_kw or 0.0
        self._stalled_way = self._stall.direction(asked_kw, power_kw, now_s, _PATIENCE_S)
        self.complaint = None
        # Falling short is no fault: the unit may lack input, or room on its bus.
        if self._stalled_way * power_kw < 0 and abs(power_kw) > self._tolerance_kw:
            self.complaint = f"it accepts setpoints, but stays at {power_kw:.0f} kW. Check it"
        return True

    def own_law(self, ordered_kw: float | None) -> Decision | None:
        if self._pcs.level_pct is None:
            return None
        return self._following(0.0, Authority.LAW, f"following the demand on {self._settings.bus}")

    def fleet_share(self, own: Decision | None) -> Decision | None:
        if not (self.timetable and (step := step_at(self.timetable, self._host.utc_s))):
            return own
        if self._pcs.level_pct is None:
            reason = "on the plan alone, with no fresh reading of the bus's level"
            return Decision(step.base_kw, self._expires_at_s, Authority.MASTER, reason)
        reason = f"on the plan, and following the demand on {self._settings.bus}"
        return self._following(step.base_kw + self._return_kw(step), Authority.MASTER, reason)

    def _following(self, base_kw: float, authority: Authority, reason: str) -> Decision:
        settings, level_pct = self._settings, self._pcs.level_pct
        assert level_pct is not None
        lowest_kw, highest_kw = settings.range_kw
        base_kw = highest_kw if settings.is_free else base_kw
        power_kw = base_kw + (highest_kw - lowest_kw) * settings.turn.share(level_pct)
        return Decision(
            clamp(power_kw, lowest_kw, highest_kw), self._expires_at_s, authority, reason
        )

    def _return_kw(self, step: ScheduleStep) -> float:
        settings, soc_pct = self._settings, self._pcs.soc_pct
        if not (tank := settings.tank) or soc_pct is None or step.stored_kwh is None:
            return 0.0
        left_s = step.end_utc_s - self._host.utc_s
        kept = (1 - settings.loss_pct_per_h / 100) ** (left_s / 3600)
        ends_pct = kept * soc_pct + tank.soc_change_pct(step.base_kw, left_s)
        beyond_kwh = ends_pct / 100 * tank.energy_kwh - step.stored_kwh
        most_kw = _MOST_RETURN * settings.range_kw[1]
        return clamp(3600 * beyond_kwh / _RETURNS_S, -most_kw, most_kw)

    def as_ordered(self, power_kw: float) -> Decision:
        return Decision(power_kw, self._expires_at_s, Authority.DISPATCH, "as ordered")

    def within_limits(self, wanted: Decision) -> Decision:
        pcs, tank = self._pcs, self._settings.tank
        limits_kw = {"the device allows no more": (-pcs.max_charge_kw, pcs.max_discharge_kw)}
        if tank and pcs.soc_pct is not None:
            limits_kw["its stored energy is at a limit"] = tank.power_range_kw(pcs.soc_pct, _FADE_S)
        decision = wanted
        for why, range_kw in limits_kw.items():
            if (power_kw := clamp(decision.power_kw, *range_kw)) != decision.power_kw:
                decision = Decision(power_kw + 0.0, wanted.expires_at_s, Authority.LIMITS, why)
        if abs(decision.power_kw - wanted.power_kw) > self._tolerance_kw:
            self._shortfall = OrderObstacle(OrderStatus.LIMITED, decision.reason)
        return decision

    def troubles(self) -> dict[str, AlarmCondition]:
        found, level_pct = {}, self._pcs.level_pct
        if self._reach.warning:
            found["setpoints"] = AlarmCondition(self._reach.warning, "critical")
        if level_pct is not None and level_pct < _SHORT_PCT and not self._settings.turn.rises:
            text = f"the units on {self._settings.bus} cannot meet its demand"
            found["bus"] = AlarmCondition(text, "critical", _PATIENCE_S)
        return found

    def obstacle(self) -> OrderObstacle | None:
        why = self._reach.warning or self.complaint
        if self._stalled_way and not why:
            why = f"it stays at {self._pcs.power_kw:.0f} kW. Check what it draws from, and its bus"
        return self._shortfall or failing(why, self._pcs)

    def terms(self) -> tuple[float | None, float | None]:
        step = step_at(self.timetable, self._host.utc_s)
        return step.base_kw if step else None, None

    def telemetry(self, authority: Authority, order: DispatchOrder | None) -> Telemetry:
        return Telemetry(self._host.now_s, self._host.utc_s, authority, None, None, order, ())

    def missing(self) -> str:
        if self._host.now_s < self._expires_at_s:
            return f"level of {self._settings.bus}"
        return "output and stored energy" if self._settings.tank else "output"
