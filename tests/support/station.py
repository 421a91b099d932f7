"""One protocol on real sockets, on a thread, with a test in the place of its actor."""

import asyncio
import threading
import time
from contextlib import suppress
from importlib import import_module

import msgspec

from gridring.links.catalogue import AnyLink
from gridring.links.point_addresses import placed
from gridring.links.points import CommandResult
from tests.support.live import free_ports, wait_for

_ALL = "", "storage", "signal", "commands", "caps"


class Station:
    """It notes every wish, and answers it with `result`."""

    def __init__(self, protocol, **keys):
        self.port = free_ports()
        keys = {"address": f"127.0.0.1:{self.port}"} | keys
        self._table = msgspec.convert({"protocol": protocol} | keys, AnyLink)
        self.points = placed(self._table, _ALL, 1000)
        self.remote_commands, self.refusals, self.complaints = [], [], []
        self.peers, self.outages = set(), {}
        self.result, self.clock_offset_s = CommandResult.TAKEN, 0.0
        self.unanswered = None
        """If it is a list, each wish's `done` goes there."""
        self._values = {"frequency_hz": 50.0, "power_kw": 120.0, "soc_pct": 55.0, "ready": 1.0}
        self._listeners, self._loop = [], asyncio.new_event_loop()
        serving = import_module(f"gridring.links.{protocol}.server").serve(self._table, self)
        self._task = self._loop.create_task(serving)
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()
        if address := self._table.listens_at:
            wait_for(lambda: address in self.outages)

    def _run(self):
        with suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self._task)
        self._loop.run_until_complete(asyncio.sleep(0.01))
        self._loop.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        assert not self._task.done(), self._task.exception()
        self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join(20)
        assert self._task.done(), "it outlived its cancellation"

    def call(self, work, *args):
        self._loop.call_soon_threadsafe(work, *args)

    def show(self, **values):
        """None makes a point invalid."""
        self._values = {n: it for n, it in (self._values | values).items() if it is not None}
        self.call(lambda: [it() for it in self._listeners])

    def complained(self, words):
        return wait_for(lambda: any(words in it for it in self.complaints))

    @property
    def utc_s(self):
        return time.time() + self.clock_offset_s

    def values(self):
        return self._values

    def subscribe(self, on_news):
        self._listeners.append(on_news)
        return lambda: self._listeners.remove(on_news)

    def objection(self, remote_command):
        return CommandResult.OUT_OF_RANGE if abs(remote_command.value) > 1000 else None

    def submit(self, remote_command, done):
        self.remote_commands.append(remote_command)
        done(self.result) if self.unanswered is None else self.unanswered.append(done)

    def refused(self, what, result):
        self.refusals.append(result)

    def complain(self, text):
        self.complaints.append(text)

    def note_peer(self, peer, is_there):
        (self.peers.add if is_there else self.peers.discard)(peer)

    def note_outage(self, address, why):
        self.outages[address] = why
