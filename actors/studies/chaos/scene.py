"""All that a checker may know: what was done to the site, and what the plant did."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from actors.config.levels import levels
from actors.config.load import Config
from actors.config.unit import ELECTRICITY
from actors.laws.awards import Book
from actors.plant.world import Plant
from actors.studies.chaos.dues import dues_of
from actors.studies.chaos.faults import KINDS, Fault
from actors.studies.chaos.mandates import Mandates
from actors.studies.chaos.samples import Sample, Terms

SAMPLE_S = 0.25
_A_SECOND = round(1 / SAMPLE_S)


def sample(plant: Plant, at_s: float, alarms: frozenset[str] | None = None) -> Sample:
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
    return Sample(
        at_s,
        frequency_hz,
        setpoints_kw,
        powers_kw,
        {name: it.reported_soc_pct for name, it in plant.stores.items()},
        metered_kw,
        {name: it.limits_kw for name, it in plant.stores.items()},
        {
            name: Terms(*plant.terms_kw(name, at_s), plant.own_signal(name, at_s))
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
    )


@dataclass
class Scene:
    config: Config
    faults: Sequence[Fault]
    reference: Callable[[int], Sample]
    """Each sample of the same world with no faults."""
    samples: list[Sample] = field(default_factory=list)
    acknowledged_s: dict[Fault, float] = field(default_factory=dict)
    """When its sender learnt that each order was taken."""
    books: Mapping[str, Book] = field(default_factory=dict)

    def __post_init__(self) -> None:
        topology = self.topology = self.config.topology
        self.timeout_s = topology.timing.timeout_s
        self.slack_s = SAMPLE_S + 2 * topology.timing.poll_s
        self.homes = {it.name: it.node for it in self.config.layout.actors}
        self.dispatched, self.fleet = set(topology.dispatched), topology.fleet()
        self.mandates = Mandates(topology, self.faults, self.acknowledged_s)
        self.levels, self.behind = levels(topology), topology.units_behind()
        self.sharing = {name for name in topology.stores if topology.leeway(name)}
        """The batteries that give their site a share."""
        self.dues = dues_of(topology, self.books)

    def add(self, taken: Sample) -> None:
        self.samples.append(taken)
        if self.is_whole_second:
            for due in self.dues:
                due.add(self.samples[-1 - _A_SECOND], taken, self.mandates)

    @property
    def now(self) -> Sample:
        return self.samples[-1]

    @property
    def is_whole_second(self) -> bool:
        return len(self.samples) > 1 and not (len(self.samples) - 1) % _A_SECOND

    def follows_a_signal(self, name: str) -> bool:
        return any(due.follows_a_signal and name in due.members for due in self.dues)

    def grace_s(self, name: str) -> float:
        """A setpoint's life, and the watchdog's too if the pcs actor may have failed meanwhile."""
        unit = self.topology.units[name]
        own, pcs = (f"{name}.pcs", unit.node), self.config.devices.get(f"{name}.pcs")
        watchdog_s = max(self.timeout_s, (pcs.profile.watchdog_s or 0) if pcs else 0)
        needs_it = unit.ocpp or self.struck(KINDS, own, self.timeout_s + watchdog_s)
        late_s = self.slack_s + self.topology.realism(name).meter_refresh_s
        return self.timeout_s + (1.05 * watchdog_s if needs_it else 0) + late_s

    def was_an_island(self, within_s: float) -> bool:
        if not self.topology.formers:
            return False
        return any(it.is_cut_off and it.frequency_hz for it, _ in self.last(within_s))

    def lately(self, within_s: float) -> list[Fault]:
        return self.struck(KINDS, within_s=within_s)

    def last(self, span_s: float) -> Iterator[tuple[Sample, Sample]]:
        """Each sample with its reference, from now back."""
        end = len(self.samples) - 1
        for index in range(end, max(-1, end - math.ceil(span_s / SAMPLE_S) - 1), -1):
            yield self.samples[index], self.reference(index)

    def struck(
        self, kinds: Collection[str], targets: Collection[str] = (), within_s: float = 0.0
    ) -> list[Fault]:
        """Those in force now or lately. With no targets, on any."""
        at_s = self.samples[-1].at_s
        return [
            it
            for it in self.faults
            if it.kind in kinds
            and it.at_s <= at_s < it.at_s + it.for_s + within_s
            and (not targets or it.targets[0] in targets)
        ]
