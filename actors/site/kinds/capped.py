"""The settings of the controller of sun, wind or a flexible load."""

from actors.config.kinds.capped import FlexibleLoad
from actors.controller.capped import CappedSettings
from actors.laws.dispatch.lot import SHEDDING
from actors.site.cast import Cast


class CappedCast(Cast):
    def machine(self) -> CappedSettings:
        topology = self.site.topology
        unit = topology.units[self.name]
        if isinstance(unit, FlexibleLoad):
            given = unit.shed_above_per_kwh if topology.is_priced else None
            price = SHEDDING if given is None else given
        else:
            price = 0.0 if topology.is_priced else -SHEDDING
        trading = self.site.trades.of_unit(self.name)
        return CappedSettings(
            kind=unit.kind, full_kw=sum(unit.range_kw), price=price, trading=trading
        )

    def needs_permits(self) -> bool:
        return any(it.start or it.stop for it in self.site.config.equipment_of(self.name))
