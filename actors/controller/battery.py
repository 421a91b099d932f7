"""A battery's output: its service's law, within the limits of its PCS and its SoC."""

import math
from zoneinfo import ZoneInfo

from msgspec import Struct

from actors.controller.machine import Decision
from actors.laws.catalogue import AnyService
from actors.laws.service import Memory, Situation, Unit
from actors.laws.storage import Storage
from actors.messages import Authority, Message, PcsState, Reading
from actors.runtime.actor import Host


class BatterySettings(Struct, frozen=True, kw_only=True, tag=True):
    nominal_hz: float
    timezone: str
    power_kw: float
    storage: Storage
    service: AnyService


class BatteryControl:
    def __init__(self, host: Host, settings: BatterySettings, timeout_s: float) -> None:
        self.kind = settings.service.kind
        self.warning: str | None = None
        self._host = host
        self._settings = settings
        self._timeout_s = timeout_s
        self._reading = Reading(-math.inf)
        self._pcs = PcsState(-math.inf)
        self._expires_at_s = -math.inf
        self.restore({})

    @property
    def memory(self) -> Memory:
        return self._law.memory

    def restore(self, memory: Memory) -> None:
        own = self._settings
        unit = Unit(own.nominal_hz, ZoneInfo(own.timezone), own.power_kw, own.storage)
        self._law = own.service.law(unit, memory, self._host.now_s, self._host.utc_s)

    def hear(self, sender: str, message: Message) -> bool:
        now_s = self._host.now_s
        if isinstance(message, Reading) and message.frequency_hz is not None:
            if self._reading.taken_at_s < message.taken_at_s <= now_s:
                self._reading = message
                return True
        elif (
            isinstance(message, PcsState)
            and message.soc_pct is not None
            and self._pcs.taken_at_s < message.taken_at_s <= now_s
        ):
            self._pcs = message
            # As a rule the next reading decides. A setpoint about to lapse cannot wait for it.
            return self._expires_at_s - now_s < self._timeout_s / 4
        return False

    def decide(self, ordered_kw: float | None, stopped: bool) -> Decision | None:
        """The law runs under a stop too, so that it knows of a pause that begins meanwhile."""
        law, now_s = self._law, self._host.now_s
        self._expires_at_s = min(self._reading.taken_at_s, self._pcs.taken_at_s) + self._timeout_s
        if now_s >= self._expires_at_s:
            return None
        frequency_hz, soc_pct = self._reading.frequency_hz, self._pcs.soc_pct
        assert frequency_hz is not None and soc_pct is not None
        situation = Situation(now_s, self._host.utc_s, frequency_hz, soc_pct, ordered_kw)
        wanted_kw, self.warning = law.decide(situation), law.warning
        authority = Authority.LAW if ordered_kw is None else Authority.DISPATCH
        return self._limit(Decision(wanted_kw, self._expires_at_s, authority, law.reason), soc_pct)

    def missing(self) -> str:
        return "frequency" if self._reading.taken_at_s <= self._pcs.taken_at_s else "SoC"

    def _limit(self, wanted: Decision, soc_pct: float) -> Decision:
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
