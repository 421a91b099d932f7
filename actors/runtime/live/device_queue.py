"""Requests to one device: one in flight, and at most one write and one read waiting."""

import asyncio
import time
from collections.abc import Callable, Mapping

from actors.devices.client import DeviceClient
from actors.devices.port import DeviceError
from actors.devices.profile import Device
from actors.runtime.actor import Reply

Done = Callable[[Reply], None]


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
        """Writes and reads take turns, so a slow device is still heard from while it is driven."""
        try:
            while True:
                await self._work.wait()
                self._work.clear()
                if self._write:
                    (values, done), self._write = self._write, None
                    done(await self._request(values))
                if self._read:
                    done, self._read = self._read, None
                    done(await self._request(None))
                if not self._work.is_set():
                    self.idle.set()
        finally:
            self.client.port.close()

    def _wake(self) -> None:
        self.idle.clear()
        self._work.set()

    async def _request(self, values: Mapping[str, float] | None) -> Reply:
        reply = Reply(time.monotonic(), {})
        try:
            if values is None:
                reply.values = await self.client.read()
            else:
                await self.client.write(values)
        except DeviceError as error:
            reply.error = str(error)
        return reply
