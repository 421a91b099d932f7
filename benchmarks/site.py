"""What the benchmarks run on: real nodes against the plant's servers, and files of frequency."""

import asyncio
import subprocess
import tempfile
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from datetime import datetime, timedelta
from pathlib import Path

from msgspec import structs

from benchmarks import GRIDRING
from gridring.hosts.access.site_directory import SiteDirectory
from gridring.simulation.plant.devices.modbus_servers import ModbusServers
from gridring.simulation.plant.grid_frequency import SeededGrid
from gridring.simulation.plant.site import Plant
from gridring.site.topology.actor_layout import server_key
from gridring.site.topology.load import Config


class SteppedGrid:
    def __init__(self, before_hz: float, after_hz: float) -> None:
        self.before_hz, self.after_hz, self.at_s = before_hz, after_hz, 0.0

    def turn(self, at_s: float) -> None:
        """Step back to the other frequency then."""
        self.before_hz, self.after_hz, self.at_s = self.after_hz, self.before_hz, at_s

    def frequency_hz(self, at_s: float) -> float:
        return self.after_hz if at_s >= self.at_s else self.before_hz


@asynccontextmanager
async def nodes(
    config: Config, plant: Plant, clock: Callable[[], float], *overrides: str
) -> AsyncIterator[SiteDirectory]:
    """A `gridring run` for each node, with keys, on the addresses of `config`."""
    settings = [*overrides, *(f"nodes.{n}.address={at}" for n, at in config.layout.nodes.items())]
    for name, (key, _) in config.topology.device_refs().items():
        settings.append(f"{key}.address={config.devices[name].address}")
    settings += [f"{server_key(name)}={at}" for name, at in config.layout.servers.items()]
    with tempfile.TemporaryDirectory() as state:
        options = [f"--set={it}" for it in (*settings, f"keys.folder={state}")]
        making = [GRIDRING, "keys", str(config.path), "--operator=bench", *options]
        subprocess.run(making, check=True, stdout=subprocess.DEVNULL)
        async with ModbusServers(plant.devices, config.devices, clock):
            processes = [
                await asyncio.create_subprocess_exec(
                    *(GRIDRING, "run", config.path, "--node", node, "--state-dir", state),
                    *options,
                    stderr=subprocess.DEVNULL,
                )
                for node in config.layout.nodes
            ]
            try:
                yield structs.replace(config.directory(), keys=state, caller="bench")
            finally:
                for process in processes:
                    process.terminate()
                for process in processes:
                    await process.wait()


def frequency_file(folder: Path, days: int, nominal_hz: float = 60) -> Path:
    path, start = folder / f"{days}.csv", datetime(2025, 1, 1)
    grid = SeededGrid(nominal_hz, 0.03, 0)
    rows = (
        f"{start + timedelta(seconds=s)},{grid.frequency_hz(s)}\n" for s in range(days * 86_400)
    )
    path.write_text("time,frequency_hz\n" + "".join(rows))
    return path
