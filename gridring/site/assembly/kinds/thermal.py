"""The controller settings of a heat or gas supply, a converter such as a boiler, or a store."""

from actors.controller.thermal import ThermalSettings
from gridring.site.assembly.actor_factory import ActorFactory
from gridring.site.topology.buses import buses, sequence_stage
from gridring.site.topology.kinds.thermal import HeatStore


class ThermalFactory(ActorFactory):
    def control(self) -> ThermalSettings:
        topology = self.site.topology
        unit = topology.units[self.name]
        vented = [bus for bus, keepers in buses(topology).items() if not keepers]
        flows_kw = unit.flows_kw(unit.power_kw)
        return ThermalSettings(
            kind=unit.kind,
            bus=unit.outlet,
            range_kw=unit.range_kw,
            turn=sequence_stage(topology, self.name),
            is_free=not unit.tank and any(flows_kw.get(bus, 0.0) < 0 for bus in vented),
            tank=unit.tank,
            loss_pct_per_h=unit.loss_pct_per_h if isinstance(unit, HeatStore) else 0.0,
        )

    def needs_permits(self) -> bool:
        return any(it.start or it.stop for it in self.site.config.equipment_of(self.name))
