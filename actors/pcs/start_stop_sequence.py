"""Starts, stops and resets a unit's devices in order: the BMS goes on first and off last."""

import math

from actors.pcs.bms import Bms
from actors.pcs.device_status import DeviceStatus
from gridring.core.messages.unit import DevicePhase, RunPermit

_AT_REST = 0.02
"""The fraction of the rating below which the output counts as zero."""
_UNLOADS_WITHIN_S = 60.0


class StartStopSequencer:
    def __init__(
        self, pcs: DeviceStatus, bms: Bms | None, range_kw: tuple[float, float], timeout_s: float
    ) -> None:
        self.permit = RunPermit(-math.inf, is_stopped=False)
        self._pcs = pcs
        self._bms = bms
        self._is_generator = not range_kw[0]
        self._at_rest_kw = _AT_REST * range_kw[1]
        self._timeout_s = timeout_s
        self._unloading_since_s = math.inf

    @property
    def devices(self) -> list[DeviceStatus]:
        return [self._bms, self._pcs] if self._bms else [self._pcs]

    def shown(self) -> tuple[DevicePhase, str | None]:
        """Return the unit's state (such as starting or running), and a text of any faults."""
        pcs, bms = self._pcs, self._bms
        phase = pcs.life.phase
        if not bms:
            return phase, pcs.fault()
        if bms.life.phase is not DevicePhase.RUNNING and phase is not DevicePhase.RESETTING:
            phase = bms.life.phase
        faults = [fault for it in self.devices if (fault := it.fault())]
        return phase, "; ".join(faults) or None

    def steer(self, asked_kw: float | None, refuses_safe: bool, now_s: float) -> None:
        """Start or stop the devices as needed. `asked_kw` is the latest setpoint written."""
        pcs, bms, should_run = self._pcs, self._bms, self._should_run(asked_kw, now_s)
        if self.permit.has_no_grid or (bms and not bms.is_ready):
            pcs.life.excuse(now_s)
        if bms:
            is_in_use = pcs.life.is_running and pcs.life.sequences.stop
            bms.life.steer(None if should_run is False and is_in_use else should_run, now_s)
        if should_run is False and not self._has_unloaded(now_s):
            should_run = None
        if should_run and bms and not bms.is_ready:
            should_run = None
        pcs.life.steer(False if refuses_safe else should_run, now_s, is_urgent=refuses_safe)

    def _should_run(self, asked_kw: float | None, now_s: float) -> bool | None:
        """Return True if the unit should run, False if it should stop, or None for no change."""
        should_run: bool | None
        if self._is_generator:
            should_run = None if asked_kw is None else asked_kw > 0
        elif self.permit.is_stopped:
            should_run = False
        else:
            is_fresh = now_s - self.permit.made_at_s < self._timeout_s
            should_run = True if is_fresh and not self.permit.has_no_grid else None
        self._unloading_since_s = (
            min(self._unloading_since_s, now_s) if should_run is False else math.inf
        )
        return should_run

    def _has_unloaded(self, now_s: float) -> bool:
        power_kw = self._pcs.reply.values.get("power_kw")
        if self._pcs.life.sequences.is_switched or abs(power_kw or 0.0) <= self._at_rest_kw:
            return True
        patience_s = _UNLOADS_WITHIN_S if self._is_generator else self._timeout_s
        return now_s - self._unloading_since_s >= patience_s
