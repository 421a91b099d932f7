"""The settings of a battery's controller."""

from actors.config.kinds.battery import Battery
from actors.config.layout import masters
from actors.controller.battery import BatterySettings
from actors.controller.member import Membership
from actors.site.cast import Cast


class BatteryCast(Cast):
    def machine(self) -> BatterySettings:
        name, site = self.name, self.site
        unit = site.topology.units[name]
        assert isinstance(unit, Battery)
        return BatterySettings(
            nominal_hz=site.topology.site.nominal_hz,
            timezone=site.topology.site.timezone,
            power_kw=unit.power_kw,
            storage=unit.storage,
            service=site.services[name][0],
            charge_kw=unit.charge_kw,
            membership=self._membership(),
            trim_pct=unit.trim_pct,
            ramp_kw_per_s=unit.ramp_kw_per_s,
            reconnect_s=unit.reconnect_s,
            watchdog_s=site.config.devices[f"{name}.pcs"].profile.watchdog_s or 0.0,
            safe_power_kw=unit.safe_power_kw,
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
            pace=site.pace,
        )
