"""The actor that polls a meter and any standby meter, and forwards the plausible readings."""

import math
from functools import partial
from typing import Any, ClassVar

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from actors.meter.frozen_frequency import FrozenSuspicion
from actors.meter.meter_source import MeterSource, MeterSourceSettings
from actors.meter.reactive_target import ReactiveTarget
from gridring.control.contact_listener import ContactListener
from gridring.control.reactive_law import ReactiveTable
from gridring.core.actor import Actor, DeviceReply, Host
from gridring.core.messages.base import Message
from gridring.core.messages.history import AwardsSample
from gridring.core.messages.links import ReactiveOrder
from gridring.core.messages.unit import ContactState, Reading

_LATE_POLLS = 2.5
_STILL_S = 1.5
"""How long the main meter's values may stay unchanged before a changing standby takes over."""
_PROBATION_S = 5.0

_APART_HZ, _APART_S = 0.015, 1.2
"""The frequency gap between two meters, and its duration, that show that one meter is stuck."""
_FAR_HZ, _FAR_S = 0.05, 10.0


class FrequencyComparison:
    """Compares a main and a standby meter's frequencies, to find a stuck frequency register."""

    def __init__(self, first: MeterSource, standby: MeterSource) -> None:
        self.stuck: MeterSource | None = None
        self.trouble: str | None = None
        self._pair = first, standby
        self._apart_since_s = self._far_since_s = math.inf
        self._stuck_hz: float | None = None

    def review(self, at_s: float) -> None:
        """Update which meter's frequency is stuck, if any. It stays stuck until it changes."""
        first, standby = self._pair
        if self.stuck and self.stuck.frequency_hz in (None, self._stuck_hz):
            return
        self.stuck, self.trouble, gap_hz = None, None, 0.0
        if first.frequency_hz is not None and standby.frequency_hz is not None:
            gap_hz = abs(first.frequency_hz - standby.frequency_hz)
        self._apart_since_s = min(self._apart_since_s, at_s) if gap_hz > _APART_HZ else math.inf
        self._far_since_s = min(self._far_since_s, at_s) if gap_hz > _FAR_HZ else math.inf
        still, moved = sorted(self._pair, key=lambda it: it.turned_at_s)
        since_s = max(self._apart_since_s, still.turned_at_s)
        if at_s - since_s >= _APART_S and still.turned_at_s < moved.turned_at_s - _APART_S / 10:
            self.stuck, self._stuck_hz = still, still.frequency_hz
            self.trouble = (
                f"the {still.settings.title}'s frequency is stuck at {still.frequency_hz:g} Hz, "
                f"while the {moved.settings.title}'s has changed. Check it"
            )
        elif at_s - self._far_since_s >= _FAR_S:
            self.trouble = f"the meter and its standby are {gap_hz:.2f} Hz apart. Check both"


class MeterSettings(Struct, frozen=True, kw_only=True):
    sources: tuple[MeterSourceSettings, ...]
    """The main meter, followed by its standby if it has one."""
    listeners: tuple[str, ...]
    poll_s: float
    plausible: dict[str, tuple[float, float]]
    """The data points to forward, each with its plausible range."""
    needed: tuple[str, ...]
    """The data points that raise an alarm if they are missing."""
    reactive: ReactiveTable | None = None
    breaker_timeout_s: float | None = None
    """How long the breaker's position holds, if an I/O module gives it."""


