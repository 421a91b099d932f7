"""The schema of the topology file. `docs/keys.md` lists every key."""

import re
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

from msgspec import Meta
from msgspec.structs import asdict

from gridring.control.reactive_law import ReactiveTable
from gridring.core.awards import Book, Sale
from gridring.core.daily_windows import Window
from gridring.core.engine import Engine
from gridring.core.kinds import KINDS, union_of
from gridring.core.quantities import NotNegative
from gridring.core.storage import Storage, pooled
from gridring.core.tariff import DemandCharge
from gridring.data.series.options import ReadOptions
from gridring.dispatch.generators.dispatcher import GeneratorFleet, Rule
from gridring.dispatch.portfolio import Minority, Portfolio
from gridring.dispatch.shared_droop import ParkingFleet
from gridring.dispatch.v2g.droop import SupportSettings
from gridring.hosts.access import passwords
from gridring.links.catalogue import AnyLink
from gridring.links.settings import Address
from gridring.markets.law import Unit
from gridring.markets.service import NoService
from gridring.markets.services import AnyService
from gridring.markets.site_window import SiteWindow
from gridring.site.topology.autopilot_table import AutopilotTable
from gridring.site.topology.contacts_table import CONTACTS, ContactsTable
from gridring.site.topology.energy_prices import Prices, is_spot
from gridring.site.topology.plant_realism import PRESETS, GridMeterFigures, Realism
from gridring.site.topology.plant_settings import PlantSettings
from gridring.site.topology.shared_tables import (
    AlarmsTable,
    DeviceRef,
    EmsLink,
    Name,
    Ocpp,
    SettingsTable,
    Site,
)
from gridring.site.topology.unit_table import ELECTRICITY, UnitTable

FORMAT = 1
GRID = "grid"
PORTFOLIO = "portfolio"
STANDBY = "standby_meter"
SECOND = "-standby"
"""The suffix that marks a grid connection's standby actors, as in `grid-standby.meter`."""

InputName = Literal[
    "frequency",
    "signal",
    "loads",
    "load",
    "sessions",
    "plan",
    "rega",
    "available",
    "awards",
    "afrr",
    "prices",
    "fcr_prices",
    "afrr_prices",
    "price_forecast",
    "load_forecast",
    "solar_forecast",
    "features",
]
_Limit = Annotated[float, Meta(ge=0, le=1e7)]

if TYPE_CHECKING:
    AnyUnit = UnitTable
else:
    AnyUnit = union_of("table")


class Timing(SettingsTable, frozen=True, kw_only=True):
    poll_s: Annotated[float, Meta(ge=0.005, le=60)] = 0.1
    timeout_s: Annotated[float, Meta(ge=0.5, le=120)] = 2.0


class Node(SettingsTable, frozen=True, kw_only=True):
    address: Address
    one_process: bool = False


class Keys(SettingsTable, frozen=True, kw_only=True):
    folder: Annotated[str, Meta(pattern=r"^[^\x00]+\Z", description="a path")] | None = None


class ConsoleTable(SettingsTable, frozen=True, kw_only=True):
    """The settings of the console and of the historian, which runs on the same node."""

    enabled: bool = True
    node: Name | None = None
    address: Address | None = None
    hosts: tuple[Annotated[str, Meta(min_length=1, max_length=255)], ...] = ()
    certificate: str | None = None
    key: str | None = None


class HistoryTable(SettingsTable, frozen=True, kw_only=True):
    keep_days: Annotated[int, Meta(ge=1, le=36_500)] | None = None
    buffer_s: Annotated[int, Meta(ge=10, le=86_400)] = 3600


class Operator(SettingsTable, frozen=True, kw_only=True):
    password: Annotated[
        str, Meta(pattern=passwords.PATTERN, description="the line that gridring password prints")
    ]


