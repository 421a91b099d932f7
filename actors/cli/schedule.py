import time
from pathlib import Path

import click

from actors.cli import options
from actors.cli.output import print_answers
from actors.config.load import load
from actors.messages import Schedule
from actors.series.options import Options
from actors.studies.ordering import give
from actors.studies.schedules import read_schedule


@click.command("schedule")
@click.argument("topology")
@click.argument("plan", type=Path)
@options.wait
@options.overrides
@options.as_json
def command(
    topology: str, plan: Path, wait_s: float, overrides: tuple[str, ...], as_json: bool
) -> None:
    """Hand a new plan to a running fleet.

    PLAN is a plan.csv. It replaces earlier plans for the time that it covers. The exit status is 1
    if any coordinator did not take it.
    """
    config = load(topology, overrides)
    parts = read_schedule(config.topology, Options(file=str(plan)), time.time()).parts
    coordinators = [place.name for place in config.layout.actors if place.kind == "coordinator"]
    answers = give(config, coordinators, lambda name, at_s: Schedule(name, at_s, parts), wait_s)
    print_answers(answers, as_json)
