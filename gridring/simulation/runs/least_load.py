"""Finds how much load a run's site has, which an upward reserve can displace without export."""

from collections.abc import Iterator

from gridring.simulation.plant.scenario import Scenario
from gridring.site.topology.buses import electric_loads
from gridring.site.topology.load import Config

_LOAD_SAMPLES = 40_000


def least_load_kw(scenario: Scenario, config: Config, from_utc_s: float, to_utc_s: float) -> float:
    """Return the least that the site's own loads draw in a span, which a reserve may displace."""
    topology = config.topology
    if topology.grid and topology.grid.least_load_kw is not None:
        return topology.grid.least_load_kw
    loads = [scenario.loads[name] for name in electric_loads(topology)]
    first_s, end_s = (max(0, int(it) - scenario.start_utc_s) for it in (from_utc_s, to_utc_s))
    times_s = range(first_s, max(end_s, first_s + 1), max(60, (end_s - first_s) // _LOAD_SAMPLES))
    return max(0.0, min(sum(it.demand_kw(at_s) for it in loads) for at_s in times_s))


def lacking_load(scenario: Scenario, config: Config) -> Iterator[str]:
    """Yield a warning if a recorded load is at times too low for the daily awards."""
    topology, start_s = config.topology, scenario.start_utc_s
    limit_kw = topology.grid.export_limit_kw if topology.grid else None
    awarded_kw = sum(up_kw for up_kw, _ in topology.reserves_kw().values())
    if limit_kw is not None and awarded_kw > limit_kw and config.has_recorded_load:
        least_kw = least_load_kw(scenario, config, start_s, start_s + (scenario.length_s or 0))
        if awarded_kw > limit_kw + least_kw:
            yield (
                f"the load falls to {least_kw:,.0f} kW and the site may export {limit_kw:g}, which "
                f"is less than the {awarded_kw:g} kW that are awarded, so a service may be cut"
            )
