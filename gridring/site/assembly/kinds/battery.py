"""The settings of a battery's controller."""

from actors.controller.battery.bidding import BatteryBidSettings
from actors.controller.battery.control import BatterySettings
from actors.controller.battery.portfolio_member import Membership
from gridring.core.bid_curve import STORAGE
from gridring.core.quantities import clamp
from gridring.markets.service import NoService
from gridring.site.assembly.actor_factory import ActorFactory
from gridring.site.topology.actor_layout import masters
from gridring.site.topology.kinds.battery import Battery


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
        site_window = self.site.topology.site_window(self.name)
        if bidder_settings.is_priced:
            below, above = unit.charge_below_per_kwh, unit.discharge_above_per_kwh
            return BatteryBidSettings(
                bidder_settings=bidder_settings,
                site_window=site_window,
                charge_below=-STORAGE if below is None else below,
                discharge_above=STORAGE if above is None else above,
                min_power_kw=unit.min_power_kw,
            )
        ready_pct = unit.ready_soc_pct
        if site_window:
            # Stay full for an import peak, or empty if only export is limited.
            usual_pct = (
                site_window.max_pct if bidder_settings.limits_import else site_window.min_pct
            )
            ready_pct = clamp(
                usual_pct if ready_pct is None else ready_pct,
                site_window.min_pct,
                site_window.max_pct,
            )
        return BatteryBidSettings(
            bidder_settings=bidder_settings,
            site_window=site_window,
            ready_pct=ready_pct,
            min_power_kw=unit.min_power_kw,
        )

    def needs_permits(self) -> bool:
        profiles = self.site.config.equipment_of(self.name)
        return any(it.start or it.stop or it.control_model == 123 for it in profiles)

    def _membership(self) -> Membership | None:
        name, site = self.name, self.site
        if not (portfolio := site.portfolio) or name not in portfolio.ratings_kw:
            return None
        whole, rating_kw = site.services[name][1], portfolio.ratings_kw[name]
        return Membership(
            power_kw=whole.power_kw,
            storage=whole.storage,
            award_kw=portfolio.award_kw,
            size=rating_kw / whole.power_kw,
            alone_kw=min(rating_kw, portfolio.owed_kw([name])),
            masters=masters(site.topology, name),
            timing=site.timing,
        )
