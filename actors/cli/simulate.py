from pathlib import Path

import click

from actors.cli import options
from actors.cli.outcome import conclude
from actors.cli.output import progress, warn
from actors.config.load import load
from actors.studies.scenario import prepare
from actors.studies.simulation import Simulation

_STRETCH_S = 600


@click.command("simulate")
@click.argument("topology")
@options.out("trace.csv, summary.json and report.html")
@options.duration
@options.seed
@click.option(
    "--step",
    "step_s",
    type=options.Number(0.005, 60),
    metavar="S",
    help="Poll this often. By default, as often as the input changes.",
)
@options.inputs
@options.overrides
@options.as_json
def command(
    topology: str,
    out: Path,
    duration_s: int | None,
    seed: int,
    step_s: float | None,
    inputs: tuple[str, ...],
    overrides: tuple[str, ...],
    as_json: bool,
) -> None:
    """Run a site in virtual time, and write a report.

    It runs for as long as its input, or with none for the topology's plant.duration_s.
    """
    config = load(topology, overrides, inputs)
    scenario = prepare(config, seed)
    duration_s = scenario.limit(duration_s) or config.topology.plant.duration_s
    warn(scenario.warnings)
    simulation = Simulation(config, scenario, seed, step_s)
    with simulation.recorder.writing(out, live=False):
        stretch_s = max(1, _STRETCH_S // len(config.topology.units))
        for end_s in progress(range(stretch_s, duration_s + stretch_s, stretch_s), "Simulating"):
            simulation.run_until(min(end_s, duration_s))
    conclude(simulation.recorder, out, as_json)
