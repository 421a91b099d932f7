"""A battery in the simulated plant: its PCS, any BMS, its meter and its market."""

from collections.abc import Iterator, Mapping
from functools import partial

from msgspec.structs import replace

from gridring.core.awards import Awards
from gridring.data.trace import Row
from gridring.devices.modbus.register_block import Values
from gridring.markets.service import NoService
from gridring.simulation.plant.devices.pcs_and_bms import SimulatedEquipment
from gridring.simulation.plant.load import SteppedLoad
from gridring.simulation.plant.market import SimulatedMarket
from gridring.simulation.plant.meter_errors import RefreshTimer
from gridring.simulation.plant.regulation_signal import MeritOrder
from gridring.simulation.plant.scenario import Scenario
from gridring.simulation.plant.surroundings import Surroundings
from gridring.simulation.plant.unit_simulator import UnitSimulator, order_cells, rounded
from gridring.simulation.plant.units.battery import SimulatedPcs
from gridring.simulation.plant.units.realistic_battery import RealisticPcs
from gridring.site.topology.kinds.battery import Battery
from gridring.site.topology.load import Config
from gridring.site.topology.plant_realism import IDEAL
from gridring.site.topology.schema import Topology
from gridring.site.topology.sellers import seller_name

_DC_V, _DC_RANGE_V = 750.0, (650.0, 850.0)


class BatterySimulator(UnitSimulator):
    model: SimulatedPcs

    def __init__(self, name: str, surroundings: Surroundings) -> None:
        super().__init__(name, surroundings)
        topology = surroundings.config.topology
        unit = topology.units[name]
        assert isinstance(unit, Battery)
        ramp_kw_per_s = unit.power_kw * unit.plant.ramp_pct_per_s / 100
        facts = (
            unit.range_kw,
            unit.storage,
            unit.plant.soc_pct,
            ramp_kw_per_s,
            surroundings.fed_by(name),
        )
        self.columns = ["power_kw", "soc_pct"]
        if (realism := topology.realism(name)) == IDEAL:
            self.model = SimulatedPcs(*facts)
        else:
            refreshes = RefreshTimer(realism.meter_refresh_s, f"{surroundings.inputs.seed} {name}")
            self.model = RealisticPcs(*facts, realism, refreshes)
            self.columns += ["pcs_kw", "bms_pct"]
        self.store = self.model
        surroundings.add_meters(
            name, partial(surroundings.output_meter, self.model, unit.plant.voltage_v)
        )
        rating_kw = max(map(abs, unit.range_kw))
        for role in (it for it in ("pcs", "bms") if it in unit.devices):
            profile = surroundings.config.devices[f"{name}.{role}"].profile
            equipment = _Equipment(self.model, profile, rating_kw, is_bms=role == "bms")
            if role == "pcs" and (load := unit.backup_load_name):
                equipment.load = surroundings.loads[load]
            surroundings.add_equipment(f"{name}.{role}", equipment)
        self._market = self._add_market() if surroundings.config.topology.has_market(name) else None

    def _add_market(self) -> SimulatedMarket:
        name, surroundings, topology = (
            self.name,
            self.surroundings,
            self.surroundings.config.topology,
        )
        service = surroundings.services[name][0] if name in surroundings.services else NoService()
        has_share = topology.site_window(name) is not None
        if service.takes_setpoint and (nation := surroundings.inputs.nation):
            rating_kw = surroundings.services[name][1].power_kw
            self.own_signal = MeritOrder(nation(), topology.plant.depth_mw, rating_kw)
        elif service.signal_lasts_s:
            self.signal = surroundings.inputs.signal
        self.columns += ["order_active", "order_kw"]
        self.columns += ["base_kw"] * bool(service.notice or has_share) + ["share_kw"] * has_share
        self.columns += ["signal"] * bool(self.own_signal)
        orders, range_kw = topology.plant.orders, topology.order_range_kw(name)
        market = SimulatedMarket(
            surroundings.start_utc_s,
            service.notice,
            self.signal or self.own_signal,
            orders,
            range_kw,
            hears_share=has_share,
        )
        surroundings.markets[name] = market
        return market

    def hold(self, stored_kwh: float) -> None:
        self.model.soc_pct = (
            100 * stored_kwh / self.surroundings.config.topology.stores[self.name].energy_kwh
        )

    def row(self, at_s: float, frequency_hz: float | None) -> Row:
        battery = self.model
        row: Row = [rounded(battery.delivered_kw), round(battery.soc_pct, 4)]
        if isinstance(battery, RealisticPcs):
            row += (rounded(battery.power_kw), round(battery.reported_soc_pct, 4))
        if market := self._market:
            ordered_kw, base_kw = market.terms_kw(at_s)
            row += order_cells(ordered_kw)
            if market.notice or market.hears_share:
                row.append(rounded(base_kw + self.surroundings.plan_kw(self.name, at_s)[0]))
            if market.hears_share:
                row.append(rounded(market.share_kw))
            if self.own_signal:
                row.append((signal := self.own_signal.signal(at_s)) and round(signal, 6))
        return row

    @classmethod
    def scenario_warnings(cls, scenario: Scenario, config: Config) -> Iterator[str]:
        topology = config.topology
        services, shares = topology.services(), topology.members | topology.planned
        for name, unit in (it for it in topology.of_kind("battery").items() if it[0] in services):
            service, facts = services[name]
            dated = scenario.awards.get(seller_name(topology, name))
            facts = replace(facts, awards=dated or Awards())
            foreseen = service.warnings(facts, unit.plant.soc_pct, scenario.start_utc_s)
            yield from (f"{name}: {text}" for text in foreseen)
            if name not in shares:
                yield from _loss_warnings(
                    name, topology, service.peak_kw(facts), service.market.enough_share
                )


