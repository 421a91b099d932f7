"""Carries fresh setpoints to a PCS, and the safe output when there are none.

Every write also feeds the device's watchdog, so the watchdog is never fed without a decision.
"""

import math

from msgspec import Struct

from actors.laws.quantities import clamp, within
from actors.messages import Message, Outcome, PcsState, Setpoint
from actors.runtime.actor import Actor, Host, Reply

_HEARTBEAT_WRAP = 30_000
"""Fits every type of register, and meets no "not available" code."""


class PcsSettings(Struct, frozen=True, kw_only=True):
    device: str
    listeners: tuple[str, ...]
    poll_s: float
    timeout_s: float
    power_kw: float
    plausible_kw: float
    safe_power_kw: float


class Pcs(Actor):
    Settings = PcsSettings

    def __init__(self, host: Host, settings: PcsSettings) -> None:
        super().__init__(host)
        self._settings = settings
        self._latest: PcsState | None = None
        self._outcome = Outcome.LAPSED
        self._range_kw = (-settings.power_kw, settings.power_kw)
        self._wanted_kw: float | None = None
        self._newest_made_at_s = -math.inf
        self._expires_at_s = 0.0
        self._watched_until_s = math.inf
        self._written_at_s = -math.inf
        self._heartbeat = 0
        self._stopped = False

    def start(self) -> None:
        # After a restart the device still holds a good setpoint. Writing the safe output at once
        # would be a needless dip, so the controller gets a moment to be heard first.
        self._expire_at(self.host.now_s + self._settings.timeout_s / 2)
        self.host.every(self._settings.poll_s, self._poll)
        self._poll()

    def receive(self, sender: str, message: Message) -> None:
        assert isinstance(message, Setpoint)
        now_s = self.host.now_s
        expires_at_s = min(message.expires_at_s, message.made_at_s + self._settings.timeout_s)
        if not self._newest_made_at_s <= message.made_at_s <= now_s < expires_at_s:
            return
        if not abs(message.power_kw) <= self._settings.power_kw:
            self._outcome = Outcome.OUT_OF_BOUNDS
            self.raise_alarm("bounds", f"refused {message.power_kw:g} kW, which is out of bounds")
            return
        self._newest_made_at_s = message.made_at_s
        self._wanted_kw = message.power_kw
        self._expire_at(expires_at_s)
        self._write()
        if self.alarms:
            self.clear_alarm("bounds", "setpoints are within bounds again")
            self.clear_alarm("lapsed", "following setpoints again")

    def stop(self) -> None:
        self._stopped = True
        self._wanted_kw = None
        self._write()

    def state(self) -> PcsState | None:
        return self._latest

    def _expire_at(self, at_s: float) -> None:
        """One timer serves many setpoints: when it rings early, it is set again."""
        self._expires_at_s = at_s
        if at_s < self._watched_until_s:
            self._watched_until_s = at_s
            self.host.after(at_s - self.host.now_s, self._on_deadline)

    def _on_deadline(self) -> None:
        now_s = self.host.now_s
        if now_s < self._watched_until_s < math.inf:
            return  # A timer for an earlier deadline took this one's place, and is set again.
        self._watched_until_s = math.inf
        if now_s < self._expires_at_s:
            self._expire_at(self._expires_at_s)
            return
        self._wanted_kw = None
        self._write()
        safe_kw = self._settings.safe_power_kw
        self.raise_alarm("lapsed", f"no valid setpoint, so output is held at {safe_kw:g} kW")

    def _poll(self) -> None:
        self.host.read(self._settings.device, self._on_read)
        now_s, settings = self.host.now_s, self._settings
        starting = self._wanted_kw is None and now_s < self._expires_at_s
        # Rewrite if waiting for one more poll would bring the watchdog near its end.
        idle_s = now_s - self._written_at_s
        if not starting and idle_s > max(settings.timeout_s / 4, settings.poll_s * 1.01):
            self._write()

    def _write(self) -> None:
        settings, now_s = self._settings, self.host.now_s
        if self._wanted_kw is None or now_s >= self._expires_at_s:
            power_kw, self._outcome = settings.safe_power_kw, Outcome.LAPSED
        else:
            power_kw = clamp(self._wanted_kw, *self._range_kw)
            self._outcome = Outcome.SET if power_kw == self._wanted_kw else Outcome.PARTLY_SET
        self._written_at_s = now_s
        self._heartbeat = self._heartbeat % _HEARTBEAT_WRAP + 1
        values = {
            "setpoint_kw": power_kw,
            "fallback_kw": settings.safe_power_kw,
            "watchdog_s": settings.timeout_s,
            "heartbeat": self._heartbeat,
        }
        self.host.write(settings.device, values, self._on_written)

    def _on_written(self, reply: Reply) -> None:
        if reply.error:
            self._outcome = Outcome.FAILED
            if self._stopped:
                self.host.log("error", f"could not write the safe output: the PCS {reply.error}")
            elif "read" not in self.alarms:
                self.raise_alarm("write", f"the PCS {reply.error}")
        elif self.alarms:
            self.clear_alarm("write", "the PCS takes setpoints again")

    def _on_read(self, reply: Reply) -> None:
        if reply.error:
            if "write" not in self.alarms:
                self.raise_alarm("read", f"the PCS {reply.error}")
            return
        settings, values = self._settings, reply.values
        fault = values.get("fault")
        charge_kw = 0.0 if fault else self._limit_kw(values.get("max_charge_kw"))
        discharge_kw = 0.0 if fault else self._limit_kw(values.get("max_discharge_kw"))
        self._range_kw = (-charge_kw, discharge_kw)
        state = self._latest = PcsState(
            reply.asked_at_s,
            within(values.get("power_kw"), -settings.plausible_kw, settings.plausible_kw),
            within(values.get("soc_pct"), 0.0, 100.0),
            charge_kw,
            discharge_kw,
            self._outcome,
        )
        for listener in settings.listeners:
            self.host.send(listener, state)
        if fault or state.soc_pct is None or self.alarms:
            self._review_alarms(fault, state)

    def _limit_kw(self, reported_kw: float | None) -> float:
        """A limit that is missing or implausible leaves the rating, which the device guards too."""
        rating_kw = self._settings.power_kw
        return (
            reported_kw if reported_kw is not None and 0 <= reported_kw < rating_kw else rating_kw
        )

    def _review_alarms(self, fault: float | None, state: PcsState) -> None:
        self.clear_alarm("read", "the PCS answers again")
        if fault:
            self.raise_alarm("fault", f"the PCS reports fault {fault:g}. See its manual")
        else:
            self.clear_alarm("fault", "the PCS reports no fault any more")
        if state.soc_pct is None:
            self.raise_alarm("soc", "the PCS gives no plausible SoC. Check it and its profile")
        else:
            self.clear_alarm("soc", "the PCS gives its SoC again")
