"""Draws the random faults and orders of a chaos trial from its seed."""

from collections.abc import Collection
from random import Random

from gridring.site.topology.fault_kinds import (
    HABITS,
    KINDS,
    OF_FEEDS,
    OF_POINTS,
    OF_THE_FIELD,
    ORDERS,
    QUIRKS,
    STOPS,
    PlantFault,
)
from gridring.site.topology.fault_targets import targets_of
from gridring.site.topology.load import Config

FIRST_S, HEALED_S = 4, 36
"""The start and end of the period in which all faults occur."""
_MOST = 6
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
    "late": (1.0, 2.0, 5.0),
    "lag": (2.0, 10.0),
    "ramp": (2.0, 10.0),
    "sleep": (3.0, 10.0),
    "behind": (1.0, 3.0, 5.0),
    "refresh": (2.0, 5.0, 15.0),
    "average": (5.0, 10.0, 15.0),
    "held": (0.0, 3600.0, 3600.0),
}
_SHARES = {
    "dispatch": (0.4, -0.4, 0.25),
    "order": (0.6, -0.3, 0.45),
    "booking": (0.5,),
    "derate": (0.0, 0.1, 0.5),
    "deadband": (0.04, 0.1),
}
"""The possible sizes of each listed kind of order or fault, as fractions of the unit's rating."""
_PLAIN = tuple(kind for kind in KINDS if kind not in (*QUIRKS, *HABITS, *OF_THE_FIELD, *OF_FEEDS))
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
"""The fault mixes that seeds use in turn, as lists of (kinds, fewest to draw, most to draw).

Mixes with many faults test safety. Mixes with few leave enough healthy units to test delivery.
"""
_QUIRKY_EVERY = 5
"""One chaos run in this many gives its cars and chargers up to three imperfections."""
_HABITS_EVERY = 5
"""Every nth seed adds up to three imperfections of cars and chargers."""
_FIELD_EVERY = 5
"""Every nth seed adds one or two slow, miswired or switched-off devices."""
_ISLAND_EVERY = 5
"""On a site that can form an island, all but every nth seed add a long grid outage."""
_SAME_UNIT = 0.8
_LONG_SPANS_S = (6.0, 12.0, 24.0, 24.0)
_LONG = (
    *OF_POINTS,
    "refuse",
    "derate",
    "held",
    "dispatch",
    "order",
    "one-sided",
    "picky",
    *HABITS,
    *OF_THE_FIELD,
)
"""The fault kinds that get long durations, because their effects take seconds to show."""
_SPANS_S = (0.3, 0.8, 1.5, 3.0, 6.0, 12.0, 24.0)


def draw(
    config: Config, seed: int, kinds: Collection[str], *, live: bool = False
) -> list[PlantFault]:
    """Return random faults drawn from the seed. Most are close in time, so that they interact."""
    random = Random(f"faults {seed}")
    choices = targets_of(config.topology, config.layout, config.devices, live=live)
    usable = [kind for kind in KINDS if kind in kinds and choices[kind]]
    drawn = []
    for among, least, most in _THEMES[seed % len(_THEMES)]:
        if able := [kind for kind in among if kind in usable]:
            drawn += random.choices(able, k=random.randint(least, most))
    quirks = [kind for kind in usable if kind in QUIRKS]
    habits = [kind for kind in usable if kind in HABITS]
    of_the_field = [kind for kind in usable if kind in OF_THE_FIELD]
    is_few = sum(kind in _PLAIN for kind in usable) < len(_PLAIN) / 2
    if is_few:  # A user who names only a few kinds wants them to occur together.
        drawn = random.choices(usable, k=random.randint(1, _MOST)) if usable else []
    elif quirks and seed % _QUIRKY_EVERY == _QUIRKY_EVERY - 1:
        drawn += random.choices(quirks, k=random.randint(1, 2))
        random.shuffle(drawn)
    if habits and not is_few and seed % _HABITS_EVERY == 1:
        drawn += random.choices(habits, k=random.randint(1, 3))
        random.shuffle(drawn)
    if of_the_field and not is_few and seed % _FIELD_EVERY == 2:
        drawn += random.choices(of_the_field, k=random.randint(1, 2))
        random.shuffle(drawn)
    around_s, favourite = random.uniform(FIRST_S, FIRST_S + 12), None
    faults: list[PlantFault] = []
    for kind, after_s in zip(drawn, sorted(random.expovariate(1 / 4) for _ in drawn), strict=True):
        targets = random.choice(choices[kind])
        if kind in ORDERS:  # Send most orders to the same unit, so that they interact.
            favourite = favourite or targets[0]
            near = [it for it in choices[kind] if it[0] == favourite]
            targets = random.choice(near) if near and random.random() < _SAME_UNIT else targets
        fault = _fault(config, random, kind, targets, around_s + after_s)
        stops = (it.targets for it in faults if it.kind in STOPS)
        if kind not in STOPS or targets not in stops:
            faults.append(fault)
    if config.topology.formers and "outage" in usable and seed % _ISLAND_EVERY:
        at_s = round(random.uniform(FIRST_S, FIRST_S + 16), 2)
        faults.append(PlantFault(at_s, round(HEALED_S - at_s, 2), "outage", choices["outage"][0]))
    return sorted(set(faults))


def _fault(
    config: Config, random: Random, kind: str, targets: tuple[str, ...], at_s: float
) -> PlantFault:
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
    if kind == "order":  # The EMS link carries only whole numbers.
        return PlantFault(float(int(at_s)), float(int(for_s)), kind, targets, float(round(size)))
    return PlantFault(at_s, for_s, kind, targets, size)
