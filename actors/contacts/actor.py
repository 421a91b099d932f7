"""Polls an I/O module, and tells units and grid meters what its contacts say.

It sends nothing while an input cannot be read. Each listener then narrows by itself.
"""

import math
from typing import NamedTuple

from msgspec import Struct

from gridring.core.actor import Actor, DeviceReply, Host
from gridring.core.messages.unit import ContactState

_LOOSENS_AFTER_S = 1.0
"""How long a higher step must stand. A receiver may open one relay before it closes the next."""


class Contact(NamedTuple):
    name: str
    active: bool
    """The input's value at which the contact counts."""

    @classmethod
    def of(cls, text: str) -> "Contact":
        return cls(text.removeprefix("not "), not text.startswith("not "))


class ContactsSettings(Struct, frozen=True, kw_only=True):
    device: str
    listeners: tuple[str, ...]
    poll_s: float
    steps: dict[str, float]
    stop: str | None
    breaker_open: str | None


class Contacts(Actor):
    Settings = ContactsSettings

    def __init__(self, host: Host, settings: ContactsSettings) -> None:
        super().__init__(host)
        self._settings = settings
        texts = *settings.steps, settings.stop, settings.breaker_open
        self._contacts = {text: Contact.of(text) for text in texts if text}
        self._cap_pct, self._higher_since_s = 100.0, math.inf

    def start(self) -> None:
        self.host.every(self._settings.poll_s, self._poll)
        self._poll()

    def state(self) -> None:
        return None

    def _poll(self) -> None:
        self.host.read(self._settings.device, self._on_reply)

    def _on_reply(self, reply: DeviceReply) -> None:
        settings, values, at_s = self._settings, reply.values, reply.asked_at_s
        unread = [it.name for it in self._contacts.values() if values.get(it.name) not in (0, 1)]
        if reply.error or unread:
            trouble = reply.error or f"reports no {unread[0]}. Check it and its profile"
            self.raise_alarm("module", f"the I/O module {trouble}", "critical")
            return
        self.clear_alarm("module", "the I/O module is working again")
        active = {text for text, it in self._contacts.items() if values[it.name] == it.active}
        cap_pct = min(
            (pct for text, pct in settings.steps.items() if text in active), default=100.0
        )
        is_higher = cap_pct > self._cap_pct
        self._higher_since_s = min(self._higher_since_s, at_s) if is_higher else math.inf
        if not is_higher or at_s - self._higher_since_s >= _LOOSENS_AFTER_S:
            self._cap_pct = cap_pct
        state = ContactState(
            at_s, self._cap_pct, settings.stop in active, settings.breaker_open in active
        )
        for listener in settings.listeners:
            self.host.send(listener, state)
