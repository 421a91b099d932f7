"""Carries fresh setpoints to a PCS or generator, and the safe output when there are none.

Every write also feeds the device's watchdog, so the watchdog is never fed without a decision.
"""

import math

from msgspec import Struct

from actors.laws.quantities import clamp, within
from actors.messages import Message, Outcome, PcsState, Setpoint
from actors.pcs.limits import Limit
from actors.runtime.actor import Actor, Host, Reply

_HEARTBEAT_WRAP = 30_000
"""Fits every type of register, and meets no "not available" code."""


class PcsSettings(Struct, frozen=True, kw_only=True):
    device: str
    listeners: tuple[str, ...]
    poll_s: float
    timeout_s: float
    range_kw: tuple[float, float]
    most_kvar: float
    needed: str
    """The point without which the controller cannot work."""
    plausible_kw: float
    safe_power_kw: float
    watchdog_s: float
    shadow: bool = False


class Pcs(Actor):
    Settings = PcsSettings

    def __init__(self, host: Host, settings: PcsSettings) -> None:
        super().__init__(host)
        self._settings = settings
        self._latest: PcsState | None = None
        self._outcome = Outcome.LAPSED
        self._range_kw = settings.range_kw
        self._limits = (
            Limit("max_charge_kw", abs(settings.range_kw[0]), settings.timeout_s),
            Limit("max_discharge_kw", settings.range_kw[1], settings.timeout_s),
        )
        self._fault: float | None = None
        self._is_refused = False
        """The last write that was answered failed. Only one that succeeds changes that."""
        self._wanted_kw: float | None = None
        self._wanted_kvar = 0.0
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
        power_kw, reactive_kvar, settings = message.power_kw, message.reactive_kvar, self._settings
        if (
            within(power_kw, *settings.range_kw) is None
            or not abs(reactive_kvar) <= settings.most_kvar
        ):
            self._outcome = Outcome.OUT_OF_BOUNDS
            refused = f"{power_kw:g} kW" + (
                f" with {reactive_kvar:g} kvar" if reactive_kvar else ""
            )
            self.raise_alarm("bounds", f"refused {refused}, which is out of bounds", "critical")
            return
        self._newest_made_at_s = message.made_at_s
        is_held = (
            (power_kw, reactive_kvar) == (self._wanted_kw, self._wanted_kvar)
            and self._outcome is Outcome.SET
            and not self._is_refused
            and now_s - self._written_at_s + settings.poll_s < settings.timeout_s / 4
        )
        self._wanted_kw, self._wanted_kvar = power_kw, reactive_kvar
        self._expire_at(expires_at_s)
        if not (is_held and within(power_kw, *self._range_kw) is not None):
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
        self.raise_alarm(
            "lapsed", f"no valid setpoint, so output is held at {safe_kw:g} kW", "critical"
        )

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
            power_kw, self._wanted_kvar, self._outcome = settings.safe_power_kw, 0.0, Outcome.LAPSED
        else:
            power_kw = clamp(self._wanted_kw, *self._range_kw)
            self._outcome = Outcome.SET if power_kw == self._wanted_kw else Outcome.PARTLY_SET
        self._written_at_s = now_s
        if settings.shadow:
            self._outcome = Outcome.SHADOW
            return
        self._heartbeat = self._heartbeat % _HEARTBEAT_WRAP + 1
        values = {
            "setpoint_kw": power_kw,
            "setpoint_kvar": self._wanted_kvar,
            "fallback_kw": settings.safe_power_kw,
            "watchdog_s": settings.watchdog_s,
            "heartbeat": self._heartbeat,
        }
        self.host.write(settings.device, values, self._on_written)

    def _on_written(self, reply: Reply) -> None:
        self._is_refused = bool(reply.error)
        if reply.error:
            if self._stopped:
                self.host.log("error", f"could not write the safe output: the PCS {reply.error}")
            elif "read" not in self.alarms:
                self.raise_alarm("write", f"the PCS {reply.error}", "critical")
        elif self.alarms:
            self.clear_alarm("write", "the PCS takes setpoints again")

    def _on_read(self, reply: Reply) -> None:
        if reply.error:
            if "write" not in self.alarms:
                self.raise_alarm("read", f"the PCS {reply.error}", "critical")
            return
        settings, values = self._settings, reply.values
        if (fault := values.get("fault")) is None:
            fault = self._fault  # One that cannot be read has not passed.
        self._fault = fault
        if values.get("has_watchdog") == 0 and not self._latest:
            self.host.log(
                "warning",
                "the PCS has no reversion timer, so keeps its setpoint if this computer dies",
            )
        charge, discharge = self._limits
        charge_kw = charge.read_kw(values, reply.asked_at_s)
        discharge_kw = discharge.read_kw(values, reply.asked_at_s)
        if fault or values.get("local"):
            charge_kw = discharge_kw = 0.0
        self._range_kw = (-charge_kw, discharge_kw)
        state = self._latest = PcsState(
            reply.asked_at_s,
            within(values.get("power_kw"), -settings.plausible_kw, settings.plausible_kw),
            within(values.get("soc_pct"), 0.0, 100.0),
            charge_kw,
            discharge_kw,
            Outcome.FAILED if self._is_refused else self._outcome,
            within(values.get("reactive_kvar"), -settings.plausible_kw, settings.plausible_kw),
        )
        for listener in settings.listeners:
            self.host.send(listener, state)
        is_doubted = charge.trouble or discharge.trouble or getattr(state, settings.needed) is None
        if fault or is_doubted or self.alarms:
            self._review_alarms(fault, state)

    def _review_alarms(self, fault: float | None, state: PcsState) -> None:
        self.clear_alarm("read", "the PCS answers again")
        if fault:
            self.raise_alarm(
                "fault", f"the PCS reports fault {fault:g}. See its manual", "critical"
            )
        else:
            self.clear_alarm("fault", "the PCS reports no fault any more")
        for limit in self._limits:
            if limit.trouble:
                self.raise_alarm(limit.point, f"the PCS {limit.trouble}", "critical")
            else:
                self.clear_alarm(limit.point, f"the PCS gives {limit.point} again")
        needed = self._settings.needed
        if getattr(state, needed) is None:
            self.raise_alarm(
                needed, f"the PCS gives no plausible {needed}. Check it and its profile", "critical"
            )
        else:
            self.clear_alarm(needed, f"the PCS gives {needed} again")
