"""The entry point of a child process that runs actors. Its stdin is a socket to the supervisor."""

import asyncio
import gc
import os
import signal
import socket
import sys
import traceback
from importlib import import_module
from typing import Any

from gridring.hosts.live.host import LiveHost
from gridring.hosts.live.socket_authentication import Authenticator
from gridring.hosts.live.supervisor_channel import (
    BEAT_S,
    Heartbeat,
    Ready,
    Rekey,
    StartActors,
    SupervisorChannel,
)

_STALL_S = 10
"""How long the event loop may stall before SIGALRM kills the process."""
_LOADING_S = 60


async def _live() -> None:
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        loop.add_signal_handler(number, stop.set)
    loop.set_exception_handler(_crash)
    channel = await SupervisorChannel.open(socket.socket(fileno=sys.stdin.fileno()))
    channel.send(Ready())
    hosts: list[LiveHost] = []

    def beat() -> None:
        beats = [host.beat() for host in hosts] or [Heartbeat("", False, (), None)]
        signal.alarm(_STALL_S if any(it.running for it in beats) else _LOADING_S)
        for heard in beats:
            channel.send(heard)
        loop.call_later(BEAT_S, beat)

    async def listen(group: asyncio.TaskGroup) -> None:
        guard = None
        async for told in channel.signals():
            if isinstance(told, StartActors):
                guard = (
                    Authenticator(told.secret, told.keyring, told.homes)
                    if told.secret and told.keyring
                    else None
                )
                for blueprint in told.blueprints:
                    hosts.append(LiveHost(blueprint, told, guard, channel.send))
                    group.create_task(hosts[-1].run(stop))
            elif isinstance(told, Rekey) and guard:
                before, guard.keyring = guard.keyring, told.keyring
                for host in hosts if before.nodes != told.keyring.nodes else ():
                    host.hang_up()
        stop.set()  # The supervisor has died, and an actor must not run without one.

    loop.call_later(BEAT_S / 4, beat)
    async with asyncio.TaskGroup() as group:
        listening = group.create_task(listen(group))
        await stop.wait()
        listening.cancel()


def _crash(_: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """Exit the process if an actor's callback raised, as the actor's state cannot be trusted."""
    # Library connections and unawaited futures also report here, and are not the actor's fault.
    if "handle" in context and "exception" in context:
        traceback.print_exception(context["exception"])
        os._exit(1)


if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # A forecast must not take every core.
    for module in sys.argv[2:]:
        import_module(module)
    gc.collect()
    gc.freeze()  # Keeps later collections from scanning the libraries and delaying a setpoint.
    asyncio.run(_live())
