"""The settings of a parking area's actor."""

from msgspec import structs

from actors.parking.actor import Parking, ParkingSettings
from actors.parking.building_limit import BuildingLimit
from actors.parking.charging_point import ChargingDefaults
from gridring.core.bid_curve import CARS, MOST_PRICE
from gridring.site.assembly.actor_factory import ActorFactory
from gridring.site.topology.fleet_levels import tariff_of
from gridring.site.topology.kinds.parking import Area
from gridring.site.topology.schema import GRID, Topology


class ParkingFactory(ActorFactory):
    def head(self) -> tuple[type[Parking], ParkingSettings]:
        name, site = self.name, self.site
        area = site.topology.units[name]
        assert isinstance(area, Area)
        return Parking, ParkingSettings(
            nominal_hz=site.topology.site.nominal_hz,
            limit_kw=area.power_kw,
            support=area.support,
            terms=ChargingDefaults(
                window=area.window,
                efficiency=area.efficiency_pct / 100,
                report_s=max(area.ocpp.report_s, site.timing.poll_s),
                **structs.asdict(area.assumed),
            ),
            points=site.config.central_systems[site.topology.head(name)].points,
            life_s=area.ocpp.life_s,
            masters=site.masters(name),
            timing=site.timing,
            bidder_settings=site.trades.of_unit(name),
            defer_above=defer_above(site.topology, area) if site.topology.is_priced else CARS,
            interval_s=area.ocpp.interval_s,
            phases_a=area.phases_a,
            fuse=BuildingLimit(f"{area.site or GRID}.meter", area.fuse_a) if area.fuse_a else None,
            ems=site.ems(name),
            linking=site.linking(name),
        )


def defer_above(topology: Topology, area: Area) -> float:
    """Return the price above which EV charging is deferred, by default just over the peak price."""
    if area.defer_above_per_kwh is not None:
        return area.defer_above_per_kwh
    tariffs = [tariff_of(topology, it) for it in (GRID, area.site or GRID)]
    if any(it.has_spot for it in tariffs):
        return MOST_PRICE
    dearest = max(max(*it.buy, *it.sell) for it in tariffs)
    return dearest + 1e-3 * abs(dearest) + 1e-6
