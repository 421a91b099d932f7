"""Batteries on a frequency that steps, and the times at which their devices are read and set."""

import asyncio
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from benchmarks.site import SteppedGrid
from gridring.devices.modbus.register_block import Values
from gridring.hosts.access.site_directory import SiteDirectory
from gridring.hosts.live.client.health import survey
from gridring.simulation.plant.site import Plant
from gridring.simulation.runs.build_scenario import prepare
from gridring.simulation.runs.demo_addresses import relocate
from gridring.site.topology.load import load
from tests.support.models import models


class Batteries:
    """One clock times both ends, as the plant's Modbus servers are in this process."""

    def __init__(self, count: int = 1, poll_s: float = 0.1, more: Sequence[str] = ()) -> None:
        self.overrides = [
            "plant.realism=ideal",
            f"timing.poll_s={poll_s}",
            f"units.bess.count={count}",
            "units.bess.node=ipc1",
            "units.bess.energy_kwh=250000",
            "units.bess.service={kind='dreg'}",
            "dispatch={kind='ring', enabled=false}",
            *more,
        ]
        self.config = relocate(load("portfolio", self.overrides))
        self.grid = SteppedGrid(60.3, 59.7)
        self.plant = Plant(self.config, replace(prepare(self.config, 0), grid=self.grid))
        self.changes: asyncio.Queue[float] = asyncio.Queue()
        """When any unit's setpoint changed."""
        self.read_s = 0.0
        """When the first meter last answered."""
        self._began_s = time.monotonic()
        for name in models(self.plant, "battery"):
            self.plant.devices[f"{name}.pcs"].command = partial(self._command, name)
        meter = self.plant.devices["bess1.meter"]
        meter.measure = partial(self._measure, meter.measure)

    def now_s(self) -> float:
        return time.monotonic() - self._began_s

    async def change(self) -> float:
        return await asyncio.wait_for(self.changes.get(), 120)

    async def settled(self, directory: SiteDirectory) -> dict[str, int]:
        """Once every actor is up and every unit delivers. Gives each actor's process id."""
        while True:
            actors = (await asyncio.to_thread(survey, directory))["actors"]
            units = models(self.plant, "battery").values()
            if all(it["up"] for it in actors) and all(unit.setpoint_kw for unit in units):
                await asyncio.sleep(2)
                self.changes = asyncio.Queue()
                return {it["name"]: it["pid"] for it in actors}
            await asyncio.sleep(0.5)

    def _measure(self, measure, at_s: float) -> Values:
        # The server answers before it yields, so this is the time of the reply.
        asyncio.get_running_loop().call_soon(lambda: setattr(self, "read_s", self.now_s()))
        return measure(at_s)

    def _command(self, name: str, at_s: float, values: Values) -> None:
        before_kw = (battery := self.plant.simulators[name].model).setpoint_kw
        battery.write(at_s, values)
        if battery.setpoint_kw != before_kw:
            self.changes.put_nowait(at_s)
