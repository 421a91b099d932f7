"""Builds the settings for price-based dispatch of the units behind each grid connection."""

from msgspec.structs import replace

from gridring.control.bidder import BidderSettings, GridForming
from gridring.control.fleet_timing import FleetTiming
from gridring.core.tariff import Tariff
from gridring.dispatch.price.auction import PricedFleet
from gridring.dispatch.price.grid_connection import UNLIMITED_KW, ConnectionLimits
from gridring.dispatch.price.island import Island
from gridring.site.topology.fleet_levels import FleetLevel, levels, tariff_of
from gridring.site.topology.safe_outputs import export_shares
from gridring.site.topology.schema import GRID, GridConnection, Topology
from gridring.site.topology.unit_table import ELECTRICITY

_SWITCH_AFTER_S = 2.0


class PriceFleets:
    def __init__(self, topology: Topology, timing: FleetTiming) -> None:
        self.levels = levels(topology)
        self._topology, self._timing = topology, timing
        electric = (it for it in topology.units.values() if it.outlet == ELECTRICITY)
        self._rating_kw = sum(unit.power_kw for unit in electric)
        self.formers = topology.formers
        self.fleets = {name: self._fleet(level) for name, level in self.levels.items()}
        self._export_shares = export_shares(topology)

    def of_unit(self, name: str) -> BidderSettings | None:
        unit = self._topology.units[name]
        if not (level := self.levels.get(unit.site or GRID)):
            return None
        share = self._export_shares[level.name]
        bidder_settings = self.settings_of(
            level, name, None if share is None else share * unit.range_kw[1]
        )
        forming = GridForming(self.formers[name], unit.reserve_kw) if name in self.formers else None
        return replace(bidder_settings, may_island=bool(self.formers), forming=forming)

    def settings_of(
        self, level: FleetLevel, seat: str, alone_kw: float | None = None
    ) -> BidderSettings:
        return BidderSettings(
            masters=level.masters(seat),
            meter=level.readers.get(seat),
            is_priced=level.dispatch is not None,
            alone_kw=alone_kw,
            limits_import=self._tightest(level.name).import_kw < UNLIMITED_KW,
            timing=self._timing,
            rating_kw=level.members[seat].rating_kw,
        )

    def _tightest(self, name: str) -> ConnectionLimits:
        return self.fleets[name].alone or self.fleets[name].limits

    def _fleet(self, level: FleetLevel) -> PricedFleet:
        topology, limits, alone = self._topology, _limits(level.grid), None
        ratings_kw = {seat: it.rating_kw for seat, it in level.members.items()}
        if level.name != GRID and topology.grid:
            part = sum(ratings_kw.values()) / self._rating_kw
            above = (kw if kw >= UNLIMITED_KW else part * kw for kw in _limits(topology.grid))
            alone = ConnectionLimits(*map(min, limits, above))
        least = min(self.formers.values(), default=0.0)
        return PricedFleet(
            ratings_kw=ratings_kw,
            tariff=tariff_of(topology, level.name) if level.dispatch else Tariff(),
            limits=limits,
            switch_after_s=level.dispatch.switch_after_s if level.dispatch else _SWITCH_AFTER_S,
            lag_s=level.grid.lag_s,
            alone=alone,
            sites=tuple(topology.sites) if level.name == GRID else (),
            island=Island(topology.site.nominal_hz, least) if least else None,
            portfolio=topology.portfolio() if level.dispatch and level.name == GRID else None,
            margin_kw=level.grid.margin_kw,
            reactive_base_kw=level.grid.reactive.base_kw if level.grid.reactive else None,
        )


def _limits(grid: GridConnection) -> ConnectionLimits:
    limits_kw = grid.import_limit_kw, grid.export_limit_kw
    return ConnectionLimits(
        *(UNLIMITED_KW if kw is None else kw - grid.margin_kw for kw in limits_kw)
    )
