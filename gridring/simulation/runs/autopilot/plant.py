"""A site's units as energy models that take whole steps, for a back-test.

Batteries bid with their controller's own prices, and a merchant follows its service's own law. The
bids clear through the fleet's merit order, against the tariff and the connection's limits.
"""

import math
from collections.abc import Mapping
from typing import Any

from msgspec.structs import replace

from actors.controller.battery.control import BatterySettings
from actors.controller.curtailable import CurtailableSettings
from gridring.core.awards import Book
from gridring.core.bid_curve import MOST_PRICE, CurveStep
from gridring.core.kinds import class_of
from gridring.core.messages.autopilot import UnitReport
from gridring.core.quantities import clamp
from gridring.core.ring_sums import PriceStep
from gridring.core.unit_schedule import Timetable
from gridring.dispatch.price.grid_connection import ConnectionHeadroom, grid_curve
from gridring.dispatch.price.merit_order import cut, put
from gridring.markets.law import Situation
from gridring.markets.seller import Seller
from gridring.site.assembly.actor_factory import WholeSite
from gridring.site.topology.load import Config
from gridring.site.topology.schema import GRID

_FIXED_BEFORE_S = 10.0

_Curve = tuple[float, list[CurveStep]]


class Cells:
    """A battery's energy, with the plant's losses between its inverter and its meter."""

    def __init__(self, config: Config, name: str) -> None:
        unit, realism = config.topology.units[name], config.topology.realism(name)
        assert unit.storage
        self.soc_pct, self.power_kw = unit.simulated_soc_pct or 0.0, 0.0
        self.auxiliary_kw = realism.auxiliary_pct / 100 * unit.power_kw
        self.true = replace(
            unit.storage, energy_kwh=unit.storage.energy_kwh * realism.capacity_pct / 100
        )
        self._inverter_kw = [min(1.0, realism.gain) * it for it in unit.range_kw]
        self._taper_pct = realism.taper_pct
        self._loss_per_kw = realism.transformer_loss_pct / 100 / unit.power_kw

    def range_kw(
        self, step_s: float, within: tuple[float, float] | None = None
    ) -> tuple[float, float]:
        """Return the power at the meter that can be held for a step, in this range of SoC."""
        storage = self.true
        if within:
            storage = replace(storage, min_pct=within[0], max_pct=within[1])
        lowest_kw, highest_kw = storage.power_range_kw(self.soc_pct, step_s)
        lowest_kw, highest_kw = (
            max(lowest_kw, self._inverter_kw[0]),
            min(highest_kw, self._inverter_kw[1]),
        )
        if taper_pct := self._taper_pct:  # The power must still be allowed at the step's end.
            in_kw, out_kw = self._inverter_kw
            in_pct, out_pct = (abs(storage.soc_change_pct(it, step_s)) for it in (in_kw, out_kw))
            lowest_kw = max(lowest_kw, in_kw * (100 - self.soc_pct) / (taper_pct + in_pct))
            highest_kw = min(highest_kw, out_kw * self.soc_pct / (taper_pct + out_pct))
        return self._metered_kw(lowest_kw), self._metered_kw(highest_kw)

    def run(self, wanted_kw: float, step_s: float, *, is_idle: bool) -> None:
        """Deliver a power at the meter. An idle battery's auxiliaries draw from the grid."""
        self.power_kw = -self.auxiliary_kw if is_idle else clamp(wanted_kw, *self.range_kw(step_s))
        inverter_kw = gross_kw = self.power_kw + self.auxiliary_kw
        if self._loss_per_kw:
            inverter_kw = (
                2 * gross_kw / (1 + math.sqrt(max(0.0, 1 - 4 * self._loss_per_kw * gross_kw)))
            )
        self.soc_pct += self.true.soc_change_pct(inverter_kw, step_s)

    def report(self, awards: Book) -> UnitReport:
        return UnitReport(
            taken_at_s=0.0,
            power_kw=self.power_kw,
            is_available=True,
            soc_pct=self.soc_pct,
            auxiliary_kw=self.auxiliary_kw,
            range_kw=(
                self._metered_kw(self._inverter_kw[0]),
                self._metered_kw(self._inverter_kw[1]),
            ),
            tapers=(
                100 - self.soc_pct < self._taper_pct - 1e-6,
                self.soc_pct < self._taper_pct - 1e-6,
            )
            if self._taper_pct
            else (False, False),
            awards=awards,
        )

    def _metered_kw(self, inverter_kw: float) -> float:
        return inverter_kw - self.auxiliary_kw - self._loss_per_kw * inverter_kw**2


