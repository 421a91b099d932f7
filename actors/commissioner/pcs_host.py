"""Wraps the pcs actor's host, so that a site test can record its writes and block its I/O."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from actors.commissioner.recording import Recording
from gridring.core.actor import DeviceReply, Host
from gridring.core.messages.base import Message
from gridring.core.messages.unit import PcsState


class PcsHost:
    def __init__(self, host: Host, pcs: str, record: Recording) -> None:
        self.state: PcsState | None = None
        self.may_write = True
        self.unread: tuple[str, ...] = ()
        """The devices that must get no requests for now."""
        self.written_at_s = -math.inf
        self.last_write: tuple[float, str | None] | None = None
        """The kW of the latest completed setpoint write, and its error if any."""
        self._host = host
        self._pcs = pcs
        self._record = record

    def __getattr__(self, name: str) -> Any:
        return getattr(self._host, name)

    def send(self, to: str, message: Message) -> None:
        if isinstance(message, PcsState):
            self.state = message

    def read(self, device: str, done: Callable[[DeviceReply], None]) -> None:
        if device not in self.unread:
            self._host.read(device, done)

    def write(
        self, device: str, values: Mapping[str, float], done: Callable[[DeviceReply], None]
    ) -> None:
        def note(reply: DeviceReply) -> None:
            setpoints, power_kw = self._record.setpoints, values["setpoint_kw"]
            self.last_write = power_kw, reply.error
            if not reply.error:
                self.written_at_s = reply.asked_at_s
                if not setpoints or setpoints[-1][1] != power_kw:
                    setpoints.append((reply.asked_at_s, power_kw))
            done(reply)

        if device != self._pcs:
            if device not in self.unread:
                self._host.write(device, values, done)
        elif self.may_write:
            self._host.write(device, values, note)
