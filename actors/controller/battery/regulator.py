"""A battery's sequence from measurements to a setpoint: control law, loss compensation and limits.

`control.authority.decide_below_stop` runs these steps, both in a controller and in a fast run.
"""

import math
from typing import Protocol
from zoneinfo import ZoneInfo

from actors.controller.battery.loss_trim import Losses
from actors.controller.battery.meter_loop import MeterLoop
from actors.controller.battery.portfolio_member import Membership
from actors.controller.battery.reconnection_ramp import ReconnectionRamp
from actors.controller.battery.soc_estimator import SocEstimator
from actors.controller.unit_control import (
    UnitControlSettings,
)
from gridring.control.authority import AuthoritySteps, Decision
from gridring.core.caps import NO_CAP, Cap
from gridring.core.messages.links import Signal
from gridring.core.messages.unit import Authority, PcsState, Reading
from gridring.core.order_status import OrderObstacle, OrderStatus
from gridring.core.quantities import clamp
from gridring.core.storage import Storage
from gridring.core.unit_schedule import Timetable, step_at
from gridring.markets.law import Memory, Situation, Unit
from gridring.markets.services import RunningService

_SHORT = 0.02
"""The fraction of rated power that a limit may cut from the required output without an alarm."""
_IDLE = 0.25
"""The fraction of rated power over which compensation for auxiliary load fades in from idle."""
_LAW, _NO_DATA = Authority.LAW, Authority.NO_DATA
"""Plain names for two members, as looking one up on its enum is slow for so hot a path."""


class Clock(Protocol):
    @property
    def now_s(self) -> float: ...

    @property
    def utc_s(self) -> float: ...


class RegulatorSettings(UnitControlSettings, frozen=True, kw_only=True):
    nominal_hz: float
    timezone: str
    power_kw: float
    storage: Storage
    service: RunningService
    charge_kw: float | None = None
    membership: Membership | None = None
    trim_pct: float = 5.0
    ramp_kw_per_s: float | None = None
    reconnect_s: float = 0.0
    watchdog_s: float = 0.0
    """The PCS's watchdog time, if that is longer than the controller's timeout for stale data."""
    safe_power_kw: float = 0.0


