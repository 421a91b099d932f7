"""Notifies systemd that a node is ready, and feeds systemd's watchdog."""

import asyncio
import os
import socket
from collections.abc import Awaitable, Callable
from contextlib import suppress

_BEATS = 4
"""The number of notifications sent in each watchdog period."""


class SystemdNotifier:
    """An sd_notify client. It unsets systemd's variables, so that actors do not inherit them."""

    def __init__(self) -> None:
        address, period_us = (os.environ.pop(it, "") for it in ("NOTIFY_SOCKET", "WATCHDOG_USEC"))
        self._address = f"\0{address[1:]}" if address.startswith("@") else address
        self._period_s = int(period_us) / 1e6 if period_us.isdigit() else 0.0

    async def run(self, ready: Callable[[], Awaitable[None]], stop: asyncio.Event) -> None:
        await ready()
        self._say("READY=1")
        while not stop.is_set():
            if self._period_s:
                self._say("WATCHDOG=1")
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), self._period_s / _BEATS or None)
        self._say("STOPPING=1")

    def _say(self, text: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
                line.sendto(text.encode(), socket.MSG_DONTWAIT, self._address)