class GridConnection(SettingsTable, frozen=True, kw_only=True):
    node: Name
    meter: DeviceRef
    standby_node: Name | None = None
    standby_meter: DeviceRef | None = None
    """The standby node's own meter. By default that node reads `meter`."""
    import_limit_kw: _Limit | None = None
    export_limit_kw: _Limit | None = None
    margin_kw: _Limit = 0.0
    least_load_kw: _Limit | None = None
    """The load that the site always has, and that an upward reserve can displace without export."""
    lag_s: Annotated[float, Meta(ge=0.1, le=30)] = 0.5
    buy_per_kwh: Prices | None = None
    sell_per_kwh: Prices | None = None
    demand_charge: DemandCharge | None = None
    reactive: ReactiveTable | None = None
    plant: GridMeterFigures = GridMeterFigures()

    @property
    def has_limits(self) -> bool:
        return self.import_limit_kw is not None or self.export_limit_kw is not None

    @property
    def has_spot(self) -> bool:
        return is_spot(self.buy_per_kwh) or is_spot(self.sell_per_kwh)

    @property
    def has_dated_terms(self) -> bool:
        """Whether the meter's actor must keep spot prices, or the billing period's peak."""
        return self.has_spot or self.demand_charge is not None


class GridMeter(NamedTuple):
    key: str
    node: str
    ref: DeviceRef


class _Dispatch(SettingsTable, frozen=True, kw_only=True, tag_field="kind"):
    enabled: bool = True
    rule: Literal[Rule, "plan", "price"] = "optimal"
    priority: dict[Name, tuple[Name, ...]] = {}
    import_kw: float | tuple[Window, ...] = 0.0
    switch_after_s: NotNegative = 2.0
    service: AnyService | None = None
    minority: Minority = "yield"


class CentralDispatch(_Dispatch, frozen=True, kw_only=True, tag="central"):
    coordinators: Annotated[tuple[Name, ...], Meta(min_length=1)]
    """The nodes that run a coordinator, in the units' order of preference."""


class RingDispatch(_Dispatch, frozen=True, kw_only=True, tag="ring"):
    order: tuple[Name, ...] = ()
    """The order of units in the ring. Unlisted units come last."""


class LowerSite(SettingsTable, frozen=True, kw_only=True):
    """A site nested in a larger fleet, with its own grid connection and dispatch settings."""

    grid: GridConnection
    dispatch: CentralDispatch | RingDispatch


