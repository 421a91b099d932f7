"""The settings of a parking area's actor."""

from msgspec import structs

from actors.config.kinds.area import Area
from actors.parking.actor import Parking, ParkingSettings
from actors.parking.bay import Terms
from actors.site.cast import Cast


class AreaCast(Cast):
    def head(self) -> tuple[type[Parking], ParkingSettings]:
        name, site = self.name, self.site
        area = site.topology.units[name]
        assert isinstance(area, Area)
        return Parking, ParkingSettings(
            nominal_hz=site.topology.site.nominal_hz,
            limit_kw=area.power_kw,
            support=area.support,
            terms=Terms(
                window=area.window,
                efficiency=area.efficiency_pct / 100,
                report_s=max(area.ocpp.report_s, site.pace.poll_s),
                **structs.asdict(area.assumed),
            ),
            points=site.config.central_systems[site.topology.head(name)].points,
            life_s=area.ocpp.life_s,
            masters=site.masters(name),
            pace=site.pace,
        )
