"""The settings of the controller of PV, wind or a flexible load."""

from actors.controller.curtailable import CurtailableSettings
from gridring.core.bid_curve import SHEDDING
from gridring.site.assembly.actor_factory import ActorFactory
from gridring.site.topology.kinds.curtailable import FlexibleLoad


class CurtailableFactory(ActorFactory):
    def control(self) -> CurtailableSettings:
        topology = self.site.topology
        unit = topology.units[self.name]
        if isinstance(unit, FlexibleLoad):
            given = unit.shed_above_per_kwh if topology.is_priced else None
            price = SHEDDING if given is None else given
            charge = topology.grid.demand_charge if topology.grid else None
            if charge and price > charge.per_kw * 3600 / charge.interval_s:
                price = SHEDDING  # Shedding it would cost more than the peak that it avoids.
        else:
            price = 0.0 if topology.is_priced else -SHEDDING
        bidder_settings = self.site.trades.of_unit(self.name)
        return CurtailableSettings(
            kind=unit.kind, full_kw=sum(unit.range_kw), price=price, bidder_settings=bidder_settings
        )

    def needs_permits(self) -> bool:
        return any(it.start or it.stop for it in self.site.config.equipment_of(self.name))
