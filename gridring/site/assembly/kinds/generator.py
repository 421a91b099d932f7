"""The settings of a generator's controller, and of the meter on its load."""

from actors.controller.generator.control import GeneratorSettings
from gridring.site.assembly.actor_factory import ActorFactory, Ranges
from gridring.site.topology.kinds.generator import Generator


class GeneratorFactory(ActorFactory):
    @property
    def _unit(self) -> Generator:
        unit = self.site.topology.units[self.name]
        assert isinstance(unit, Generator)
        return unit

    def plausible(self) -> Ranges:
        ranges = dict(self.site.plausible("demand_kw"))
        if volt_var := self._unit.volt_var:
            ranges["voltage_v"] = 0.5 * volt_var.reference_v, 1.5 * volt_var.reference_v
        return ranges

    def control(self) -> GeneratorSettings:
        unit = self._unit
        return GeneratorSettings(
            engine=unit.engine,
            rating_kva=unit.rating_kva,
            start_s=unit.start_s,
            ramp_kw_per_s=unit.ramp_kw_per_s,
            min_up_s=unit.min_up_s,
            min_down_s=unit.min_down_s,
            law=unit.law,
            volt_var=unit.volt_var,
            metered=unit.meter is not None,
            masters=self.site.masters(self.name),
            timing=self.site.timing,
            bidder_settings=self.site.trades.of_unit(self.name),
            fuel_per_kwh=unit.fuel_per_kwh or 0.0,
            award_kw=unit.award_kw,
            service=unit.service,
            timezone=self.site.topology.site.timezone,
        )
