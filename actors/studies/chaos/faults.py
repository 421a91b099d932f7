"""What can go wrong, and what a seed makes of it."""

from collections.abc import Collection, Iterator
from random import Random
from typing import NamedTuple

from actors.config.layout import LIVE_ONLY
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
    "refuse": "the device {0} refuses writes",
    "register": "the device {0} repeats its last {1}",
    "missing": "the device {0} gives no {1}",
    "limit": "the device {0} gives no {1}",
    "derate": "the device {0} allows only {size:g} kW",
    "busy": "the device {0} is too busy for {size:.0%} of requests",
    "one-sided": "the device {0} refuses to charge",
    "picky": "the device {0} loses its settings, and refuses those that are optional",
    "slow": "the device {0} drops its connections, and takes {size:g} s to accept one",
    "forget": "the device {0} loses its settings",
    "remap": "the device {0} comes back with another SunSpec map",
    "one-phase": "some cars at {0} use only one phase",
    "asleep": "some cars at {0} stop, and take {size:g} s to begin again",
    "tapering": "some cars at {0} slow down",
    "sated": "some cars at {0} are full",
    "skewed": "the clocks of some {0} are off by {size:+g} s",
    "sluggish": "some {0} take {size:g} s to answer",
    "coarse": "some {0} report only a register, in steps of {size:g} Wh",
    "rigid": "some {0} refuse every profile",
    "cut": "nothing passes between {0} and {1}",
    "outage": "the grid is out",
    "stop": "an operator stops {0}",
    "held": "a node holds a stop for {0}, after a resume from a clock that is off by {size:+g} s",
    "dispatch": "an operator orders {size:g} kW of {0}",
    "order": "the EMS orders {size:g} kW of {0}",
    "booking": "{1} books {size:g} kW of {0} for tomorrow",
    "cancel": "{1} cancels its orders for {0}",
}
STOPS = ("stop", "held")
ORDERS = (*STOPS, "dispatch", "order", "booking", "cancel")
"""These are no faults, but must be carried out through them."""
BY_OPERATOR, BY_EMS = "an operator", "the EMS"
LIMITS = ("max_charge_kw", "max_discharge_kw")
WEATHER = ("delay", "loss", "duplicate", "reorder")
OF_DEVICES = ("silent", "stuck", "garbage", "deaf")
OF_POINTS = ("register", "missing", "limit")
QUIRKS = ("busy", "one-sided", "picky", "slow", "forget", "remap")
"""A device that has one is reached through its real driver, in virtual time too."""
OF_CHARGERS = ("skewed", "sluggish", "coarse", "rigid")
"""So are the chargers of an area that has one of these."""
HABITS = ("one-phase", "asleep", "tapering", "sated", *OF_CHARGERS)
LIVE = (
    *("crash", "freeze", "power", "pause", "partition"),
    *(*OF_DEVICES, *OF_POINTS, "refuse", "derate", "outage", *QUIRKS),
)
BETWEEN_NODES, EVERYWHERE = "between nodes", "everywhere"
_SIZES = {
    "delay": (0.05, 0.2, 0.4, 0.8, 1.5, 3.0),
    "loss": (0.1, 0.3, 0.6, 0.9),
    "duplicate": (0.3, 1.0),
    "reorder": (0.15, 0.5, 1.5, 4.0),
    "step": (-3600.0, -5.0, 5.0, 3600.0),
    "drift": (0.98, 0.9999, 1.0001, 1.02),
    "disk": (0.5, 5.0),
    "busy": (0.1, 0.3, 0.6),
    "slow": (0.3, 0.8, 1.8),
    "asleep": (10.0, 40.0),
    "skewed": (3.0, -15.0),
    "sluggish": (1.0, 3.0),
    "coarse": (100.0,),
    "held": (0.0, 3600.0, 3600.0),
}
_SHARES = {
    "dispatch": (0.4, -0.4, 0.25),
    "order": (0.6, -0.3, 0.45),
    "booking": (0.5,),
    "derate": (0.0, 0.1, 0.5),
}
"""Of the unit's rating."""
_PLAIN = tuple(kind for kind in KINDS if kind not in (*QUIRKS, *HABITS))
_ANY = (*_PLAIN, "crash", "crash", "stop")
_OF_A_PCS = ("refuse", "limit", "derate")
_OF_A_UNIT = (*_OF_A_PCS, "missing", "register", "cut", "silent", *STOPS, *STOPS)
_POWERS = ("dispatch", "order")
_THEMES = (
    [(_ANY, 1, _MOST)],
    [(_OF_A_PCS, 1, 1), (_OF_A_UNIT, 0, 1)],
    [(_POWERS, 1, 1), (_ANY, 1, _MOST - 1)],
    [(_POWERS, 1, 2), (("booking", "cancel"), 1, 1)],
    [(_OF_A_UNIT, 1, 2)],
    [(_ANY, 2, _MOST - 1), (ORDERS, 1, 1)],
    [(_POWERS, 1, 1), ((*_POWERS, "booking", "cancel", "cancel"), 1, 3)],
)
"""Seeds take these in turn: from which kinds they draw, and the least and the most of them.

Many faults at once try safety. Delivery can be judged only where enough is sound.
"""
_QUIRKY_EVERY = 5
"""One seed in this many has one or two quirks on top."""
_HABITS_EVERY = 5
"""The same for up to three habits of cars and chargers."""
_ISLAND_EVERY = 5
"""On a site that can be an island, all seeds but one in this many have a long outage on top."""
_SAME_UNIT = 0.8
_LONG_SPANS_S = (6.0, 12.0, 24.0, 24.0)
_LONG = (*OF_POINTS, "refuse", "derate", "held", "dispatch", "order", "one-sided", "picky", *HABITS)
"""What these do shows only after some seconds."""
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

    @property
    def what(self) -> str:
        return KINDS[self.kind].format(*self.targets, all=", ".join(self.targets), size=self.size)

    def __str__(self) -> str:
        return f"from {self.at_s:g} s to {self.end_s:g} s, {self.what}"


