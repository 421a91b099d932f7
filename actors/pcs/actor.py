"""The actor that writes setpoints to a PCS or generator, or a safe fallback power if none is fresh.

The device's watchdog is fed only by these writes, so it is never fed without a setpoint.
"""

import math
from collections import deque
from functools import partial
from typing import Any

import msgspec
from msgspec import Struct

from actors.pcs.bms import Bms, BmsSettings
from actors.pcs.device_status import DeviceStatus
from actors.pcs.lifecycle import Sequences
from actors.pcs.refused_setpoints import RefusedSetpoints
from actors.pcs.start_stop_sequence import StartStopSequencer
from gridring.control.standing_orders import described, staleness
from gridring.core.actor import Actor, AlarmCondition, DeviceReply, Host
from gridring.core.messages.base import Message
from gridring.core.messages.orders import Answer, Reset
from gridring.core.messages.unit import DevicePhase, PcsState, RunPermit, Setpoint, SetpointOutcome
from gridring.core.quantities import clamp, within

_REMEMBERED_IDS = 32
_SAVES_AGAIN_S = 5.0
_HEARTBEAT_WRAP = 30_000
"""The highest heartbeat count. It fits every register type and is no "not available" code."""
_NO_WATCHDOG = (
    "the PCS has no reversion timer, and would keep its setpoint if this computer died, so it is "
    "held at zero. Set pcs.watchdog_s to the device's own timeout, or set no_watchdog = true"
)


class PcsSettings(Struct, frozen=True, kw_only=True):
    device: str
    listeners: tuple[str, ...]
    poll_s: float
    timeout_s: float
    range_kw: tuple[float, float]
    most_kvar: float
    needed: str
    """The name of the data point that the controller cannot work without."""
    plausible_kw: float
    safe_power_kw: float
    watchdog_s: float
    shadow: bool = False
    sequences: Sequences = Sequences()
    bms: BmsSettings | None = None
    needs_watchdog: bool = False
    """Whether to hold the device at its safe fallback power if it turns out to have no watchdog."""
    is_the_only_unit: bool = False
    is_attended: bool = False
    """Whether someone is testing the device, so that it is not locked out if it stops by itself."""


class _Saved(Struct, frozen=True):
    latched: tuple[str, ...] = ()
    """The devices ("PCS", "BMS") that are kept off, as someone may have switched them off."""
    safe_kw: float | None = None
    """The fallback power while an operator's stop or a power cap reduces it, and otherwise None."""


