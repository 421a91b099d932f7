import time
from pathlib import Path

import click

from actors.access.directory import Outcome
from actors.cli import options
from actors.cli.orders import operator
from actors.cli.output import print_outcome
from actors.config.layout import masters
from actors.config.load import load
from actors.messages import Schedule
from actors.runtime.live.ordering import give
from actors.series.options import Options
from actors.site.finding import running
from actors.site.schedules import read_schedule


@click.command("schedule")
@click.argument("topology")
@click.argument("plan", type=Path)
@options.caller
@options.wait
@options.overrides
@options.as_json
def command(
    topology: str,
    plan: Path,
    caller: str | None,
    wait_s: float,
    overrides: tuple[str, ...],
    as_json: bool,
) -> None:
    """Hand a new plan to a running fleet.

    PLAN is a plan.csv. It replaces earlier plans for the time that it covers. The exit status is 1
    if any coordinator or ring peer did not take it.
    """
    config = load(topology, overrides)
    parts = read_schedule(config.topology, Options(file=str(plan)), time.time()).parts
    each = (masters(config.topology, name) for name in config.topology.planned)
    keepers = list(dict.fromkeys(name for names in each for name in names))
    by = operator()
    refusals = give(
        running(config, caller, to_order=True),
        keepers,
        lambda name, node: Schedule(name, node.taken_at_s, parts, by=by),
        wait_s,
    )
    print_outcome(Outcome(refusals), as_json)
