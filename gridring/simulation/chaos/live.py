"""Runs a chaos trial in real time, by injecting faults into the processes of a demo."""

import asyncio
import signal
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from msgspec import structs

from gridring.core import addresses
from gridring.core.errors import InputError
from gridring.simulation.chaos import scenarios
from gridring.simulation.chaos.observations import SAMPLE_S, Observations, sample
from gridring.simulation.chaos.random_faults import draw
from gridring.simulation.chaos.tcp_relay import TcpRelay
from gridring.simulation.chaos.trial import (
    TrialJudge,
    TrialResult,
    TrialSubject,
    chosen,
    reference_of,
    world_of,
)
from gridring.simulation.plant.faults import break_devices
from gridring.simulation.plant.scenario import Scenario
from gridring.simulation.runs.demo import Demo
from gridring.site.topology.fault_kinds import PlantFault
from gridring.site.topology.load import Config

_FORESEEN_S = 70
"""How many seconds of the fault-free run are precomputed, so as not to delay the real-time run."""


def refuse_real_devices(config: Config) -> None:
    for name, (key, ref) in config.topology.device_refs().items():
        if ref.is_serial or not addresses.is_loopback(config.devices[name].address):
            raise InputError(
                f"{config.path}: {key}.address: {ref.address} may be a real device, and --live is "
                f"only for the simulated plant. Leave out --live, or give it a loopback address."
            )


class LiveFaultInjector:
    """Runs a demo and injects faults into it. Connections between nodes go through TCP relays."""

    def __init__(self, config: Config, scenario: Scenario) -> None:
        demo = self.demo = Demo(config, scenario, None, None)
        homes = self._homes = {it.name: it.node for it in config.layout.actors}
        self._relays: dict[tuple[str, str], TcpRelay] = {}
        self._struck: Sequence[PlantFault] = ()

        def routed(node: str, peers: dict[str, str]) -> dict[str, str]:
            far = [peer for peer in peers if homes.get(peer, node) != node]
            for peer in (it for it in far if (node, it) not in self._relays):
                self._relays[node, peer] = TcpRelay(peers[peer])
            return peers | {peer: self._relays[node, peer].address for peer in far}

        demo.blueprints = [
            structs.replace(it, peers=routed(it.node, it.peers), group=routed(it.node, it.group))
            for it in demo.blueprints
        ]

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        stop = asyncio.Event()
        async with asyncio.TaskGroup() as group:
            relays = [group.create_task(it.serve()) for it in self._relays.values()]
            playing = group.create_task(self.demo.run(stop))
            try:
                await self.demo.begun.wait()
                yield
            finally:
                self.settle(())
                stop.set()
                await playing
                for relay in relays:
                    relay.cancel()

    def settle(self, active: Sequence[PlantFault]) -> None:
        before, self._struck = self._struck, active
        paused = {it.targets[0] for it in active if it.kind == "pause"}
        for supervisor in self.demo.supervisors:
            for name, child in supervisor.children.items():
                node = self._homes[name]
                for fault in (
                    it for it in active if it not in before and it.targets[0] in (name, node)
                ):
                    if fault.kind in ("crash", "power"):
                        child.kill(fault.for_s)
                    elif fault.kind in ("freeze", "pause"):
                        child.signal(signal.SIGSTOP)
                # A paused node's supervisor is paused too, so it must not restart the actors.
                child.is_watched = node not in paused
                held = [
                    it
                    for it in before
                    if it.kind in ("freeze", "pause") and it.targets[0] in (name, node)
                ]
                if held and not any(it in active for it in held):
                    child.signal(signal.SIGCONT)
        cuts = [it.targets for it in active if it.kind == "partition"]
        for (node, peer), relay in self._relays.items():
            is_cut = any((node in side) != (self._homes[peer] in side) for side in cuts)
            (relay.whole.clear if is_cut else relay.whole.set)()
        break_devices(self.demo.plant, active, self.demo.time.elapsed_s())


async def run(subject: TrialSubject, seed: int, only: Sequence[int] | None = None) -> TrialResult:
    config, scenario = world_of(subject, seed)
    faults = chosen(draw(config, seed, subject.kinds, live=True), only)
    (reference := reference_of(subject, seed % scenarios.COUNT))(round(_FORESEEN_S / SAMPLE_S))
    observed = Observations(config, list(faults.values()), reference, books=scenario.books)
    observed.slack_s += 2 * SAMPLE_S  # Faults start at the next sample, and real time has jitter.
    judge, verdict, simulator = (
        TrialJudge(observed, seed, faults),
        None,
        LiveFaultInjector(config, scenario),
    )
    async with simulator.running():
        while not verdict:
            await asyncio.sleep(len(observed.samples) * SAMPLE_S - simulator.demo.time.elapsed_s())
            now_s = simulator.demo.time.elapsed_s()
            verdict = judge.see(sample(simulator.demo.plant, now_s))
            simulator.settle([it for it in observed.faults if it.at_s <= now_s < it.end_s])
    return verdict
