"""Polls a meter and passes on what is plausible."""

from msgspec import Struct

from actors.messages import Reading
from actors.runtime.actor import Actor, Host, Reply


class MeterSettings(Struct, frozen=True, kw_only=True):
    device: str
    listeners: tuple[str, ...]
    poll_s: float
    plausible: dict[str, tuple[float, float]]
    """The points to pass on, each with its range."""
    needed: tuple[str, ...]
    """Those whose absence is an alarm."""


class Meter(Actor):
    Settings = MeterSettings

    def __init__(self, host: Host, settings: MeterSettings) -> None:
        super().__init__(host)
        self._settings = settings
        self._latest: Reading | None = None
        self._sample: Reading | None = None
        self._second = 0

    def start(self) -> None:
        self.host.every(self._settings.poll_s, self._poll)
        self._poll()

    def state(self) -> Reading | None:
        return self._latest

    def sample(self) -> Reading | None:
        return self._sample

    def _poll(self) -> None:
        self.host.read(self._settings.device, self._on_reply)

    def _on_reply(self, reply: Reply) -> None:
        if reply.error:
            self.raise_alarm("device", f"the meter {reply.error}")
            return
        settings, given = self._settings, reply.values.get
        values = {
            name: value
            for name, (lowest, highest) in settings.plausible.items()
            if (value := given(name)) is not None and lowest <= value <= highest
        }
        reading = self._latest = Reading(reply.asked_at_s, **values)
        if (second := int(self.host.utc_s - self.host.now_s + reply.asked_at_s)) != self._second:
            self._second, self._sample = second, reading
        for listener in settings.listeners:
            self.host.send(listener, reading)
        if self.alarms:
            self.clear_alarm("device", "the meter answers again")
        for name in settings.needed:
            if name not in values:
                value = given(name)
                what = f"no {name}" if value is None else f"{name} {value:g}, which is implausible"
                self.raise_alarm(name, f"the meter gives {what}. Check it and its profile")
            elif self.alarms:
                self.clear_alarm(name, f"the meter gives {name} again")
