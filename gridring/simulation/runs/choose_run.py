"""Chooses between a full run of a site's actors and a fast run, for `simulate` and `sweep`."""

from gridring.simulation.plant.scenario import Scenario
from gridring.simulation.runs.dated_inputs import require_prices
from gridring.simulation.runs.fast.coverage import checked_step_s
from gridring.simulation.runs.fast.run import FastRun
from gridring.simulation.runs.virtual_run import Simulation
from gridring.site.topology.load import Config


def run_of(
    config: Config, scenario: Scenario, step_s: float | None, *, fast: bool
) -> Simulation | FastRun:
    require_prices(config)
    if fast:
        return FastRun(config, scenario, checked_step_s(step_s))
    return Simulation(config, scenario, scenario.seed, step_s, is_left_alone=True)
