"""Loading is not hanging. The actors here run in real processes, under a real `ChildProcess`."""

import asyncio
import time

import pytest
from msgspec import Struct

from gridring.core.actor import Actor
from gridring.hosts.blueprint import Blueprint
from gridring.hosts.live.node.child_process import ChildProcess
from gridring.hosts.live.supervisor_channel import StartActors
from tests.support.data import ROOT
from tests.support.live import free_ports

_SLOW_S = 2.0
"""Twice as long as an actor may be silent."""


class Slow(Actor):
    class Settings(Struct):
        when: str

    def __init__(self, host, settings):
        super().__init__(host)
        self._when = settings.when
        if self._when == "as it is built":
            time.sleep(_SLOW_S)

    def start(self):
        self.host.after(0.5, self._go_on)

    def _go_on(self):
        until_s = time.monotonic() + _SLOW_S
        while self._when == "at its first work" and time.monotonic() < until_s:
            pass
        if self._when == "for good":
            time.sleep(60)
        self.host.log("info", "has loaded")

    def state(self):
        return None


@pytest.mark.parametrize(
    ("when", "first_words"),
    [("as it is built", "has loaded"), ("at its first work", "has loaded"), ("for good", "hung")],
)
async def test_an_actor_that_is_slow(tmp_path, monkeypatch, when, first_words):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    blueprint = Blueprint(
        name="slow",
        kind="test",
        node="node",
        process="slow",
        actor_class="tests.hosts.live.test_child_process:Slow",
        settings={"when": when},
        address=f"127.0.0.1:{free_ports()}",
    )
    has_beaten, notes = asyncio.Event(), asyncio.Queue()

    async def brief(blueprints):
        await has_beaten.wait()  # As on a busy computer, where the brief comes late.
        return StartActors(tuple(blueprints), str(tmp_path), None)

    child = ChildProcess(
        [blueprint], brief, lambda _: has_beaten.set(), lambda *it: notes.put_nowait(it)
    )
    living = asyncio.create_task(child.keep_alive())
    try:
        assert (await asyncio.wait_for(notes.get(), 40))[2].startswith(first_words)
    finally:
        child.stop()
        await living