class Merchant:
    """A battery, or a portfolio, that delivers its awards by its service's law."""

    def __init__(self, config: Config, seller: Seller, start_utc_s: float) -> None:
        self.cells = {name: Cells(config, name) for name in seller.members}
        self._seller, self.unit = seller, seller.unit_with(())
        self._law = seller.service.law(self.unit, {}, 0.0, start_utc_s)
        self._notice = seller.service.notice

    def run(self, utc_s: float, step_s: float, called_kw: float) -> tuple[float, float]:
        """Run for a step. Return the energy that was sold and the base point that
        steered, in kW."""
        seller, before_pct = self._seller, self._soc_pct
        wanted_kw = self._decide(utc_s, before_pct, called_kw)
        parts_kw = self._law.sold_kw, self._law.base_kw
        is_idle = not (wanted_kw or any(seller.service.reserves_kw(self.unit, utc_s)))
        for name, share in seller.members.items():
            self.cells[name].run(share * wanted_kw, step_s, is_idle=is_idle)
        if notice := self._notice:  # The next base point is fixed shortly before its notice is due.
            ahead_s = step_s - (notice.lead_s + _FIXED_BEFORE_S) % step_s
            soc_pct = before_pct + (self._soc_pct - before_pct) * ahead_s / step_s
            self._decide(utc_s + ahead_s, soc_pct, called_kw)
        return parts_kw

    @property
    def _soc_pct(self) -> float:
        return sum(self.cells[name].soc_pct * it for name, it in self._seller.members.items())

    def _decide(self, utc_s: float, soc_pct: float, called_kw: float) -> float:
        auxiliary_kw = sum(it.auxiliary_kw for it in self.cells.values())
        signal = called_kw / self.unit.power_kw
        situation = Situation(
            utc_s, utc_s, self.unit.nominal_hz, soc_pct, signal=signal, auxiliary_kw=auxiliary_kw
        )
        return self._law.decide(situation)


class Genset:
    def __init__(self, config: Config, name: str) -> None:
        unit = config.topology.units[name]
        assert unit.engine
        self.engine, self.is_on, self._since_s = unit.engine, False, math.inf
        self._least_s = unit.holds_s
        self.price = 100 * (unit.fuel_per_kwh or 0.0) / unit.engine.efficiency_pct(unit.power_kw)

    @property
    def may_switch(self) -> bool:
        return bool(self._since_s >= self._least_s[self.is_on])

    def hold(self, is_on: bool, step_s: float) -> None:
        self._since_s = step_s + self._since_s * (is_on == self.is_on)
        self.is_on = is_on


