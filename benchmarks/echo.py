"""Two of our actors that pass a message back and forth."""

import time
from statistics import median

from msgspec import Struct

from gridring.core.actor import Actor, Host
from gridring.core.messages.base import Message
from gridring.core.messages.fleet import Hello

TRIPS = 10_000


class EchoSettings(Struct):
    serves: bool


class Echo(Actor):
    Settings = EchoSettings

    def __init__(self, host: Host, settings: EchoSettings) -> None:
        super().__init__(host)
        self._serves, self._trips_s = settings.serves, []

    def start(self) -> None:
        if self._serves:
            self.host.send("far", Hello(time.perf_counter()))

    def receive(self, sender: str, message: Message) -> None:
        if self._serves:
            self._trips_s.append((now_s := time.perf_counter()) - message.made_at_s)
            if len(self._trips_s) == TRIPS:
                self.host.log("info", str(median(self._trips_s)))
                return
            message = Hello(now_s)
        self.host.send(sender, message)

    def state(self) -> None:
        return None
