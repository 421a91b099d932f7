"""The base class for the control of units that have one device and no saved state."""

import math

from actors.controller.battery.write_monitor import WriteMonitor
from actors.controller.unit_control import UnitControl
from gridring.control.authority import ActiveOrder, Decision
from gridring.core.actor import Host
from gridring.core.messages.autopilot import UnitReport
from gridring.core.messages.unit import Authority, PcsState, SetpointOutcome
from gridring.core.order_status import OrderObstacle
from gridring.core.unit_schedule import Timetable
from gridring.markets.law import Memory

_NO_MEMORY: Memory = {}


class SingleDeviceControl(UnitControl):
    def __init__(self, host: Host, kind: str, timeout_s: float) -> None:
        self.kind = kind
        self.warning: str | None = None
        self.complaint: str | None = None
        self.veto: str | None = None
        self.timetable: Timetable = ()
        self._host, self._timeout_s = host, timeout_s
        self._reach = WriteMonitor(timeout_s)
        self._pcs = PcsState(-math.inf)
        self._asked = Decision(0.0, -math.inf, Authority.NO_DATA, "")
        self._shortfall: OrderObstacle | None = None

    @property
    def memory(self) -> Memory:
        return _NO_MEMORY

    def restore(self, memory: Memory) -> None:
        """Do nothing, as there is no saved state."""

    def prepare(self, stopped: bool) -> bool:
        self._shortfall = None
        return self._host.now_s < self._expires_at_s

    def builds_on(self, order: ActiveOrder) -> bool:
        return False

    def settle(self, decision: Decision | None, order: ActiveOrder | None, stopped: bool) -> None:
        if stopped or decision is None:
            self._asked = Decision(0.0, math.inf if stopped else -math.inf, Authority.STOP, "")
        else:
            self._asked = decision

    def report(self) -> UnitReport:
        is_fresh = (now_s := self._host.now_s) < self._expires_at_s
        return UnitReport(taken_at_s=now_s, power_kw=self._pcs.power_kw if is_fresh else None)

    @property
    def _expires_at_s(self) -> float:
        return self._pcs.taken_at_s + self._timeout_s

    def _take(self, state: PcsState) -> bool:
        """Record the device's state. Return whether it has an unexpired setpoint to follow."""
        self._pcs = state
        is_asked = self._host.now_s < self._asked.expires_at_s
        is_asked &= state.outcome is not SetpointOutcome.SHADOW
        self._reach.observe(state, is_asked)
        return is_asked
