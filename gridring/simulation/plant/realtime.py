"""Runs the simulated plant in real time."""

import asyncio
import time
from collections.abc import Callable

from gridring.data.trace import Row
from gridring.simulation.plant.faults import break_devices, scripted
from gridring.simulation.plant.site import Plant
from gridring.site.topology.fault_kinds import HABITS, OF_THE_PLANT, PlantFault


class RealTime:
    """A real-time clock that also records a row of the simulated plant's trace each second."""

    def __init__(self, plant: Plant, on_row: Callable[[int, Row], None]) -> None:
        self._plant = plant
        self._on_row = on_row
        self._began_s: float | None = None
        self._next_row_s = 0
        self._script = scripted(plant.config)
        self._active: list[PlantFault] = []
        plant.config.refuse(
            (f"plant.faults[{number}].kind", f'"{it.kind}" is only for simulate. Remove it.')
            for number, it in enumerate(self._script)
            if it.kind not in (*OF_THE_PLANT, *HABITS)
        )

    def begin(self, monotonic_s: float) -> None:
        self._began_s = monotonic_s

    def elapsed_s(self) -> float:
        """Record any overdue trace rows, and return the seconds since `begin` (0 before it)."""
        if self._began_s is None:
            return 0.0
        elapsed_s = max(0.0, time.monotonic() - self._began_s)
        while self._next_row_s <= elapsed_s:
            second, self._next_row_s = self._next_row_s, self._next_row_s + 1
            if (active := [it for it in self._script if it.is_active(second)]) != self._active:
                self._active = active
                break_devices(self._plant, active, second)
            self._on_row(second, self._plant.row(second))
        return elapsed_s

    async def next_row(self) -> None:
        wanted_s = self._next_row_s
        while (left_s := wanted_s - self.elapsed_s()) > 0:
            await asyncio.sleep(left_s)
