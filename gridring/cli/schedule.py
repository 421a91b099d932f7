import time
from pathlib import Path
from typing import Any

import click
from msgspec import structs

from gridring.cli import options
from gridring.cli.output import print_outcome, tell, warn
from gridring.core.messages.orders import PlanOrder, PlanPrices, Refusal
from gridring.data.inputs.awards import has_products
from gridring.data.series.options import InputFile, ReadOptions
from gridring.hosts.access.site_directory import OrderOutcome, SiteDirectory
from gridring.hosts.live.client.send_awards import hand_over
from gridring.hosts.live.client.send_orders import give, outcome_of
from gridring.hosts.live.query import ask
from gridring.site.discovery import running
from gridring.site.keys import user
from gridring.site.plan_input import read_schedule
from gridring.site.topology.actor_layout import masters
from gridring.site.topology.load import Config, load
from gridring.site.topology.sellers import sellers_of


@click.command("schedule")
@click.argument("topology")
@click.argument("plan", metavar="FILE", type=Path)
@options.force("awards that their unit cannot deliver")
@options.caller
@options.wait
@options.reading_text
@options.reading_dates
@options.demo
@options.overrides
@options.as_json
def command(
    topology: str,
    plan: Path,
    caller: str | None,
    wait_s: float,
    demo: bool,
    overrides: tuple[str, ...],
    as_json: bool,
    force: bool,
    **told: Any,
) -> None:
    """Send market awards, or a new plan, to a running site.

    FILE is a plan.csv from gridring plan, or awards with the columns start, end, unit, product,
    power_kw and price. New awards replace earlier ones for the same product and time. The exit
    status is 1 if any unit, coordinator or ring peer did not accept the file.
    """
    config = load(topology, overrides)
    input_file = InputFile(plan, ReadOptions(**told), options.flag)
    directory = running(config, caller, to_order=True, demo=demo, tell=tell)
    by = directory.caller or user()
    if plan.suffix == ".toml" or (config.topology.planned and not has_products(input_file)):
        outcome = _give_plan(config, directory, input_file, by, wait_s)
    else:
        zone, sellers = config.stated_zone, sellers_of(config.topology)
        outcome = hand_over(input_file, zone, sellers, directory, by, wait_s, force=force)
        warn(f"{plan}: {note}" for note in input_file.notes)
    print_outcome(outcome, as_json, directory)


def _give_plan(
    config: Config, directory: SiteDirectory, input_file: InputFile, by: str, wait_s: float
) -> OrderOutcome:
    told = structs.replace(input_file.options, file=str(input_file.path))
    scheduled = read_schedule(config, told, time.time())
    each = (masters(config.topology, name) for name in config.topology.planned)
    keepers = list(dict.fromkeys(name for names in each for name in names))
    answers = give(
        directory,
        keepers,
        lambda name, _, node: PlanOrder(name, node.taken_at_s, scheduled.parts, by=by),
        wait_s,
    )
    taken = (name for name, it in answers.items() if not it.refusal or it.code is Refusal.UNSAVED)
    nodes = {directory.actors[name].node for name in taken}
    for text in scheduled.texts if nodes else ():
        if not ask(directory, dict.fromkeys(nodes, PlanPrices(text)), wait_s):
            warn(["no node took the plan's prices for the history. Give the plan again"])
            break
    return outcome_of(answers)
