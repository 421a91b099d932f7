"""The evidence that chaos checkers use: the injected faults, and samples of the simulated plant."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from actors.parking.frequency_response import support_life_s
from gridring.core.awards import Book
from gridring.simulation.chaos.expected_orders import ExpectedOrders
from gridring.simulation.chaos.owed_power import dues_of
from gridring.simulation.chaos.plant_samples import MarketTerms, ParkingSample, PlantSample
from gridring.simulation.chaos.random_faults import HEALED_S
from gridring.simulation.plant.site import Plant
from gridring.site.topology.contacts_table import CONTACTS
from gridring.site.topology.fault_kinds import KINDS, WEATHER, PlantFault
from gridring.site.topology.fleet_levels import levels
from gridring.site.topology.load import Config
from gridring.site.topology.schema import GRID
from gridring.site.topology.unit_table import ELECTRICITY

SAMPLE_S = 0.25
_A_SECOND = round(1 / SAMPLE_S)
_OF_THE_NETWORK = ("partition", "one-way", *WEATHER)


def sample(plant: Plant, at_s: float, alarms: frozenset[str] | None = None) -> PlantSample:
    frequency_hz, setpoints_kw, powers_kw, metered_kw = plant.frequency_hz(at_s), {}, {}, {}
    topology = plant.config.topology
    for name, unit in plant.units.items():
        unit.advance(at_s)
        setpoints_kw[name], powers_kw[name] = unit.setpoint_kw, unit.power_kw
        is_electric = topology.units[name].outlet == ELECTRICITY
        metered_kw[name] = unit.delivered_kw if is_electric else unit.power_kw
    for name, park in plant.car_parks.items():
        park.advance(at_s)
        setpoints_kw[name] = powers_kw[name] = metered_kw[name] = park.power_kw
    return PlantSample(
        at_s,
        frequency_hz,
        setpoints_kw,
        powers_kw,
        {name: it.reported_soc_pct for name, it in plant.stores.items()},
        metered_kw,
        {name: it.limits_kw() for name, it in plant.stores.items()},
        {
            name: MarketTerms(*plant.terms_kw(name, at_s), plant.own_signal(name, at_s))
            for name in plant.stores
        },
        plant.start_utc_s + at_s,
        plant.signal(at_s),
        plant.metered_load_kw(at_s),
        alarms,
        {it: plant.import_kw(it, at_s) for it in topology.connections} if topology.trades else {},
        {
            n: min(it.demand_kw(at_s), topology.units[n].power_kw)
            for n, it in plant.potentials.items()
        },
        plant.mains.is_open(at_s),
        plant.wanted_kw(at_s),
        {name: _parked(plant, name, at_s) for name in plant.car_parks},
        plant.reactive_kvar(at_s),
        {n: it.setpoint_kvar for n, it in plant.units.items() if topology.units[n].max_kvar},
    )


def _parked(plant: Plant, name: str, at_s: float) -> ParkingSample:
    park, unit = plant.car_parks[name], plant.config.topology.units[name]
    hurried, most_spare_s, whole_kw = set(), 0.0, 0.0
    for it in park.chargers.values():
        whole_kw += it.point.rating_kw if it.car or not it.online else 0.0
        if not (it.car and it.version != "1.6" and (wanted_kw := it.wanted_kw(at_s))):
            continue
        spare_s = it.car.stated_s - at_s - it.alone_s(it.soc_at_pct(at_s))
        is_sound = it.online and it.obeys and it.session and not (it.habits.refuses or it.is_dark)
        if is_sound and spare_s <= 0 and it.cap_kw * it.share < 0.9 * wanted_kw:
            hurried.add(it.name)
        if is_sound and it.share == 1 and -it.power_kw > 1.1 * it.point.ac_floor_kw:
            most_spare_s = max(most_spare_s, spare_s)
    place = unit.site or GRID
    has_room = whole_kw <= unit.power_kw and not (unit.phases_a or unit.fuse_a)
    return ParkingSample(
        park.power_kw,
        park.phases_a() if unit.phases_a else (),
        tuple(plant.phases_a(place, at_s)) if unit.fuse_a else (),
        plant.import_kw(GRID, at_s) if plant.config.topology.grid else 0.0,
        frozenset(hurried),
        has_room,
        most_spare_s,
    )


@dataclass
class Observations:
    config: Config
    faults: Sequence[PlantFault]
    reference: Callable[[int], PlantSample]
    """A function that returns the sample with a given index from the same run without faults."""
    samples: list[PlantSample] = field(default_factory=list)
    acknowledged_s: dict[PlantFault, float] = field(default_factory=dict)
    """The time at which each order's sender learnt that it was accepted."""
    books: Mapping[str, Book] = field(default_factory=dict)

    def __post_init__(self) -> None:
        topology = self.topology = self.config.topology
        self.timeout_s = topology.timing.timeout_s
        self.slack_s = SAMPLE_S + 2 * topology.timing.poll_s
        self.homes = {it.name: it.node for it in self.config.layout.actors}
        self.dispatched, self.fleet = set(topology.dispatched), topology.fleet()
        self.expected_orders = ExpectedOrders(topology, self.faults, self.acknowledged_s)
        self.levels, self.behind = levels(topology), topology.units_behind()
        self.sharing = {name for name in topology.stores if topology.site_window(name)}
        """The batteries that the site may dispatch for its own needs, on top of any service."""
        self.dues = dues_of(topology, self.books)

    def add(self, taken: PlantSample) -> None:
        self.samples.append(taken)
        if self.is_whole_second:
            for due in self.dues:
                due.add(self.samples[-1 - _A_SECOND], taken, self.expected_orders)

    @property
    def now(self) -> PlantSample:
        return self.samples[-1]

    @property
    def is_whole_second(self) -> bool:
        return len(self.samples) > 1 and not (len(self.samples) - 1) % _A_SECOND

    def follows_a_signal(self, name: str) -> bool:
        return any(due.follows_a_signal and name in due.members for due in self.dues)

    def grace_s(self, name: str) -> float:
        """Return the time that a unit may take to fall back to its safe output after a fault."""
        unit = self.topology.units[name]
        own, pcs = (f"{name}.pcs", unit.node), self.config.devices.get(f"{name}.pcs")
        watchdog_s = max(self.timeout_s, (pcs.profile.watchdog_s or 0) if pcs else 0)
        needs_it = unit.ocpp or self.struck(KINDS, own, self.timeout_s + watchdog_s)
        late_s = self.slack_s + self.topology.realism(name).meter_refresh_s
        if unit.ocpp and (reply_s := self.reply_s(name)):
            # A setpoint lives longer if it needs a new charging profile or is slow to arrive.
            watchdog_s = support_life_s(self.timeout_s, unit.ocpp.interval_s, reply_s) + reply_s
        if skews := self.struck(("skewed",), (f"{name}.chargers",), HEALED_S):
            late_s += max(abs(it.size) for it in skews)
        return self.timeout_s + (1.05 * watchdog_s if needs_it else 0) + late_s

    def reply_s(self, name: str) -> float:
        """Return the longest time that a charger in the named parking area may take to answer."""
        if not self.topology.units[name].ocpp:
            return 0.0
        realism = self.topology.realism(name)
        slow = self.struck(("sluggish",), (f"{name}.chargers",), HEALED_S)
        return max(
            [realism.reply_s if realism.odd_chargers_pct else 0.0, *(it.size for it in slow)]
        )

    def slowness_s(self) -> float:
        """Return the extra time that a fleet needs to settle because of slow devices."""
        at_s = self.now.at_s
        return sum(
            it.slows_by_s for it in self.faults if it.at_s <= at_s < it.end_s + it.slows_by_s
        )

    def may_be_capped(self, name: str, within_s: float) -> bool:
        """Return whether contacts may lately have held the unit back, by a step or by silence."""
        topology, within_s = self.topology, within_s + 2 * self.timeout_s
        for own, table in topology.contacts.items():
            if name not in topology.listening_to(table):
                continue
            times_s = [it.at_s for it, _ in self.last(within_s)]
            if any(table.counts(it, at_s) for it in table.inputs.values() for at_s in times_s):
                return True
            reach = f"{own}.{CONTACTS}", table.node, topology.units[name].node, topology.head(name)
            if any(
                it.kind in _OF_THE_NETWORK or {*it.targets} & {*reach}
                for it in self.lately(within_s)
            ):
                return True
        return False

    def is_at_safe_output(self, name: str, slack_kw: float) -> bool:
        """Return whether the unit is set to its safe output, which a cap may have narrowed."""
        safe_kw, power_kw = self.topology.units[name].safe_power_kw, self.now.setpoints_kw[name]
        is_narrowed = min(safe_kw, 0) <= power_kw <= max(safe_kw, 0)
        return abs(power_kw - safe_kw) <= slack_kw or (
            is_narrowed and self.may_be_capped(name, HEALED_S)
        )

    def was_an_island(self, within_s: float) -> bool:
        if not self.topology.formers:
            return False
        return any(it.is_cut_off and it.frequency_hz for it, _ in self.last(within_s))

    def lately(self, within_s: float) -> list[PlantFault]:
        return self.struck(KINDS, within_s=within_s)

    def last(self, span_s: float) -> Iterator[tuple[PlantSample, PlantSample]]:
        """Yield each sample of the last `span_s` with its fault-free counterpart, newest first."""
        end = len(self.samples) - 1
        for index in range(end, max(-1, end - math.ceil(span_s / SAMPLE_S) - 1), -1):
            yield self.samples[index], self.reference(index)

    def struck(
        self, kinds: Collection[str], targets: Collection[str] = (), within_s: float = 0.0
    ) -> list[PlantFault]:
        """Return the faults of these kinds active in the last `within_s`, on `targets` if given."""
        at_s = self.samples[-1].at_s
        return [
            it
            for it in self.faults
            if it.kind in kinds
            and it.at_s <= at_s < it.at_s + it.for_s + within_s
            and (not targets or it.targets[0] in targets)
        ]
