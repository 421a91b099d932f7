"""A device's request queue: one request in flight, and at most one write and one read waiting."""

import asyncio
import time
from collections.abc import Callable, Mapping

from gridring.core.actor import DeviceReply
from gridring.devices.client import DeviceClient
from gridring.devices.profiles.schema import Device
from gridring.hosts.device_request import ask

Done = Callable[[DeviceReply], None]


class DeviceQueue:
    def __init__(self, device: Device) -> None:
        self.client = DeviceClient(device)
        self._write: tuple[Mapping[str, float], Done] | None = None
        self._read: Done | None = None
        self._work = asyncio.Event()
        self.idle = asyncio.Event()
        self.idle.set()

    def read(self, done: Done) -> None:
        self._read = done
        self._wake()

    def write(self, values: Mapping[str, float], done: Done) -> None:
        self._write = (values, done)
        self._wake()

    async def serve(self) -> None:
        """Run writes and reads alternately, so that frequent writes cannot starve the reads."""
        try:
            while True:
                await self._work.wait()
                self._work.clear()
                if self._write:
                    (values, done), self._write = self._write, None
                    done(await ask(self.client, values, time.monotonic()))
                if self._read:
                    done, self._read = self._read, None
                    done(await ask(self.client, None, time.monotonic()))
                if not self._work.is_set():
                    self.idle.set()
        finally:
            self.client.port.close()

    def _wake(self) -> None:
        self.idle.clear()
        self._work.set()
