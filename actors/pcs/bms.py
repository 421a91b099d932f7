"""Polls and commands a battery's BMS, where that is a separate device from the PCS."""

import math
from collections.abc import Mapping
from functools import partial

from msgspec import Struct

from actors.pcs.device_status import DeviceStatus
from actors.pcs.lifecycle import Sequences
from gridring.core.actor import AlarmCondition, DeviceReply, Host
from gridring.core.messages.unit import DevicePhase
from gridring.core.quantities import within

_WRITE_S = 0.5
_WAYS = ("charge", "discharge")


class BmsSettings(Struct, frozen=True, kw_only=True):
    device: str
    sequences: Sequences = Sequences()
    is_written: bool = False
    """Whether the BMS needs regular writes, for a heartbeat or for fixed register values."""


class Bms(DeviceStatus):
    def __init__(
        self, host: Host, settings: BmsSettings, range_kw: tuple[float, float], timeout_s: float
    ) -> None:
        super().__init__(host, "BMS", settings.sequences, range_kw, timeout_s, rests_when_off=False)
        self.read_at_s = -math.inf
        self.passed_on: dict[str, float] = {}
        """The BMS's SoC and limits, to be written to the PCS."""
        self._settings = settings
        self._timeout_s = timeout_s
        self._error: str | None = None
        self._write_error: str | None = None
        self._written_at_s = -math.inf

    @property
    def is_ready(self) -> bool:
        return bool(self._fresh()) and self.life.phase is DevicePhase.RUNNING

    @property
    def soc_pct(self) -> float | None:
        return within(self._fresh().get("soc_pct"), 0.0, 100.0)

    def poll(self) -> None:
        self._host.read(self._settings.device, self._on_read)

    def write(self, values: Mapping[str, float]) -> None:
        """Write `values` to the BMS if a periodic write or a start, stop or reset step is due."""
        now_s, step = self._host.now_s, self.life.step
        is_wanted = step is not None or self._settings.is_written
        if is_wanted and now_s - self._written_at_s >= _WRITE_S:
            self._written_at_s, done = now_s, partial(self._on_written, step)
            values = values if step is None else {**values, "step": step}
            self._host.write(self._settings.device, values, done)

    def present_room_kw(self) -> tuple[float, float]:
        """Return the BMS's charge and discharge limits (0 if silent). Keep them for the PCS."""
        values, now_s = self._fresh(), self._host.now_s
        room_kw = self.room_kw(values, now_s)
        room_kw = room_kw if now_s - self.read_at_s < self._timeout_s else (0.0, 0.0)
        told = dict(self.passed_on)
        for name in ("soc_pct", "min_dc_v", "max_dc_v"):
            if (value := within(values.get(name), 0.0, math.inf)) or (
                value == 0 and name[0] == "s"
            ):
                told[name] = value
        volts = values.get("dc_voltage_v")
        for way, most_kw in zip(_WAYS, room_kw, strict=True):
            told[f"max_{way}_kw"], amperes = most_kw, values.get(f"max_{way}_a")
            if not most_kw:
                told[f"max_{way}_a"] = 0.0
            elif amperes is not None and values.get(f"max_{way}_kw") is not None:
                told[f"max_{way}_a"] = amperes
            elif volts:
                told[f"max_{way}_a"] = 1000 * most_kw / volts
        self.passed_on = told
        return room_kw

    def troubles(self, is_wanted: bool) -> dict[str, AlarmCondition]:
        if self._error:
            return {"bms read": AlarmCondition(f"the BMS {self._error}", "critical")}
        found = {f"bms {key}": it for key, it in super().troubles(is_wanted).items()}
        if self._write_error:
            found["bms write"] = AlarmCondition(f"the BMS {self._write_error}", "critical")
        return found

    def _fresh(self) -> Mapping[str, float | None]:
        is_fresh = not self._error and self._host.now_s - self.read_at_s < self._timeout_s
        return self.reply.values if is_fresh else {}

    def _on_read(self, reply: DeviceReply) -> None:
        self._error = reply.error
        if reply.error:
            self.life.excuse(self._host.now_s)
        else:
            self.read_at_s = reply.asked_at_s
            self.observe(reply)

    def _on_written(self, step: int | None, reply: DeviceReply) -> None:
        self._write_error = reply.error
        if step is not None and not reply.error:
            self.life.written(step, self._host.now_s)