class Fleet:
    """The units behind a meter, which clear against the load once in each step."""

    def __init__(self, config: Config, books: Mapping[str, Book]) -> None:
        topology, whole = config.topology, WholeSite(config, books)

        def control(name: str) -> Any:
            return class_of(topology.units[name].kind, "factory")(name, whole).control()

        stores: dict[str, BatterySettings] = {name: control(name) for name in topology.stores}
        self.cells = {name: Cells(config, name) for name in topology.stores}
        self.gensets = {
            n: Genset(config, n) for n in topology.engines if not topology.units[n].service
        }
        self._batteries = {
            name: (
                it.bid_settings.pricing,
                it.storage,
                topology.site_windows(name, whole.books.get(name, ())),
            )
            for name, it in stores.items()
            if it.bid_settings
        }
        self._curtailable: dict[str, CurtailableSettings] = {
            name: control(name) for name, it in topology.units.items() if it.runs_by_itself
        }
        self._services = {}
        for name, (service, unit) in topology.services().items():
            unit.awards.take(service.in_force(whole.books.get(name, ())))
            self._services[name] = service, unit, topology.units[name].power_kw / unit.power_kw
        self._limits = whole.trades.fleets[GRID].limits

    def clear(
        self,
        utc_s: float,
        step_s: float,
        load_kw: float,
        potentials_kw: Mapping[str, float],
        prices: tuple[float, float],
        free_kw: float | None,
        timetables: Mapping[str, Timetable],
    ) -> dict[str, float]:
        """Run a step, and return each unit's power. `free_kw` is the import that raises no peak."""
        reserves_kw = {
            name: [size * it for it in service.reserves_kw(unit, utc_s)]
            for name, (service, unit, size) in self._services.items()
        }
        curves = {
            name: self._battery_curve(
                name, utc_s, step_s, timetables.get(name, ()), reserves_kw.get(name)
            )
            for name in self._batteries
        }
        for name, it in self._curtailable.items():
            size_kw = potentials_kw[name]
            curves[name] = (-size_kw if it.full_kw < 0 else 0.0), [(it.price, size_kw)]
        up_kw, down_kw = map(sum, zip((0.0, 0.0), *reserves_kw.values(), strict=True))
        is_exporting = (
            sum(potentials_kw[n] for n, it in self._curtailable.items() if it.full_kw > 0) > load_kw
        )
        grid = grid_curve(*prices, free_kw, is_exporting=is_exporting)
        floor_kw, steps = ConnectionHeadroom.of(self._limits, 0.0, (up_kw, down_kw)).within(
            (grid.floor_kw, grid.steps)
        )
        curves[GRID] = floor_kw, list(steps)
        powers_kw = (
            self._with_gensets(curves, load_kw, step_s)
            if self.gensets
            else _cleared(curves, load_kw)[0]
        )
        del powers_kw[GRID]
        for name, cells in self.cells.items():
            is_idle = abs(powers_kw[name] + cells.auxiliary_kw) < 1e-9
            cells.run(powers_kw[name], step_s, is_idle=is_idle)
            powers_kw[name] = cells.power_kw
        return powers_kw

    def _battery_curve(
        self,
        name: str,
        utc_s: float,
        step_s: float,
        timetable: Timetable,
        reserves_kw: list[float] | None,
    ) -> _Curve:
        (pricing, storage, windows), cells = self._batteries[name], self.cells[name]
        idle_kw = -cells.auxiliary_kw
        if not (window := windows and windows.at(utc_s)):
            return idle_kw, []
        lowest_kw, highest_kw = (
            it - idle_kw for it in cells.range_kw(step_s, (window.min_pct, window.max_pct))
        )
        if reserves_kw:
            whole_kw = cells.range_kw(1.0)
            lowest_kw = min(0.0, max(lowest_kw, whole_kw[0] + reserves_kw[1]))
            highest_kw = max(0.0, min(highest_kw, whole_kw[1] - reserves_kw[0]))
        plan = pricing.planned(timetable, storage, cells.soc_pct, cells.auxiliary_kw, utc_s)
        steps = pricing.steps(window, cells.soc_pct, (lowest_kw, highest_kw), plan, step_s)
        return idle_kw + lowest_kw, steps

    def _with_gensets(
        self, curves: dict[str, _Curve], load_kw: float, step_s: float
    ) -> dict[str, float]:
        """Clear once to see which gensets are wanted, and again with those above their minimum."""
        for name, it in self.gensets.items():
            curves[name] = 0.0, [(it.price, it.engine.power_kw * (it.is_on or it.may_switch))]
        wanted_kw, _ = _cleared(curves, load_kw)
        _, price_without = _cleared(
            {n: it for n, it in curves.items() if n not in self.gensets}, load_kw
        )
        for name, it in self.gensets.items():
            least_kw = 1e-6 if price_without > MOST_PRICE else max(1e-6, it.engine.min_kw / 2)
            it.hold(wanted_kw[name] > least_kw if it.may_switch else it.is_on, step_s)
            lowest_kw, highest_kw = it.engine.min_kw * it.is_on, it.engine.power_kw * it.is_on
            curves[name] = lowest_kw, [(it.price, highest_kw - lowest_kw)]
        return _cleared(curves, load_kw)[0]


def _cleared(curves: Mapping[str, _Curve], load_kw: float) -> tuple[dict[str, float], float]:
    """Return each curve's power at the price that meets the load, and that price."""
    price_steps: list[PriceStep] = []
    for floor_kw, steps in curves.values():
        load_kw -= floor_kw
        for price, size_kw in steps:
            put(price_steps, price, size_kw)
    point = cut(price_steps, [it.quick_kw for it in price_steps], load_kw)
    return {name: kw + point.taken_kw(steps) for name, (kw, steps) in curves.items()}, point.price
