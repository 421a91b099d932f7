"""The simulated grid connection's reactive power and voltage, and the contacts beside it."""

import math

from gridring.control.reactive_law import LOW_VOLTAGE_V
from gridring.core.quantities import interpolate
from gridring.devices.modbus.register_block import Values
from gridring.simulation.plant.grid_outages import GridOutages
from gridring.site.topology.contacts_table import ContactsTable
from gridring.site.topology.schema import Topology


class ConnectionPoint:
    def __init__(self, topology: Topology) -> None:
        plant, table = topology.plant, topology.reactive
        self.reference_v = (table and table.reference_v) or LOW_VOLTAGE_V
        self.kvar_per_kw = {
            name: math.sqrt(1 - it.power_factor**2) / it.power_factor
            for name, it in plant.loads.items()
            if abs(it.power_factor) < 1
        }
        """The reactive power that each load draws, if it draws any."""
        self.is_modelled = bool(
            table or self.kvar_per_kw or plant.voltage_pu or plant.short_circuit_kva
        )
        self._shape, self._x_to_r = plant.voltage_pu or ((0.0, 1.0),), plant.x_to_r
        self._resistance = 1 / math.hypot(1, plant.x_to_r) / (plant.short_circuit_kva or math.inf)

    def voltage_pu(self, at_s: float, export_kw: float, reactive_kvar: float) -> float:
        """Return the voltage, to first order in the rise over the grid's impedance."""
        rise_pu = self._resistance * (export_kw + self._x_to_r * reactive_kvar)
        return interpolate(self._shape, at_s) + rise_pu


def contact_inputs(
    table: ContactsTable, names: tuple[str, ...], mains: GridOutages, at_s: float
) -> Values:
    values: Values = dict.fromkeys(names, 0.0)
    for text in table.inputs.values():
        counts = table.counts(text, at_s) or (text == table.breaker_open and mains.is_open(at_s))
        values[text.removeprefix("not ")] = float(counts != text.startswith("not "))
    return values
