"""A round of dispatch against the size of the fleet, in virtual time."""

import time
from collections.abc import Iterator
from statistics import median
from timeit import repeat

from benchmarks import Result
from gridring.core.messages.fleet import Token
from gridring.hosts.live import wire_format
from gridring.simulation.runs.build_scenario import prepare
from gridring.simulation.runs.virtual_run import Simulation
from gridring.site.topology.load import load

_SETTLED_S, _SECONDS = 12, 9


def measure() -> Iterator[Result]:
    yield _rounds("central", _fleets("central"))
    rings = _fleets("ring")
    yield _rounds("ring", rings)
    (few_ms, few_kb), (many_ms, many_kb) = map(_token, rings)
    figures = f"{many_ms:.2f} ms, {many_kb:.0f} kB", f"100 units, {few_ms:.2f} ms, {few_kb:.1f} kB"
    yield Result("decoding and encoding a token of 1,000", *figures, many_ms / few_ms, 12)


def _rounds(kind: str, fleets: list[Simulation]) -> Result:
    seconds = [[_round(fleet) for fleet in fleets] for _ in range(_SECONDS)]
    (few_ms, few), (many_ms, many) = (
        map(median, zip(*costs, strict=True)) for costs in zip(*seconds, strict=True)
    )
    return Result(
        f"a round of 1,000 units, {kind}",
        f"{many_ms:.0f} ms, {many:,.0f} messages",
        f"100 units, {few_ms:.1f} ms, {few:,.0f}",
        many_ms / few_ms,
        12,
    )


def _fleets(kind: str) -> list[Simulation]:
    return [_fleet(f"vpp-{kind}-optimal", count) for count in (100, 1000)]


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


def _token(ring: Simulation) -> tuple[float, float]:
    """The milliseconds and kB of a full token on the wire, which virtual time does without."""
    fleet, tokens = ring.fleet, []
    deliver = fleet._deliver

    def overhear(sender, to, message) -> None:
        if isinstance(message, Token):
            tokens.append(message)
        deliver(sender, to, message)

    fleet._deliver = overhear
    ring.run_until(fleet.clock.now_s + 0.2)
    data = wire_format.encode("peer", max(tokens, key=lambda token: len(token.bids)))
    times_s = repeat(lambda: wire_format.encode(*wire_format.decode(data)), number=10, repeat=21)
    return 100 * median(times_s), len(data) / 1000
