"""Polls a meter and passes on what is plausible."""

from msgspec import Struct

from actors.laws.quantities import plausible_hz, within
from actors.messages import Reading
from actors.runtime.actor import Actor, Host, Reply


class MeterSettings(Struct, frozen=True, kw_only=True):
    device: str
    listeners: tuple[str, ...]
    poll_s: float
    nominal_hz: float
    plausible_kw: float


class Meter(Actor):
    Settings = MeterSettings

    def __init__(self, host: Host, settings: MeterSettings) -> None:
        super().__init__(host)
        self._settings = settings
        self._lowest_hz, self._highest_hz = plausible_hz(settings.nominal_hz)
        self._latest: Reading | None = None

    def start(self) -> None:
        self.host.every(self._settings.poll_s, self._poll)
        self._poll()

    def state(self) -> Reading | None:
        return self._latest

    def _poll(self) -> None:
        self.host.read(self._settings.device, self._on_reply)

    def _on_reply(self, reply: Reply) -> None:
        if reply.error:
            self.raise_alarm("device", f"the meter {reply.error}")
            return
        settings, given_hz = self._settings, reply.values.get("frequency_hz")
        reading = self._latest = Reading(
            reply.asked_at_s,
            within(given_hz, self._lowest_hz, self._highest_hz),
            within(reply.values.get("power_kw"), -settings.plausible_kw, settings.plausible_kw),
        )
        for listener in settings.listeners:
            self.host.send(listener, reading)
        if self.alarms:
            self.clear_alarm("device", "the meter answers again")
        if reading.frequency_hz is None:
            given = "no frequency" if given_hz is None else f"{given_hz:g} Hz, which is implausible"
            self.raise_alarm("frequency", f"the meter gives {given}. Check it and its profile")
        elif self.alarms:
            self.clear_alarm("frequency", "the meter gives a frequency again")