class Topology(SettingsTable, frozen=True, kw_only=True):
    format: int
    site: Site
    timing: Timing = Timing()
    nodes: dict[Name, Node] = {}
    units: Annotated[dict[Name, AnyUnit], Meta(min_length=1)]
    grid: GridConnection | None = None
    dispatch: CentralDispatch | RingDispatch | None = None
    autopilot: AutopilotTable | None = None
    sites: dict[Name, LowerSite] = {}
    links: dict[Name, AnyLink] = {}
    contacts: dict[Name, ContactsTable] = {}
    alarms: AlarmsTable = AlarmsTable()
    console: ConsoleTable = ConsoleTable()
    history: HistoryTable = HistoryTable()
    operators: dict[Name, Operator] = {}
    keys: Keys = Keys()
    inputs: dict[InputName, str | ReadOptions] = {}
    plant: PlantSettings = PlantSettings()

    def of_kind(self, kind: str) -> dict[str, Any]:
        return {name: unit for name, unit in self.units.items() if unit.kind == kind}

    def by_kind(self) -> dict[str, dict[str, UnitTable]]:
        return {kind: units for kind in KINDS if (units := self.of_kind(kind))}

    @property
    def stores(self) -> dict[str, Storage]:
        return {name: it for name, unit in self.units.items() if (it := unit.storage)}

    @property
    def engines(self) -> dict[str, Engine]:
        return {name: it for name, unit in self.units.items() if (it := unit.engine)}

    @property
    def supports(self) -> dict[str, SupportSettings]:
        return {name: it for name, unit in self.units.items() if (it := unit.support)}

    @property
    def charging(self) -> dict[str, Ocpp]:
        return {name: it for name, unit in self.units.items() if (it := unit.ocpp)}

    @property
    def linked(self) -> dict[str, EmsLink]:
        return {name: it for name, unit in self.units.items() if (it := unit.ems)}

    def served_by(self, table: AnyLink | ContactsTable) -> list[str]:
        return list(self.members) if table.serves == PORTFOLIO else self._listed(table.serves)

    def stopped_by(self, table: ContactsTable) -> list[str]:
        return self._listed(table.stops) if table.stop else []

    def listening_to(self, table: ContactsTable) -> list[str]:
        """Return the units that a module's contacts may cap or stop."""
        capped = self.served_by(table) if table.steps else []
        return list(dict.fromkeys([*capped, *self.stopped_by(table)]))

    def _listed(self, names: tuple[str, ...] | str | None) -> list[str]:
        if isinstance(names, tuple):
            return list(dict.fromkeys(it for name in names for it in self.named(name)))
        return [name for name, unit in self.units.items() if unit.outlet == ELECTRICITY]

    def named(self, name: str) -> list[str]:
        """Return the unit of this name, or else those that a table with a `count` made of it."""
        if name in self.units:
            return [name]
        return [it for it in self.units if re.fullmatch(f"{re.escape(name)}[0-9]+", it)]

    @property
    def fleet_keeps_caps(self) -> bool:
        """Whether a site's cap acts at its meter, and a group's is shared by what each can give."""
        return bool(self.grid and not self.sites)

    @property
    def breaker_contacts(self) -> str | None:
        return next((name for name, it in self.contacts.items() if it.breaker_open), None)

    @property
    def reactive(self) -> ReactiveTable | None:
        return self.grid.reactive if self.grid else None

    def has_market(self, name: str) -> bool:
        """Whether a unit has a Modbus EMS link, or an operator link that may command it."""
        unit = self.units[name]
        shared = (
            it
            for it in self.links.values()
            if it.serves in (None, "site") or name in self.served_by(it)
        )
        if unit.outlet != ELECTRICITY:
            return False
        return bool(unit.ems) or any(it.may_command for it in (*unit.links.values(), *shared))

    @property
    def marketed(self) -> set[str]:
        return set(filter(self.has_market, self.units))

    @property
    def formers(self) -> dict[str, float]:
        """The droop gain in kW per Hz of each grid-forming unit."""
        hertz = self.site.nominal_hz
        return {n: it for n, unit in self.units.items() if (it := unit.forming_kw_per_hz(hertz))}

    @property
    def planned(self) -> dict[str, UnitTable]:
        every = (it for units in self.by_kind().values() for it in units.items())
        return {name: unit for name, unit in every if unit.follows_a_plan}

    @property
    def console_node(self) -> str | None:
        first = next(iter(self.units.values())).node
        return (self.console.node or first) if self.console.enabled else None

    @property
    def notifier_node(self) -> str | None:
        alarms, first = self.alarms, next(iter(self.units.values())).node
        is_wanted = alarms.targets or alarms.heartbeat_url
        return (alarms.node or self.console_node or first) if is_wanted else None

    @property
    def autopilot_nodes(self) -> list[str]:
        """The autopilot's node, and then its standby's: by default any second node."""
        if not (table := self.autopilot):
            return []
        grid = [self.grid.node, self.grid.standby_node] if self.grid else []
        usual = [*grid, *(it.node for it in self.units.values()), *self.nodes]
        first = table.node or next(filter(None, usual))
        others = [table.standby_node] if table.standby_node else usual
        return list(dict.fromkeys(filter(None, [first, *others])))[:2]

    @property
    def merchants(self) -> list[str]:
        """The batteries that move only on awards, and can be awarded energy."""
        return [
            name
            for name, (service, unit) in self.services().items()
            if not self.is_priced
            and "energy" in service.products
            and service.takes_setpoint
            and service.claim(unit, {"energy": Sale(1.0)}).base_kw
        ]

    @property
    def uses_spot(self) -> bool:
        """Whether spot prices count, in the tariff or in an autopilot's bids."""
        return bool((self.grid and self.grid.has_spot) or (self.autopilot and self.merchants))

    def head(self, unit: str) -> str:
        """Return the name of the actor that decides a unit's output and takes its orders."""
        return f"{unit}.{self.units[unit].head_role}"

    def device_refs(self) -> dict[str, tuple[str, DeviceRef]]:
        """Return each device's topology key and table, by a name such as "bess1.pcs"."""
        refs = {
            f"{name}.{role}": (f"units.{name}.{role}", ref)
            for name, unit in self.units.items()
            for role, ref in (*unit.devices.items(), (STANDBY, unit.standby_meter))
            if ref
        }
        for name, table in self.contacts.items():
            refs[f"{name}.{CONTACTS}"] = f"{CONTACTS}.{name}.module", table.module
        return refs | {name: (it.key, it.ref) for name, it in self.grid_meters().items()}

    @property
    def connections(self) -> dict[str, GridConnection]:
        own = {GRID: self.grid} if self.grid else {}
        return own | {name: site.grid for name, site in self.sites.items()}

    def units_behind(self) -> dict[str, list[str]]:
        """Return the electric units behind each grid connection. The main one includes them all."""
        electric = {name: it for name, it in self.units.items() if it.outlet == ELECTRICITY}
        behind: dict[str, list[str]] = {GRID: list(electric)} | {name: [] for name in self.sites}
        for name, unit in electric.items():
            if unit.site in self.sites:
                behind[unit.site].append(name)
        return behind

    def grid_meters(self) -> dict[str, GridMeter]:
        meters = {}
        for name, grid in self.connections.items():
            key = connection_key(name)
            meters[f"{name}.meter"] = GridMeter(f"{key}.meter", grid.node, grid.meter)
            if grid.standby_node:
                key += f".{STANDBY}" if grid.standby_meter else ".meter"
                standby = GridMeter(key, grid.standby_node, grid.standby_meter or grid.meter)
                meters[f"{name}{SECOND}.meter"] = standby
        return meters

    @property
    def is_priced(self) -> bool:
        return self.dispatch is not None and self.dispatch.rule == "price"

    @property
    def trades(self) -> bool:
        """Whether units submit bids, for dispatch by price or for a task at the grid meter."""
        if not (grid := self.grid):
            return self.is_priced
        if self.is_priced or grid.has_limits or grid.demand_charge or grid.reactive:
            return True
        is_capped = any(it.may_cap and it.serves != PORTFOLIO for it in self.links.values())
        return self.fleet_keeps_caps and (
            is_capped or any(it.steps for it in self.contacts.values())
        )

    @property
    def members(self) -> dict[str, UnitTable]:
        """The batteries of the portfolio, which share `dispatch.service`."""
        if not (self.dispatch and self.dispatch.service):
            return {}
        return {
            name: unit for name, unit in self.units.items() if unit.storage and not unit.service
        }

    @property
    def dispatched(self) -> list[str]:
        """The units dispatched by a coordinator or ring. Empty under the plan and price rules."""
        if self.planned or self.is_priced:
            return []
        units = self.members or self.engines or self.supports
        first = self.dispatch.order if isinstance(self.dispatch, RingDispatch) else ()
        return [name for name in dict.fromkeys((*first, *units)) if name in units and self.dispatch]

    def services(self) -> dict[str, tuple[AnyService, Unit]]:
        """Return each unit's grid service, and the ratings of the unit or of its portfolio."""
        own = {n: (u.service, u.facts(self.site)) for n, u in self.units.items() if u.service}
        if not (self.dispatch and self.dispatch.service and (members := self.members)):
            return own
        power_kw = sum(unit.power_kw for unit in members.values())
        storage = pooled([it for name, it in self.stores.items() if name in members])
        whole = Unit(self.site.nominal_hz, self.site.zone, power_kw, storage)
        return own | dict.fromkeys(members, (self.dispatch.service, whole))

    def order_range_kw(self, name: str) -> tuple[float, float]:
        """Return the power range allowed in a unit's orders: its portfolio's, if it is in one."""
        unit, members = self.units[name], self.members
        whole_kw = sum(it.power_kw for it in members.values()) if name in members else 0.0
        return (-whole_kw, whole_kw) if whole_kw > unit.power_kw else unit.range_kw

    def site_windows(self, name: str, book: Book = ()) -> SiteWindow | None:
        """Return the SoC windows in which a battery may serve its own site, given dated awards."""
        unit = self.units[name]
        if not (self.trades and unit.storage):
            return None
        if not (unit.service or (self.dispatch and self.dispatch.service)):
            return SiteWindow(NoService(), unit.facts(self.site), unit.storage)
        service, whole = (
            (unit.service, unit.facts(self.site)) if unit.service else self.services()[name]
        )
        whole.awards.take(book)
        return SiteWindow(service, whole, unit.storage) if self.has_market(name) else None

    def site_window(self, name: str) -> Storage | None:
        """Return a battery's SoC window for its own site beside its daily award, if it has one."""
        return windows.at(0.0) if (windows := self.site_windows(name)) else None

    def reserves_kw(self) -> dict[str, tuple[float, float]]:
        """Return the largest upward and downward reserve that each unit's service may use."""
        found = {}
        for name, (service, whole) in self.services().items():
            size = self.units[name].power_kw / whole.power_kw
            # An award may differ by the hour.
            hours = [service.reserves_kw(whole, 3600 * hour) for hour in range(24)]
            up_kw, down_kw = map(max, zip(*hours, strict=True))
            found[name] = size * up_kw, size * down_kw
        return found

    def portfolio(self) -> Portfolio | None:
        if not (self.dispatch and self.members):
            return None
        ratings_kw = {name: self.units[name].power_kw for name in self.dispatched or self.members}
        service, whole = self.services()[next(iter(ratings_kw))]
        award_kw, minority = service.peak_kw(whole) or whole.power_kw, self.dispatch.minority
        return Portfolio(ratings_kw=ratings_kw, award_kw=award_kw, minority=minority)

    def pool(self) -> ParkingFleet | None:
        slopes = {name: support.slope for name, support in self.supports.items()}
        return ParkingFleet(slopes=slopes) if self.dispatched and slopes else None

    def fleet(self) -> GeneratorFleet | None:
        if (
            not (dispatch := self.dispatch)
            or dispatch.service
            or self.supports
            or dispatch.rule == "plan"
            or dispatch.rule == "price"
        ):
            return None
        engines = self.engines
        return GeneratorFleet(
            engines={name: engines[name] for name in self.dispatched},
            rule=dispatch.rule,
            priority=dispatch.priority,
            import_kw=dispatch.import_kw,
            switch_after_s=dispatch.switch_after_s,
            timezone=self.site.timezone,
        )

    def realism(self, name: str) -> Realism:
        owner = self.units.get(name) or self.connections[name]
        return owner.plant.realism(self.plant.realism)

    def changed_figures(self) -> dict[str, dict[str, float]]:
        preset = asdict(PRESETS[self.plant.realism]).items()
        figures = {it: asdict(self.realism(it)).items() for it in (*self.units, *self.connections)}
        return {name: dict(sorted(it - preset)) for name, it in figures.items() if it != preset}

    def start_utc_s(self) -> int:
        start = self.plant.start
        return int((start if start.tzinfo else start.replace(tzinfo=self.site.zone)).timestamp())


def connection_key(name: str) -> str:
    return GRID if name == GRID else f"sites.{name}.grid"
