"""What can go wrong, and what a seed makes of it."""

from collections.abc import Collection
from random import Random
from typing import NamedTuple

from actors.config.layout import OBSERVERS
from actors.config.load import Config

FIRST_S, HEALED_S = 4, 36
"""Every fault falls between these."""
_MOST = 6
KINDS = {
    "crash": "{0} is killed",
    "freeze": "{0} is frozen",
    "power": "{0} has no power",
    "pause": "all of {0} stands still",
    "delay": "messages {0} take {size:g} s",
    "loss": "{size:.0%} of messages {0} are lost",
    "duplicate": "{size:.0%} of messages {0} come twice",
    "reorder": "messages {0} take up to {size:g} s, in any order",
    "partition": "{all} cut off from the rest",
    "one-way": "nothing from {all} reaches the rest",
    "link": "nothing from {0} reaches {1}",
    "step": "the wall clock of {0} is off by {size:+g} s",
    "drift": "the clock of {0} runs at {size:g} times the true rate",
    "disk": "the disk of {0} takes {size:g} s for each write",
    "full": "the disk of {0} is full",
    "silent": "the device {0} is silent",
    "stuck": "the device {0} repeats its last values",
    "garbage": "the device {0} gives garbage",
    "deaf": "the device {0} ignores setpoints",
    "stop": "an operator stops {0}",
    "dispatch": "an operator orders {size:g} kW of {0}",
}
"""The last two are no faults, but the orders that must hold through them."""
WEATHER = ("delay", "loss", "duplicate", "reorder")
OF_DEVICES = ("silent", "stuck", "garbage", "deaf")
LIVE = ("crash", "freeze", "power", "pause", "partition", *OF_DEVICES)
BETWEEN_NODES, EVERYWHERE = "between nodes", "everywhere"
_SIZES = {
    "delay": (0.05, 0.2, 0.4, 0.8, 1.5, 3.0),
    "loss": (0.1, 0.3, 0.6, 0.9),
    "duplicate": (0.3, 1.0),
    "reorder": (0.15, 0.5, 1.5, 4.0),
    "step": (-3600.0, -5.0, 5.0, 3600.0),
    "drift": (0.98, 0.9999, 1.0001, 1.02),
    "disk": (0.5, 5.0),
}
_SPANS_S = (0.3, 0.8, 1.5, 3.0, 6.0, 12.0, 24.0)


class Fault(NamedTuple):
    at_s: float
    for_s: float
    kind: str
    targets: tuple[str, ...]
    size: float = 0.0

    @property
    def end_s(self) -> float:
        return self.at_s + self.for_s

    def __str__(self) -> str:
        what = KINDS[self.kind].format(*self.targets, all=", ".join(self.targets), size=self.size)
        return f"from {self.at_s:g} s to {self.end_s:g} s, {what}"


def draw(config: Config, seed: int, kinds: Collection[str], *, live: bool = False) -> list[Fault]:
    """Most of a seed's faults fall close together, where they can make each other worse."""
    random, choices = Random(f"faults {seed}"), _targets(config, live)
    usable = [kind for kind in KINDS if kind in kinds and choices[kind]]
    around_s = random.uniform(FIRST_S, FIRST_S + 12)
    faults: list[Fault] = []
    for _ in range(random.randint(1, _MOST) if usable else 0):
        kind = random.choices(usable, [3 if it == "crash" else 1 for it in usable])[0]
        targets, size = random.choice(choices[kind]), random.choice(_SIZES.get(kind, (0.0,)))
        if kind in ("partition", "one-way"):
            targets = tuple(sorted(random.sample(targets, random.randrange(1, len(targets)))))
        if kind == "dispatch":
            size = round(0.4 * config.topology.units[targets[0]].power_kw, 1)
        at_s = round(min(around_s + random.expovariate(1 / 4), HEALED_S - 1), 2)
        for_s = round(min(random.choice(_SPANS_S), HEALED_S - at_s), 2)
        if kind not in ("stop", "dispatch") or (kind, targets) not in (it[2:4] for it in faults):
            faults.append(Fault(at_s, for_s, kind, targets, size))
    return sorted(faults)


def _targets(config: Config, live: bool) -> dict[str, list[tuple[str, ...]]]:
    layout, topology = config.layout, config.topology
    actors = [it.name for it in layout.actors if live or it.kind not in OBSERVERS]
    chargers = [] if live else [f"{name}.chargers" for name in topology.areas]
    single = {
        ("crash", "freeze"): actors,
        ("power", "pause", "step", "drift", "disk", "full"): list(layout.nodes),
        WEATHER: [EVERYWHERE, *[BETWEEN_NODES] * 2 * (len(layout.nodes) > 1)],
        ("silent",): [*config.devices, *chargers],
        ("stuck", "garbage"): list(config.devices),
        ("deaf",): [*(name for name in config.devices if name.endswith(".pcs")), *chargers],
        ("stop",): list(topology.units),
        ("dispatch",): [*topology.generators, *topology.members],
    }
    choices: dict[str, list[tuple[str, ...]]] = {
        kind: [(it,) for it in names] for kinds, names in single.items() for kind in kinds
    }
    choices["link"] = [it[:2] for it in layout.links if {it.source, it.target} <= {*actors}]
    choices["partition"] = choices["one-way"] = [tuple(layout.nodes)] * (len(layout.nodes) > 1)
    return choices