class Meter(Actor):
    Settings: ClassVar[type[Struct]] = MeterSettings

    def __init__(self, host: Host, settings: MeterSettings) -> None:
        super().__init__(host)
        self._settings = settings
        self._sources = [
            MeterSource(it, settings.plausible, settings.needed) for it in settings.sources
        ]
        self._polls = [(it.settings.device, partial(self._on_reply, it)) for it in self._sources]
        self._chosen = self._sources[0]
        self._comparison = FrequencyComparison(*self._sources) if len(self._sources) > 1 else None
        self._doubted_until_s = -math.inf
        self._born_at_s = host.now_s
        self._latest: Reading | None = None
        self._sample: Reading | None = None
        self._second = 0
        self._remarks: set[str] = set()
        table, timeout_s = settings.reactive, settings.breaker_timeout_s
        self._reactive = ReactiveTarget(host, table, settings.poll_s) if table else None
        self._breaker = ContactListener(timeout_s, host.now_s) if timeout_s else None
        self._saved = {it.settings.device: it.stillness.doubt for it in self._sources}

    def start(self) -> None:
        if damage := self.host.restore(self._restore):
            self._on_damage(damage)
        self.host.every(self._settings.poll_s, self._poll)
        self._poll()

    def receive(self, sender: str, message: Message) -> None:
        if isinstance(message, ReactiveOrder) and self._reactive:
            self._reactive.take(sender, message)
        elif isinstance(message, ContactState) and self._breaker:
            self._breaker.hear(message, self.host.now_s)

    def state(self) -> Reading | None:
        return self._latest

    def sample(self) -> Reading | AwardsSample | None:
        return self._sample

    def _restore(self, state: dict[str, Any]) -> None:
        own = {device: it for device, it in state.items() if device in self._saved}
        self._saved |= msgspec.convert(own, dict[str, FrozenSuspicion])
        for source in self._sources:
            source.stillness.doubt = self._saved[source.settings.device]

    def _on_damage(self, damage: str) -> None:
        self.host.log("warning", f"{damage}. It learns again whether its frequency is stuck")

    def _save(self) -> None:
        self.host.save(msgspec.to_builtins(self._saved), lambda _: None)

    def _poll(self) -> None:
        for device, done in self._polls:
            self.host.read(device, done)

    def _on_reply(self, source: MeterSource, reply: DeviceReply) -> None:
        if breaker := self._breaker:
            if not ((state := breaker.state(self.host.now_s)) or breaker.is_lost(self.host.now_s)):
                return  # The module has not yet had time to answer.
            is_open = float(state.breaker_open) if state else None
            reply = replace(reply, values={**reply.values, "breaker_open": is_open})
        reading = source.judge(reply)
        if (doubt := source.stillness.doubt) is not self._saved[source.settings.device]:
            self._saved[source.settings.device] = doubt
            self._save()
        if reply.words and (remark := reply.words.get("map")) and remark not in self._remarks:
            self._remarks.add(remark)
            self.host.log("warning", f"the {source.settings.title} {remark}")
        if self._comparison:
            self._choose(self._comparison, reply.asked_at_s)
        if reading and source is self._chosen:
            self._pass_on(reading)
        if source.trouble:
            text = f"the {source.settings.title} {source.trouble}"
            is_blind = all(it.trouble for it in self._sources)
            self.raise_alarm(source.settings.device, text, "critical" if is_blind else "warning")
        elif self.alarms:
            self.clear_alarm(
                source.settings.device, f"the {source.settings.title} is working again"
            )

    def _choose(self, comparison: FrequencyComparison, at_s: float) -> None:
        first, standby = self._sources
        if "frequency_hz" in self._settings.needed:
            comparison.review(at_s)
        if comparison.trouble:
            self.raise_alarm("comparison", comparison.trouble)
        elif self.alarms:
            self.clear_alarm("comparison", "the meter and its standby agree again")
        late_s = at_s - _LATE_POLLS * self._settings.poll_s
        is_silent = first.trouble or max(first.good_at_s, self._born_at_s) < late_s
        is_still = max(first.changed_at_s, self._born_at_s) < standby.changed_at_s - _STILL_S
        if is_silent or is_still or comparison.stuck is first:
            self._doubted_until_s = at_s + _PROBATION_S
        is_ready = standby.good_at_s >= late_s and comparison.stuck is not standby
        chosen = standby if at_s < self._doubted_until_s and is_ready else first
        if chosen is not self._chosen:
            self._chosen = chosen
            self.host.log("info", f"now reads the {chosen.settings.title}", "mode")

    def _pass_on(self, reading: Reading) -> None:
        if reactive := self._reactive:
            reading = replace(reading, reactive=reactive.state(reading))
            if reactive.trouble:
                text = f"the units give no reactive power, as the meter {reactive.trouble}"
                self.raise_alarm("reactive", text, "critical")
            else:
                self.clear_alarm("reactive", "reactive power has the data that it needs again")
        for listener in self._settings.listeners:
            self.host.send(listener, reading)
        self._latest = reading
        if (second := int(self.host.utc_s - self.host.now_s + reading.taken_at_s)) != self._second:
            self._second, self._sample = second, reading