class _Equipment(SimulatedEquipment):
    unit: SimulatedPcs
    load: SteppedLoad | None = None
    """A backup load on the inverter's AC output. If set, power is controlled at its AC input."""

    def read(self, at_s: float) -> Values:
        values, load_kw = super().read(at_s), self._load_kw(at_s)
        return values | {"load_kw": load_kw, "power_kw": (values["power_kw"] or 0.0) - load_kw}

    def write(self, at_s: float, values: Mapping[str, float | None]) -> None:
        if self.load and (setpoint_kw := values.get("setpoint_kw")) is not None:
            values = {**values, "setpoint_kw": setpoint_kw + self._load_kw(at_s)}
        super().write(at_s, values)

    def _load_kw(self, at_s: float) -> float:
        return self.load.demand_kw(at_s) if self.load else 0.0

    def _with_its_own(self, values: Values) -> Values:
        if self._is_bms:
            lowest_kw, highest_kw = self.unit.battery_limits_kw()
            values |= {"max_charge_kw": -lowest_kw, "max_discharge_kw": highest_kw}
            values["fault"] = self.bms_fault
        for way in ("charge", "discharge"):
            values[f"max_{way}_a"] = 1000 * (values[f"max_{way}_kw"] or 0.0) / _DC_V
        lowest_v, highest_v = _DC_RANGE_V
        return values | {"dc_voltage_v": _DC_V, "min_dc_v": lowest_v, "max_dc_v": highest_v}


def _loss_warnings(name: str, topology: Topology, award_kw: float, enough: float) -> Iterator[str]:
    rating_kw, realism = topology.units[name].power_kw, topology.realism(name)
    lost_pct = realism.auxiliary_pct + realism.transformer_loss_pct * realism.gain**2
    if (most_kw := rating_kw * (realism.gain - lost_pct / 100)) < enough * award_kw:
        yield (
            f"{name}: at its rating, its meter shows {most_kw:,.0f} kW of an award of "
            f"{award_kw:,g}. To deliver all of it, lower award_kw"
        )