def draw(config: Config, seed: int, kinds: Collection[str], *, live: bool = False) -> list[Fault]:
    """Most of a seed's faults fall close together, where they can make each other worse."""
    random, choices = Random(f"faults {seed}"), _targets(config, live)
    usable = [kind for kind in KINDS if kind in kinds and choices[kind]]
    drawn = []
    for among, least, most in _THEMES[seed % len(_THEMES)]:
        if able := [kind for kind in among if kind in usable]:
            drawn += random.choices(able, k=random.randint(least, most))
    quirks = [kind for kind in usable if kind in QUIRKS]
    habits = [kind for kind in usable if kind in HABITS]
    is_few = len(usable) - len(quirks) - len(habits) < len(_PLAIN) / 2
    if is_few:  # Whoever names a few wants them all to meet.
        drawn = random.choices(usable, k=random.randint(1, _MOST)) if usable else []
    elif quirks and seed % _QUIRKY_EVERY == _QUIRKY_EVERY - 1:
        drawn += random.choices(quirks, k=random.randint(1, 2))
        random.shuffle(drawn)
    if habits and not is_few and seed % _HABITS_EVERY == 1:
        drawn += random.choices(habits, k=random.randint(1, 3))
        random.shuffle(drawn)
    around_s, favourite = random.uniform(FIRST_S, FIRST_S + 12), None
    faults: list[Fault] = []
    for kind, after_s in zip(drawn, sorted(random.expovariate(1 / 4) for _ in drawn), strict=True):
        targets = random.choice(choices[kind])
        if kind in ORDERS:  # Most of them are for one unit, where they meet.
            favourite = favourite or targets[0]
            near = [it for it in choices[kind] if it[0] == favourite]
            targets = random.choice(near) if near and random.random() < _SAME_UNIT else targets
        fault = _fault(config, random, kind, targets, around_s + after_s)
        stops = (it.targets for it in faults if it.kind in STOPS)
        if kind not in STOPS or targets not in stops:
            faults.append(fault)
    if config.topology.formers and "outage" in usable and seed % _ISLAND_EVERY:
        at_s = round(random.uniform(FIRST_S, FIRST_S + 16), 2)
        faults.append(Fault(at_s, round(HEALED_S - at_s, 2), "outage", choices["outage"][0]))
    return sorted(set(faults))


