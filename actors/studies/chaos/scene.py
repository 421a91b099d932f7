"""All that a checker may know: what was done to the site, and what the plant did."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from actors.config.load import Config
from actors.plant.world import Plant
from actors.studies.chaos.faults import Fault

SAMPLE_S = 0.25


class Sample(NamedTuple):
    at_s: float
    frequency_hz: float | None
    setpoints_kw: dict[str, float]
    """In each device's register. For a parking area, what its chargers do."""
    powers_kw: dict[str, float]
    socs_pct: dict[str, float]


def sample(plant: Plant, at_s: float) -> Sample:
    taken = Sample(at_s, plant.grid.frequency_hz(at_s), {}, {}, {})
    for name, unit in plant.units.items():
        unit.advance(at_s)
        taken.setpoints_kw[name], taken.powers_kw[name] = unit.setpoint_kw, unit.power_kw
    for name, park in plant.car_parks.items():
        park.advance(at_s)
        taken.setpoints_kw[name] = taken.powers_kw[name] = park.power_kw
    taken.socs_pct.update((name, it.soc_pct) for name, it in plant.batteries.items())
    return taken


@dataclass
class Scene:
    config: Config
    faults: Sequence[Fault]
    reference: Callable[[int], Sample]
    """Each sample of the same world with no faults."""
    samples: list[Sample] = field(default_factory=list)
    acknowledged_s: dict[Fault, float] = field(default_factory=dict)
    """When the operator got each order's answer."""

    def __post_init__(self) -> None:
        self.topology = self.config.topology
        self.timeout_s = self.topology.timing.timeout_s
        self.slack_s = SAMPLE_S + 2 * self.topology.timing.poll_s

    @property
    def now(self) -> Sample:
        return self.samples[-1]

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