class BatteryRegulator(AuthoritySteps):
    """The steps that a battery takes alone. A subclass supplies measurements and a fleet."""

    def __init__(
        self, clock: Clock, settings: RegulatorSettings, timeout_s: float, *, serves_its_site: bool
    ) -> None:
        self.timetable: Timetable = ()
        self.cap: Cap = NO_CAP
        self._clock = clock
        self._settings = settings
        self._timeout_s = timeout_s
        # The SoC may be one timeout old when its setpoint lapses. The watchdog's time follows.
        self._unguarded_s = timeout_s + max(timeout_s, settings.watchdog_s)
        self._signal_lasts_s = settings.service.signal_lasts_s or 0.0
        self._size = settings.membership.size if settings.membership else 1.0
        self._reading = Reading(-math.inf)
        self._pcs = PcsState(-math.inf)
        self._signal = Signal(-math.inf, 0.0)
        self._expires_at_s = -math.inf
        self._soc = SocEstimator(settings.storage)
        self._reconnection = ReconnectionRamp(
            settings.ramp_kw_per_s, settings.reconnect_s, settings.power_kw
        )
        self._most_kw = 0.0
        """The present power limit while the battery ramps back into service."""
        self._owes_nothing = self._is_stopped = self._is_islanded = False
        self._shortfall: str | None = None
        self._obstacle: OrderObstacle | None = None
        whole = settings.membership or settings
        self._unit = Unit(
            settings.nominal_hz,
            ZoneInfo(settings.timezone),
            whole.power_kw,
            whole.storage,
            None if settings.membership else settings.charge_kw,
            serves_its_site=serves_its_site,
        )

    def _begin(self, memory: Memory, losses: Losses | None) -> None:
        """Build the control law and the loss compensation, from what each of them saved."""
        own, clock = self._settings, self._clock
        self._law = own.service.law(self._unit, memory, clock.now_s, clock.utc_s)
        self._loop = MeterLoop(own.power_kw, own.trim_pct, self._timeout_s, losses)

    def own_law(self, ordered_kw: float | None) -> Decision:
        law, now_s, utc_s = self._law, self._clock.now_s, self._clock.utc_s
        frequency_hz, soc_pct = self._reading.frequency_hz, self._pcs.soc_pct
        assert frequency_hz is not None and soc_pct is not None
        situation = Situation(
            now_s,
            utc_s,
            self._settings.nominal_hz if self._is_islanded else frequency_hz,
            soc_pct,
            ordered_kw,
            self._fresh_signal(now_s) if self._signal_lasts_s else None,
            self.timetable,
            self._is_stopped or self._is_islanded,
            self._loop.trim.auxiliary_kw / self._size,
            self._soc.between_pct,
        )
        power_kw = law.decide(situation)
        is_idle = not power_kw and ordered_kw is None and not self._is_islanded
        self._owes_nothing = is_idle and not any(self._reserves_kw())
        if ordered_kw is not None:
            return Decision(power_kw, self._expires_at_s, Authority.DISPATCH, law.reason)
        if law.failure:
            safe_kw, reason = self._settings.safe_power_kw, f"{law.reason}, so output is safe"
            return Decision(safe_kw, self._expires_at_s, Authority.NO_DATA, reason)
        is_planned = self.timetable and step_at(self.timetable, utc_s)
        authority = Authority.MASTER if is_planned else _LAW
        return Decision(power_kw, self._expires_at_s, authority, law.reason)

    def as_ordered(self, power_kw: float) -> Decision:
        self._owes_nothing = False
        return Decision(power_kw, self._expires_at_s, Authority.DISPATCH, "as ordered")

    def within_limits(self, wanted: Decision) -> Decision:
        """Convert the power wanted at the meter to a PCS setpoint, with losses and limits."""
        if wanted.authority is _NO_DATA:  # The safe output is neither trimmed nor cut.
            return wanted
        due_kw = wanted.power_kw
        setpoint_kw = due_kw + self._loop.trim_kw(due_kw)
        if self._owes_nothing:  # An idle battery's auxiliaries draw from the grid, not its cells.
            idleness = max(0.0, 1 - abs(due_kw) / (_IDLE * self._settings.power_kw))
            setpoint_kw -= idleness * self._loop.trim_kw(0.0)
        limit_kw, reason = self._tightest(setpoint_kw > 0.0)
        if -limit_kw <= setpoint_kw <= limit_kw:
            wanted.power_kw = setpoint_kw
            return wanted
        wanted.power_kw = math.copysign(limit_kw, setpoint_kw)
        short_kw = (due_kw if setpoint_kw > 0 else -due_kw) - limit_kw
        if short_kw > 0:
            wanted.authority, wanted.reason = Authority.LIMITS, reason.format(limit_kw)
        self._note_shortfall(wanted, short_kw, limit_kw, due_kw)
        return wanted

    def _tightest(self, discharges: bool) -> tuple[float, str]:
        """Return the tightest power limit in kW, and a format string that gives its reason."""
        if self._loop.agreement.is_testing:
            return 0.0, "it is paused, to test whether a sign is wrong"
        soc_kw = self._soc.most_kw(discharges, self._unguarded_s)
        device_kw = self._pcs.max_discharge_kw if discharges else self._pcs.max_charge_kw
        if self._most_kw < soc_kw and self._most_kw < device_kw:
            return self._most_kw, self._reconnection.reason
        if soc_kw <= device_kw:
            return soc_kw, "SoC is at its floor" if discharges else "SoC is at its ceiling"
        return device_kw, "the PCS allows only {:g} kW"

    def _note_shortfall(self, held: Decision, short_kw: float, at_kw: float, due_kw: float) -> None:
        if short_kw > _SHORT * self._settings.power_kw:
            self._obstacle = OrderObstacle(OrderStatus.LIMITED, held.reason)
            self._shortfall = (
                f"it is held to {at_kw:z.0f} kW, where {due_kw:z.0f} are due: {held.reason}"
            )

    def _room_kw(self, for_s: float) -> tuple[float, float]:
        """Return the range of power that the battery can deliver at its meter for `for_s`."""
        pcs, loop, most_kw = self._pcs, self._loop, self._most_kw
        lowest_kw, highest_kw = self._soc.power_range_kw(for_s)
        lowest_kw = max(lowest_kw, -pcs.max_charge_kw, -most_kw)
        highest_kw = min(highest_kw, pcs.max_discharge_kw, most_kw)
        return (
            clamp(loop.metered_kw(lowest_kw), -self.cap.import_kw, 0.0) if lowest_kw else 0.0,
            clamp(loop.metered_kw(highest_kw), 0.0, self.cap.export_kw) if highest_kw else 0.0,
        )

    def _needed_kw(self) -> float:
        """Return the power that the service must be able to deliver at present."""
        reserves_kw = self._settings.service.reserves_kw(self._unit, self._clock.utc_s)
        return abs(self._law.sold_kw) + max(reserves_kw)

    def _reserves_kw(self) -> tuple[float, float]:
        if self.timetable and (step := step_at(self.timetable, self._clock.utc_s)):
            return step.regulation_kw, step.regulation_kw
        return self._settings.service.reserves_kw(self._unit, self._clock.utc_s)

    def _fresh_signal(self, now_s: float) -> float | None:
        return (
            self._signal.value if now_s - self._signal.taken_at_s < self._signal_lasts_s else None
        )