def _fault(
    config: Config, random: Random, kind: str, targets: tuple[str, ...], at_s: float
) -> Fault:
    size = random.choice(_SIZES.get(kind, (0.0,)))
    if kind in ("partition", "one-way"):
        targets = tuple(sorted(random.sample(targets, random.randrange(1, len(targets)))))
    if kind in _SHARES:
        unit = config.topology.units[targets[0].partition(".")[0]]
        shares = [it for it in _SHARES[kind] if it >= 0 or unit.storage]
        shares = shares if unit.range_kw[1] else [-it for it in shares]
        size = round(random.choice(shares) * unit.power_kw, 1)
    at_s = round(min(at_s, HEALED_S - 1), 2)
    for_s = round(
        min(random.choice(_LONG_SPANS_S if kind in _LONG else _SPANS_S), HEALED_S - at_s), 2
    )
    if kind == "order":  # The link has only whole numbers.
        return Fault(float(int(at_s)), float(int(for_s)), kind, targets, float(round(size)))
    return Fault(at_s, for_s, kind, targets, size)


def _targets(config: Config, live: bool) -> dict[str, list[tuple[str, ...]]]:
    layout, topology = config.layout, config.topology
    actors = [it.name for it in layout.actors if live or it.kind not in LIVE_ONLY]
    chargers = [] if live else [f"{name}.chargers" for name in topology.charging]
    has_lan = len(layout.nodes) > 1
    single = {
        ("crash", "freeze"): actors,
        ("power", "pause", "step", "drift", "disk", "full"): list(layout.nodes),
        WEATHER: [EVERYWHERE, BETWEEN_NODES, BETWEEN_NODES] if has_lan else [EVERYWHERE],
        ("silent",): [*config.devices, *chargers],
        ("stuck", "garbage", "busy", "slow"): list(config.devices),
        ("picky", "forget"): [name for name in config.devices if name.endswith(".pcs")],
        ("remap",): [name for name, it in config.devices.items() if it.profile.sunspec],
        ("deaf",): [*(name for name in config.devices if name.endswith(".pcs")), *chargers],
        HABITS: chargers,
        ("refuse",): [name for name in config.devices if name.endswith(".pcs")],
        ("derate", "one-sided"): [f"{name}.pcs" for name in topology.stores],
        ("outage",): ["the site"],
        (*STOPS, "dispatch"): list(topology.units),
        ("order",): list(topology.linked),
    }
    choices: dict[str, list[tuple[str, ...]]] = {
        kind: [(it,) for it in names] for kinds, names in single.items() for kind in kinds
    }
    choices["link"] = [it[:2] for it in layout.links if {it.source, it.target} <= {*actors}]
    homes = {it.name: it.node for it in layout.actors}
    inside = {tuple(sorted(it)) for it in choices["link"] if homes[it[0]] == homes[it[1]]}
    choices["cut"] = sorted(inside)
    points = choices["register"] = list(_points(config))
    choices["missing"] = [it for it in points if it[1] not in LIMITS]
    choices["limit"] = [it for it in points if it[1] in LIMITS]
    senders: list[tuple[str, ...]] = [(name, BY_OPERATOR) for name in topology.units]
    choices["booking"] = choices["cancel"] = senders + [(name, BY_EMS) for name in topology.linked]
    choices["partition"] = choices["one-way"] = [tuple(layout.nodes)] if has_lan else []
    return choices


def _points(config: Config) -> Iterator[tuple[str, ...]]:
    """Each device, with each of its points that something acts on."""
    for name, device in config.devices.items():
        limit = {"source": LIMITS[1], "capped": LIMITS[1], "sink": LIMITS[0]}.get(device.role)
        if device.measures == "power_kw":
            points = ["power_kw", "frequency_hz"]
        elif device.measures:
            points = [device.measures]
        else:
            points = ["power_kw", limit] if limit else ["power_kw", "soc_pct", *LIMITS]
        if device.role == "inverter":  # Its SoC is that of its BMS.
            points.remove("soc_pct")
        listed = device.profile.read
        is_standard = device.profile.sunspec and not device.profile.lists_setpoint
        yield from ((name, it) for it in points if is_standard or it in listed)
