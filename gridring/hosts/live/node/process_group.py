"""Runs a node's processes, and replaces those whose configuration changes in a reload.

A new process loads while the old one still runs, so it takes over before any setpoint expires.
"""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Collection, Sequence
from contextlib import suppress

from gridring.core.actor import CANNOT_SAVE
from gridring.core.errors import InputError
from gridring.core.messages.history import EventKind
from gridring.hosts.blueprint import Blueprint
from gridring.hosts.live.node.child_process import ChildProcess
from gridring.hosts.live.supervisor_channel import Heartbeat, StartActors

LOADING_S = 45.0
STARTING_S = 10.0

_Groups = dict[str, list[Blueprint]]


class ProcessGroup:
    def __init__(
        self,
        blueprints: Sequence[Blueprint],
        brief: Callable[[Sequence[Blueprint]], Awaitable[StartActors]],
        on_beat: Callable[[Heartbeat], None],
        note: Callable[[str, EventKind, str, str], None],
    ) -> None:
        self.blueprints = blueprints
        self._brief, self._on_beat, self._note = brief, on_beat, note
        self._processes = {
            name: ChildProcess(group, brief, on_beat, note)
            for name, group in _grouped(blueprints).items()
        }
        self._lives: dict[ChildProcess, asyncio.Task[None]] = {}

    @property
    def children(self) -> dict[str, ChildProcess]:
        return {it.name: self._processes[it.process] for it in self.blueprints}

    @property
    def processes(self) -> list[ChildProcess]:
        """Return every process, including any that are loading or stopping in a reload."""
        return [child for child, life in self._lives.items() if not life.done()]

    def start(self, group: asyncio.TaskGroup) -> None:
        self._group = group
        self._lives = {it: group.create_task(it.keep_alive()) for it in self._processes.values()}

    async def stop(self, children: Collection[ChildProcess]) -> None:
        for child in children:
            child.stop()
        await self._ended(children)

    def check_saved(self, blueprints: Sequence[Blueprint]) -> None:
        """Raise InputError if a reload would end an actor that has unsaved state."""
        new = _grouped(blueprints)
        for name, group in _grouped(self.blueprints).items():
            for actor in group if new.get(name) != group else ():
                for alarm in self._processes[name].status(actor).alarms:
                    if alarm.startswith(CANNOT_SAVE):
                        raise InputError(
                            f"{actor.name} {alarm}. A reload would drop what is not saved. "
                            "Make room on the disk first."
                        )

    async def replace(
        self, blueprints: Sequence[Blueprint], switch: Callable[[], None]
    ) -> list[str]:
        """Replace the processes whose blueprints changed, and return the new actors' names.

        `switch` is called just before the new actors start.
        """
        old, new, may_start = _grouped(self.blueprints), _grouped(blueprints), asyncio.Event()

        async def brief(group: Sequence[Blueprint]) -> StartActors:
            await may_start.wait()
            return await self._brief(group)

        changed = [name for name, group in new.items() if old.get(name) != group]
        going = [name for name in old if name in changed or name not in new]
        coming = {
            name: ChildProcess(new[name], brief, self._on_beat, self._note) for name in changed
        }
        await self._load(coming.values())

        heirs = {it.name: it for it in blueprints}
        for name in going:
            child = self._processes[name]
            if all(_goes_on(it, heirs.get(it.name)) for it in old[name]):
                child.retire()
            else:
                child.stop()
        await self._ended([self._processes[name] for name in going])
        self._processes = {name: coming.get(name) or self._processes[name] for name in new}
        self.blueprints = blueprints
        switch()
        may_start.set()
        return [it.name for name in changed for it in new[name]]

    async def not_running(self, names: Collection[str]) -> list[str]:

        def missing() -> list[str]:
            awaited, children = (it for it in self.blueprints if it.name in names), self.children
            return [it.name for it in awaited if not children[it.name].status(it).up]

        with suppress(TimeoutError):
            async with asyncio.timeout(STARTING_S):
                while missing():
                    await asyncio.sleep(0.05)
        return missing()

    async def _load(self, children: Collection[ChildProcess]) -> None:
        self._lives |= {child: self._group.create_task(child.keep_alive()) for child in children}
        try:
            async with asyncio.timeout(LOADING_S):
                for child in children:
                    await child.loaded.wait()
        except TimeoutError:
            await self.stop(children)
            raise InputError("its new processes did not load. Look at the node's log.") from None

    async def _ended(self, children: Collection[ChildProcess]) -> None:
        if lives := [self._lives[child] for child in children if child in self._lives]:
            await asyncio.wait(lives)
        self._lives = {child: life for child, life in self._lives.items() if not life.done()}


def _grouped(blueprints: Sequence[Blueprint]) -> _Groups:
    groups: _Groups = defaultdict(list)
    for blueprint in blueprints:
        groups[blueprint.process].append(blueprint)
    return dict(groups)


def _goes_on(old: Blueprint, new: Blueprint | None) -> bool:
    """Return whether actor `new` takes over `old`'s devices, so `old` need not shut them down."""
    if new is None:
        return False
    is_shadow, was_shadow = (getattr(it.settings, "shadow", False) for it in (new, old))
    is_alike = (new.devices, new.central_system) == (old.devices, old.central_system)
    return is_alike and is_shadow == was_shadow
