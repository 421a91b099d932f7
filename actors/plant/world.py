"""The whole simulated site: one object for both hosts, in seconds since its start."""

from functools import partial

from actors.config.load import Config
from actors.devices.block import Values
from actors.plant.battery import SimulatedPcs
from actors.plant.device import SimulatedDevice
from actors.plant.grid import Grid
from actors.series.trace import Row


class Plant:
    def __init__(self, config: Config, grid: Grid) -> None:
        self.grid = grid
        self.batteries: dict[str, SimulatedPcs] = {}
        self.devices: dict[str, SimulatedDevice] = {}
        self.columns = ["frequency_hz", "grid.import_kw"]
        for name, unit in config.topology.units.items():
            meter, pcs = (config.devices[f"{name}.{role}"].profile for role in ("meter", "pcs"))
            fed_by = "heartbeat" if "heartbeat" in pcs.write else "setpoint_kw"
            battery = self.batteries[name] = SimulatedPcs(
                unit.power_kw,
                unit.storage,
                unit.plant.soc_pct,
                unit.power_kw * unit.plant.ramp_pct_per_s / 100,
                fed_by if pcs.has_watchdog else None,
            )
            self.devices[f"{name}.meter"] = SimulatedDevice(meter, partial(self._meter, battery))
            self.devices[f"{name}.pcs"] = SimulatedDevice(pcs, battery.read, battery.write)
            self.columns += [f"{name}.power_kw", f"{name}.soc_pct"]

    def row(self, at_s: float) -> Row:
        """The trace's row, rounded here so that all that is computed from it matches the file."""
        frequency_hz = self.grid.frequency_hz(at_s)
        row: Row = [None if frequency_hz is None else round(frequency_hz, 5), 0.0]
        total_kw = 0.0
        for battery in self.batteries.values():
            battery.advance(at_s)
            total_kw += battery.power_kw
            row += (round(battery.power_kw, 3) + 0.0, round(battery.soc_pct, 4))  # No "-0.0".
        row[1] = round(-total_kw, 3) + 0.0
        return row

    def _meter(self, battery: SimulatedPcs, at_s: float) -> Values:
        battery.advance(at_s)
        return {"frequency_hz": self.grid.frequency_hz(at_s), "power_kw": battery.power_kw}