class Pcs(Actor):
    Settings = PcsSettings

    def __init__(self, host: Host, settings: PcsSettings) -> None:
        super().__init__(host)
        self._settings = settings
        self._latest: PcsState | None = None
        self._outcome = SetpointOutcome.LAPSED
        self._range_kw = settings.range_kw
        range_kw, timeout_s = settings.range_kw, settings.timeout_s
        self._pcs = DeviceStatus(
            host, "PCS", settings.sequences, range_kw, timeout_s, rests_when_off=not range_kw[0]
        )
        self._bms = Bms(host, settings.bms, range_kw, timeout_s) if settings.bms else None
        self._sequencer = StartStopSequencer(self._pcs, self._bms, range_kw, timeout_s)
        self._has_steps = any(it.life.sequences != Sequences() for it in self._sequencer.devices)
        self._refusals = RefusedSetpoints(timeout_s)
        self._resets: deque[str] = deque(maxlen=_REMEMBERED_IDS)
        self._rewrite_s = min(timeout_s, settings.watchdog_s) / 4
        self._written_kw: float | None = None
        self._is_refused = False
        self._wanted_kw: float | None = None
        self._wanted_kvar = 0.0
        self._newest_made_at_s = -math.inf
        self._expires_at_s = 0.0
        self._watched_until_s = math.inf
        self._written_at_s = -math.inf
        self._heartbeat = 0
        self._stopped = self._lacks_watchdog = False
        self._saved = _Saved()
        self._safe_kw = settings.safe_power_kw

    def start(self) -> None:
        if not self._settings.is_attended and (damage := self.host.restore(self._restore)):
            self.host.log("error", f"{damage}. A device may have been latched off, so all stay off")
            self._restore({"latched": ["PCS", "BMS"], "safe_kw": 0.0})
        # After a restart the device still holds a good setpoint. Give the controller time to send
        # one, as writing the safe output at once would cause a needless dip.
        self._expire_at(self.host.now_s + self._settings.timeout_s / 2)
        self.host.every(self._settings.poll_s, self._poll)
        self._poll()

    def receive(self, sender: str, message: Message) -> None:
        if isinstance(message, Setpoint):
            self._take(message)
        elif isinstance(message, Reset):
            self.host.send(sender, self._reset(message, message.by or sender))
        else:
            assert isinstance(message, RunPermit)
            if self._sequencer.permit.made_at_s <= message.made_at_s <= self.host.now_s:
                self._sequencer.permit = message
                self._narrow_safe_output(message.safe_kw)
                self._save_any_change()

    def _narrow_safe_output(self, narrowed_kw: float | None) -> None:
        usual_kw = self._settings.safe_power_kw
        narrowed_kw = usual_kw if narrowed_kw is None else narrowed_kw
        safe_kw = clamp(narrowed_kw, min(usual_kw, 0.0), max(usual_kw, 0.0))
        if safe_kw != self._safe_kw:  # The next poll writes it.
            self._safe_kw, self._written_at_s = safe_kw, -math.inf

    def _restore(self, state: dict[str, Any]) -> None:
        saved = self._saved = msgspec.convert(state, _Saved)
        self._narrow_safe_output(saved.safe_kw)
        for device in self._sequencer.devices:
            device.life.is_latched = device.title in saved.latched and bool(
                device.life.sequences.start
            )

    def _save_any_change(self) -> None:
        latched = tuple(it.title for it in self._sequencer.devices if it.life.may_be_off_by_hand)
        is_usual = self._safe_kw == self._settings.safe_power_kw
        state = _Saved(latched, None if is_usual else self._safe_kw)
        if state != self._saved and not self._settings.is_attended:
            self._saved = state
            self._save()

    def _save(self) -> None:
        self.host.save(msgspec.to_builtins(self._saved), self._on_saved)

    def _on_saved(self, error: str | None) -> None:
        self.note_save("its state", error)
        if error:
            self.host.after(_SAVES_AGAIN_S, self._save)

    def _reset(self, order: Reset, by: str) -> Answer:
        """Begin an operator's reset of the unit's devices. Return an acceptance or a refusal."""
        if order.id in self._resets:
            return Answer(order.id)
        if refusal := staleness(order, self.host.now_s):
            return refusal
        if self._settings.shadow:
            return Answer(order.id, "this is a shadow run, in which no device is written to")
        for device in () if order.is_named else self._sequencer.devices:
            if why := device.life.objection_to_a_blanket_reset(self._settings.is_the_only_unit):
                return Answer(order.id, f"the {device.title} {why}. To reset it, add --unit")
        self._resets.append(order.id)
        self.host.log("info", f"accepted an order from {by}: {described(order)}", "order", by)
        self._refusals.withdrawn.clear()
        for device in self._sequencer.devices:
            device.life.reset(self.host.now_s)
        return Answer(order.id)

    def _take(self, message: Setpoint) -> None:
        now_s = self.host.now_s
        expires_at_s = min(message.expires_at_s, message.made_at_s + self._settings.timeout_s)
        if not self._newest_made_at_s <= message.made_at_s <= now_s < expires_at_s:
            return
        power_kw, reactive_kvar, settings = message.power_kw, message.reactive_kvar, self._settings
        if (
            within(power_kw, *settings.range_kw) is None
            or not abs(reactive_kvar) <= settings.most_kvar
        ):
            self._outcome = SetpointOutcome.OUT_OF_BOUNDS
            refused = f"{power_kw:g} kW" + (
                f" with {reactive_kvar:g} kvar" if reactive_kvar else ""
            )
            self.raise_alarm("bounds", f"refused {refused}, which is out of bounds", "critical")
            return
        self._newest_made_at_s = message.made_at_s
        is_held = (
            (power_kw, reactive_kvar) == (self._wanted_kw, self._wanted_kvar)
            and self._outcome is SetpointOutcome.SET
            and not self._is_refused
            and now_s - self._written_at_s + settings.poll_s < self._rewrite_s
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
        self._write(self._last_stop() if self._settings.sequences.is_switched else None)

    def _last_stop(self) -> int | None:
        """Return the stop sequence's last step, for a shutdown with no time to run them all."""
        steps = self._settings.sequences.stop
        return steps[-1].number if steps else None

    def state(self) -> PcsState | None:
        return self._latest

    def _expire_at(self, at_s: float) -> None:
        """Set when the setpoint expires. Start a timer only if none will fire by then."""
        self._expires_at_s = at_s
        if at_s < self._watched_until_s:
            self._watched_until_s = at_s
            self.host.after(at_s - self.host.now_s, self._on_deadline)

    def _on_deadline(self) -> None:
        now_s = self.host.now_s
        if now_s < self._watched_until_s < math.inf:
            return  # A timer for an earlier deadline replaced this one.
        self._watched_until_s = math.inf
        if now_s < self._expires_at_s:
            self._expire_at(self._expires_at_s)
            return
        self._wanted_kw = None
        self._write()
        text = f"no valid setpoint, so output is held at {self._safe_kw:g} kW"
        self.raise_alarm("lapsed", text, "critical")

    def _poll(self) -> None:
        if self._bms:
            self._bms.poll()
        self.host.read(self._settings.device, self._on_read)
        now_s, settings = self.host.now_s, self._settings
        starting = self._wanted_kw is None and now_s < self._expires_at_s
        # Rewrite if waiting for one more poll would bring the watchdog near its end.
        idle_s = now_s - self._written_at_s
        if not starting and idle_s > max(self._rewrite_s, settings.poll_s * 1.01):
            self._write()

    def _write(self, step: int | None = None) -> None:
        settings, now_s = self._settings, self.host.now_s
        if self._wanted_kw is None or now_s >= self._expires_at_s:
            power_kw, self._wanted_kvar, self._outcome = self._safe_kw, 0.0, SetpointOutcome.LAPSED
        else:
            power_kw = clamp(self._wanted_kw, *self._range_kw)
            self._outcome = (
                SetpointOutcome.SET if power_kw == self._wanted_kw else SetpointOutcome.PARTLY_SET
            )
        self._written_at_s, self._written_kw, reactive_kvar = now_s, power_kw, self._wanted_kvar
        if settings.shadow:
            self._outcome = SetpointOutcome.SHADOW
            return
        if self._refusals.owes_safe:
            power_kw, reactive_kvar, self._outcome = self._safe_kw, 0.0, SetpointOutcome.FAILED
        self._heartbeat = self._heartbeat % _HEARTBEAT_WRAP + 1
        values = {
            "setpoint_kw": power_kw,
            "setpoint_kvar": reactive_kvar,
            "fallback_kw": self._safe_kw,
            "watchdog_s": settings.watchdog_s,
            "heartbeat": self._heartbeat,
        }
        if self._bms:
            values |= self._bms.passed_on
        if not self._stopped:
            step = self._pcs.life.step
        elif not self._sequencer.permit.is_stopped:
            values["is_last"] = 1
        if step is not None:
            values["step"] = step
        self.host.write(settings.device, values, partial(self._on_written, values))

    def _on_written(self, values: dict[str, float], reply: DeviceReply) -> None:
        now_s, power_kw = self.host.now_s, values["setpoint_kw"]
        is_safe = power_kw == values["fallback_kw"] and not values["setpoint_kvar"]
        self._refusals.observe(power_kw, is_safe, reply, now_s)
        self._is_refused = bool(reply.error)
        if reply.error:  # The device's watchdog may stop it.
            self._pcs.life.excuse(now_s)
        if not reply.error:
            if "step" in values:
                self._pcs.life.written(int(values["step"]), now_s)
            if self.alarms:
                self.clear_alarm("write", "the PCS accepts setpoints again")
        elif self._stopped:
            if is_safe:
                self.host.log("error", f"could not write the safe output: the PCS {reply.error}")
            if is_safe and "step" not in values and self._last_stop() is not None:
                self._write(self._last_stop())
        else:
            if "read" not in self.alarms:
                self.raise_alarm("write", f"the PCS {reply.error}", "critical")
            if self._refusals.owes_safe:
                self._write()

    def _on_read(self, reply: DeviceReply) -> None:
        if reply.error or self._settings.is_attended:
            self._pcs.life.excuse(self.host.now_s)
        if reply.error:
            if "write" not in self.alarms:
                self.raise_alarm("read", f"the PCS {reply.error}", "critical")
            return
        settings, values, pcs, bms = self._settings, reply.values, self._pcs, self._bms
        # A watchdog that disappears later has its own alarm.
        if not self._latest or self._lacks_watchdog:
            self._lacks_watchdog = settings.needs_watchdog and values.get("has_watchdog") == 0
        pcs.observe(reply)
        charge_kw, discharge_kw = self._room_kw(reply)
        self._range_kw = (-charge_kw, discharge_kw)
        if self._has_steps or bms:
            self._attend()
            self._save_any_change()
        taken_at_s, soc_pct = reply.asked_at_s, within(values.get("soc_pct"), 0.0, 100.0)
        if bms and (soc_pct := bms.soc_pct) is not None:
            taken_at_s = min(taken_at_s, bms.read_at_s)  # A setpoint expires with the older data.
        state = self._latest = PcsState(
            taken_at_s,
            within(values.get("power_kw"), -settings.plausible_kw, settings.plausible_kw),
            soc_pct,
            charge_kw,
            discharge_kw,
            SetpointOutcome.FAILED if self._is_refused else self._outcome,
            within(values.get("reactive_kvar"), -settings.plausible_kw, settings.plausible_kw),
            *self._sequencer.shown(),
            within(values.get("level_pct"), 0.0, 100.0),
        )
        for listener in settings.listeners:
            self.host.send(listener, state)
        self._review_alarms(state)

    def _attend(self) -> None:
        if self._settings.shadow or self._stopped:
            return
        now_s, life = self.host.now_s, self._pcs.life
        before = life.step
        self._sequencer.steer(self._written_kw, self._refusals.refuses_safe(now_s), now_s)
        if self._bms:
            self._bms.write({"heartbeat": self._heartbeat, "watchdog_s": self._settings.watchdog_s})
        if life.step not in (None, before) and self._written_kw is not None:
            self._write()

    def _room_kw(self, reply: DeviceReply) -> tuple[float, float]:
        if self._lacks_watchdog:
            return 0.0, 0.0
        room_kw = self._pcs.room_kw(reply.values, reply.asked_at_s)
        if self._bms:
            charge_kw, discharge_kw = self._bms.present_room_kw()
            room_kw = min(room_kw[0], charge_kw), min(room_kw[1], discharge_kw)
        if self._refusals.withdrawn:
            room_kw = self._refusals.narrowed_kw(room_kw, self.host.now_s)
        return room_kw

    def _review_alarms(self, state: PcsState) -> None:
        needed, bms = self._settings.needed, self._bms
        if self.alarms:
            self.clear_alarm("read", "the PCS answers again")
        is_wanted = not self._sequencer.permit.is_stopped
        is_awaited = bms is not None and bms.life.phase is not DevicePhase.RUNNING
        found = self._pcs.troubles(is_wanted and not is_awaited)
        if bms:
            found |= bms.troubles(is_wanted)
        if self._lacks_watchdog:
            found["watchdog"] = AlarmCondition(_NO_WATCHDOG, "critical")
        if self._refusals.whys:
            found |= self._refusals.troubles()
        if getattr(state, needed) is None and "bms read" not in found:
            text = f"the {'BMS' if bms else 'PCS'} reports no plausible {needed}"
            after_s = self._settings.timeout_s if bms else 0.0
            found[needed] = AlarmCondition(f"{text}. Check it and its profile", "critical", after_s)
        self.review_troubles(found)
