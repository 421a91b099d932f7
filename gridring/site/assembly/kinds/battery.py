"""The settings of a battery's controller."""

from actors.controller.battery.bidding import BatteryBidSettings
from actors.controller.battery.control import BatterySettings
from actors.controller.battery.energy_pricing import TIE_PER_KWH, EnergyPricing
from actors.controller.battery.portfolio_member import Membership
from gridring.control.bidder import BidderSettings
from gridring.core.bid_curve import STORAGE
from gridring.core.storage import Storage
from gridring.markets.service import NoService
from gridring.site.assembly.actor_factory import ActorFactory
from gridring.site.topology.actor_layout import masters
from gridring.site.topology.fleet_levels import tariff_of
from gridring.site.topology.kinds.battery import Battery
from gridring.site.topology.schema import GRID


class BatteryFactory(ActorFactory):
    def control(self) -> BatterySettings:
        name, site = self.name, self.site
        unit = site.topology.units[name]
        assert isinstance(unit, Battery)
        return BatterySettings(
            nominal_hz=site.topology.site.nominal_hz,
            timezone=site.topology.site.timezone,
            power_kw=unit.power_kw,
            storage=unit.storage,
            service=site.services[name][0] if name in site.services else NoService(),
            charge_kw=unit.charge_kw,
            membership=self._membership(),
            trim_pct=unit.trim_pct,
            ramp_kw_per_s=unit.ramp_kw_per_s,
            reconnect_s=unit.reconnect_s,
            watchdog_s=site.config.devices[f"{name}.pcs"].profile.watchdog_s or 0.0,
            safe_power_kw=unit.safe_power_kw,
            bid_settings=self._settings(unit),
        )

    def _settings(self, unit: Battery) -> BatteryBidSettings | None:
        if not (bidder_settings := self.site.trades.of_unit(self.name)):
            return None
        window = self.site.topology.site_window(self.name)
        return BatteryBidSettings(
            bidder_settings=bidder_settings,
            serves_its_site=window is not None,
            pricing=self._pricing(unit, window or unit.storage, bidder_settings),
            min_power_kw=unit.min_power_kw,
        )

    def _pricing(self, unit: Battery, window: Storage, bidder: BidderSettings) -> EnergyPricing:
        topology, given_pct = self.site.topology, unit.ready_soc_pct
        charge = topology.grid.demand_charge if topology.grid else None
        interval_s = charge.interval_s if charge else 0
        if not bidder.is_priced:
            # Stay full for an import peak, or empty if only export is limited.
            usual_pct = 100.0 if bidder.limits_import or charge else 0.0
            ready_pct = usual_pct if given_pct is None else given_pct
            has_a_task = charge or (topology.grid and topology.grid.has_limits) or given_pct
            return EnergyPricing(
                ready_pct=ready_pct, rests_at_ready=bool(has_a_task), interval_s=interval_s
            )
        below, above = self._prices(unit)
        usual_pct = (window.min_pct + window.max_pct) / 2 if charge else 0.0
        if below is None and (charge or self.name not in self.site.services):
            usual_pct = 100.0  # Nothing else would ever charge it.
        return EnergyPricing(
            charge_below=-STORAGE if below is None else below,
            discharge_above=STORAGE if above is None else above,
            ready_pct=usual_pct if given_pct is None else given_pct,
            planned_ready_pct=given_pct or 0.0,
            wear_per_kwh=unit.wear_per_mwh / 1000,
            interval_s=interval_s,
        )

    def _prices(self, unit: Battery) -> tuple[float | None, float | None]:
        """Return the battery's own prices. By default it stores the site's surplus PV and wind."""
        topology, storage = self.site.topology, unit.storage
        below, above = unit.charge_below_per_kwh, unit.discharge_above_per_kwh
        has_surplus = any(it.runs_by_itself and it.range_kw[1] for it in topology.units.values())
        if below is not None or self.name in self.site.services or not has_surplus:
            return below, above
        tariff = tariff_of(topology, unit.site or GRID)
        below = max(0.0, 0.0 if tariff.sells_spot else max(tariff.sell)) + TIE_PER_KWH
        if above is not None:
            return min(below, above), above
        wear, round_trip = (
            unit.wear_per_mwh / 1000,
            storage.charge_efficiency * storage.discharge_efficiency,
        )
        return below, (below + wear) / round_trip + wear + TIE_PER_KWH

    def needs_permits(self) -> bool:
        profiles = self.site.config.equipment_of(self.name)
        return any(it.start or it.stop or it.control_model == 123 for it in profiles)

    def _membership(self) -> Membership | None:
        name, site = self.name, self.site
        if not (portfolio := site.portfolio) or name not in portfolio.ratings_kw:
            return None
        whole, rating_kw = site.services[name][1], portfolio.ratings_kw[name]
        bidder = site.trades.of_unit(name)
        return Membership(
            power_kw=whole.power_kw,
            storage=whole.storage,
            award_kw=portfolio.award_kw,
            size=rating_kw / whole.power_kw,
            alone_kw=min(rating_kw, portfolio.owed_kw([name])),
            masters=bidder.masters if bidder and bidder.is_priced else masters(site.topology, name),
            timing=site.timing,
        )
