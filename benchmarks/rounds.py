"""A round of dispatch against the size of the fleet, in virtual time."""

import time
from collections.abc import Iterator
from statistics import median

from actors.config.load import load
from actors.studies.scenario import prepare
from actors.studies.simulation import Simulation
from benchmarks import Result

_SETTLED_S, _SECONDS = 12, 9


def measure() -> Iterator[Result]:
    for kind in ("central", "ring"):
        fleets = [_fleet(f"vpp-{kind}-optimal", count) for count in (100, 1000)]
        seconds = [[_round(fleet) for fleet in fleets] for _ in range(_SECONDS)]
        (few_ms, few), (many_ms, many) = (
            map(median, zip(*costs, strict=True)) for costs in zip(*seconds, strict=True)
        )
        yield Result(
            f"a round of 1,000 units, {kind}",
            f"{many_ms:.0f} ms, {many:,.0f} messages",
            f"100 units, {few_ms:.1f} ms, {few:,.0f}",
            many_ms / few_ms,
            12,
        )


def _fleet(name: str, count: int) -> Simulation:
    """One load never rests, so each round has a new plan to make."""
    ramp = "plant.loads.load1={demand_kw=[[0, 20], [30, 24]], linear=true}"
    config = load(name, [f"units.dg.count={count}", f"plant.loads.load.count={count}", ramp])
    (simulation := Simulation(config, prepare(config, 0))).run_until(_SETTLED_S)
    return simulation


def _round(simulation: Simulation) -> tuple[float, float]:
    """Milliseconds and messages, as the mean of a second's ten."""
    fleet, sent, began_s = simulation.fleet, simulation.fleet.network.sent, time.process_time()
    simulation.run_until(fleet.clock.now_s + 1)
    return 100 * (time.process_time() - began_s), (fleet.network.sent - sent) / 10
