"""The topology keys of a grid-forming unit, and their checks."""

from collections.abc import Iterator
from typing import Annotated

from msgspec import Meta

from gridring.core.errors import Fault
from gridring.core.quantities import NotNegative
from gridring.site.topology.unit_table import UnitTable


class FormingUnit(UnitTable, frozen=True, kw_only=True):
    forms_grid: bool = False
    droop_pct: Annotated[float, Meta(ge=0.1, le=10)] = 1.0
    """The droop set on the device: the % frequency change that moves its output by 100 %."""
    reserve_kw: NotNegative = 0.0

    def forming_kw_per_hz(self, nominal_hz: float) -> float:
        return self.forms_grid * self.power_kw / (self.droop_pct / 100 * nominal_hz)

    def forming_faults(self, most_reserve_kw: float) -> Iterator[Fault]:
        if self.reserve_kw and not self.forms_grid:
            yield "reserve_kw", "is kept only by a forming unit. Add forms_grid = true."
        elif self.reserve_kw > most_reserve_kw:
            yield "reserve_kw", f"is above the {most_reserve_kw:g} kW that it can keep. Lower it."
