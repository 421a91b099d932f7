"""Runs one chaos trial: builds a seed's scenario, injects its faults and judges the result."""

import math
from collections.abc import Sequence
from functools import cache, partial
from itertools import combinations
from typing import NamedTuple

from gridring.core.errors import InputError
from gridring.simulation.chaos import scenarios
from gridring.simulation.chaos.checkers.safety_rules import HEALS, RULES, unhealed
from gridring.simulation.chaos.observations import SAMPLE_S, Observations, sample
from gridring.simulation.chaos.order_senders import OrderSenders
from gridring.simulation.chaos.plant_samples import PlantSample
from gridring.simulation.chaos.random_faults import HEALED_S, draw
from gridring.simulation.plant.scenario import Scenario
from gridring.simulation.runs.build_scenario import prepare
from gridring.simulation.runs.virtual_run import Simulation
from gridring.site.topology.buses import buses
from gridring.site.topology.fault_kinds import KINDS, PlantFault
from gridring.site.topology.load import Config, load

_HEAL_S = 120.0
_REFILL_S = 300.0
"""The extra time that a heat or gas bus needs to return to its normal level."""
_NO_CRASH = "No actor raises an error"
_OF_THE_TRACE = ("Rating", "Minimum down time", "Site limit")
"""The battery and grid connection rules that chaos checkers leave to the run's summary to check."""


class TrialSubject(NamedTuple):
    """The topology and options under test, as plain text that any worker process can load."""

    topology: str
    overrides: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    kinds: tuple[str, ...] = tuple(KINDS)


class Violation(NamedTuple):
    rule: str
    at_s: float
    what: str


class TrialResult(NamedTuple):
    seed: int
    faults: dict[int, PlantFault]
    """The injected faults, keyed by their 1-based position among all that the seed draws."""
    violation: Violation | None
    healed_in_s: float = 0.0
    """The time from the end of the last fault until the site had recovered."""


@cache
def loaded(subject: TrialSubject) -> tuple[Config, Scenario]:
    config = load(subject.topology, subject.overrides, subject.inputs)
    # Half of the scenarios then use the ideal plant, and half the typical one.
    if not config.states_realism:
        config = load(subject.topology, ["plant.realism=ideal", *subject.overrides], subject.inputs)
    if "order" in subject.kinds:
        config = scenarios.with_links(config)
    return config, prepare(config, 0, for_show=True)


def world_of(subject: TrialSubject, seed: int) -> tuple[Config, Scenario]:
    return scenarios.world(*loaded(subject), seed % scenarios.COUNT)


def _simulation(
    subject: TrialSubject, seed: int, faults: Sequence[PlantFault] = ()
) -> tuple[Config, Simulation]:
    config, scenario = world_of(subject, seed)
    return config, Simulation(config, scenario, seed, config.topology.timing.poll_s, faults=faults)


def _next_sample(simulation: Simulation, index: int) -> PlantSample:
    simulation.run_until(index * SAMPLE_S)
    actors = ((name, simulation.fleet.actor(name)) for name in simulation.fleet.actor_names)
    alarms = frozenset(name.partition(".")[0] for name, it in actors if it and it.alarms)
    return sample(simulation.plant, index * SAMPLE_S, alarms)


class ReferenceRun:
    """A scenario's fault-free run. Call it with an index to get a sample, simulated on demand."""

    def __init__(self, subject: TrialSubject, world: int) -> None:
        self._simulation = _simulation(subject, world)[1]
        self._samples: list[PlantSample] = []

    def __call__(self, index: int) -> PlantSample:
        while index >= len(samples := self._samples):
            samples.append(_next_sample(self._simulation, len(samples)))
        return samples[index]


reference_of = cache(ReferenceRun)


class TrialJudge:
    """Checks a trial against the safety rules. Call `see` on each sample until it has a result."""

    def __init__(self, observed: Observations, seed: int, faults: dict[int, PlantFault]) -> None:
        self.observed = observed
        self.verdict = partial(TrialResult, seed, faults)
        self._last_s = max((it.end_s for it in observed.faults), default=0.0)
        rests_s = [it.longest_hold_s for it in observed.topology.units.values()]
        self._limit_s = HEALED_S + _HEAL_S + 2 * max(rests_s, default=0)
        self._limit_s += max(it.reconnection_s for it in observed.topology.units.values())
        self._limit_s += _REFILL_S if buses(observed.topology) else 0.0

    def see(self, taken: PlantSample) -> TrialResult | None:
        observed, at_s = self.observed, taken.at_s
        observed.add(taken)
        for rule, check in RULES.items():
            for what in check(observed):
                return self.verdict(Violation(rule, round(at_s, 2), what))
        calm_s = at_s - scenarios.HALF_WAVE_S - 1 - self._last_s
        if calm_s >= 0 and observed.is_whole_second:
            if not (difference := unhealed(observed)):
                return self.verdict(None, math.floor(calm_s))
            if at_s >= self._limit_s:
                return self.verdict(Violation(HEALS, round(at_s, 2), difference))
        return None


def chosen(faults: Sequence[PlantFault], only: Sequence[int] | None) -> dict[int, PlantFault]:
    return {number: it for number, it in enumerate(faults, 1) if only is None or number in only}


def run(subject: TrialSubject, seed: int, only: Sequence[int] | None = None) -> TrialResult:
    """Run the seed's trial. If `only` is given, inject only the faults with those numbers."""
    return endure(subject, seed, chosen(draw(loaded(subject)[0], seed, subject.kinds), only))


def endure(subject: TrialSubject, seed: int, faults: dict[int, PlantFault]) -> TrialResult:
    config, simulation = _simulation(subject, seed, list(faults.values()))
    observed = Observations(
        config,
        list(faults.values()),
        reference_of(subject, seed % scenarios.COUNT),
        books=simulation.books,
    )
    judge, verdict = TrialJudge(observed, seed, faults), None
    OrderSenders(config, simulation.fleet, observed, simulation.plant.start_utc_s)
    try:
        while not verdict:
            verdict = judge.see(_next_sample(simulation, len(observed.samples)))
    except InputError:
        raise
    except Exception as error:  # A live site would restart the actor. Here it is a violation.
        what = f"{type(error).__name__}: {error}"
        return judge.verdict(Violation(_NO_CRASH, simulation.fleet.clock.now_s, what))
    judged_here = {*config.topology.stores, *config.topology.connections}
    for it in simulation.recorder.figures()["first_violations"]:
        is_ours = it["rule"] in _OF_THE_TRACE or it["unit"] not in judged_here
        if is_ours and not verdict.violation:
            found = Violation(
                "One order of authority", it["elapsed_s"], "{unit} {what}".format(**it)
            )
            verdict = judge.verdict(found)
    return verdict


def fewest(subject: TrialSubject, failed: TrialResult) -> TrialResult:
    """Return the result for the smallest subset of the trial's faults that breaks the same rule."""
    assert failed.violation
    for size in range(len(failed.faults)):
        for only in combinations(failed.faults, size):
            verdict = run(subject, failed.seed, only)
            if verdict.violation and verdict.violation.rule == failed.violation.rule:
                return verdict
    return failed
