import time
from pathlib import Path
from typing import Any

import click
from msgspec import structs

from gridring.cli import options
from gridring.cli.output import print_outcome, tell, warn
from gridring.core.errors import InputError
from gridring.core.messages.orders import PlanOrder, PlanPrices, Refusal
from gridring.data.inputs.awards import has_products
from gridring.data.series.options import InputFile, ReadOptions
from gridring.hosts.access.site_directory import OrderOutcome, SiteDirectory
from gridring.hosts.live.client.send_awards import hand_over, hand_over_prices, hand_to_meters
from gridring.hosts.live.client.send_orders import give, outcome_of
from gridring.hosts.live.query import ask
from gridring.site.discovery import running
from gridring.site.keys import user
from gridring.site.plan_input import read_schedule
from gridring.site.price_input import read_prices
from gridring.site.topology.actor_layout import billing_meters, masters
from gridring.site.topology.buses import least_load_kw
from gridring.site.topology.load import Config, load
from gridring.site.topology.sellers import sellers_of


@click.command("schedule")
@click.argument("topology")
@click.argument("plan", metavar="[FILE]", type=Path, required=False)
@click.option("--prices", type=Path, metavar="FILE", help="Spot prices for the site's tariff.")
@click.option("--column", metavar="NAME", help="The column of --prices that has the price.")
@click.option(
    "--per",
    type=click.Choice(["MWh", "kWh", "ct/kWh"]),
    help="What --prices are for, if its heading does not say.",
)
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
    plan: Path | None,
    prices: Path | None,
    caller: str | None,
    wait_s: float,
    demo: bool,
    overrides: tuple[str, ...],
    as_json: bool,
    force: bool,
    **told: Any,
) -> None:
    """Send market awards, a new plan or spot prices to a running site.

    FILE is a plan.csv from gridring plan, or awards with the columns start, end, unit, product,
    power_kw and price. New awards replace earlier ones for the same product and time. The exit
    status is 1 if any unit, coordinator or ring peer did not accept the file.
    """
    config = load(topology, overrides)
    if not (path := plan or prices) or (plan and prices):
        raise InputError("Give either a FILE of awards or a plan, or --prices FILE.")
    input_file, site = InputFile(path, ReadOptions(**told), options.flag), config.topology
    book = read_prices(config, input_file) if prices else ()
    directory = running(config, caller, to_order=True, demo=demo, tell=tell)
    by = directory.caller or user()
    if prices:
        meters, zone = billing_meters(site), site.site.zone
        outcome = hand_over_prices(input_file, book, meters, zone, directory, by, wait_s)
    elif path.suffix == ".toml" or (
        (site.planned or site.is_priced) and not has_products(input_file)
    ):
        outcome = _give_plan(config, directory, input_file, by, wait_s)
    else:
        outcome = hand_over(
            input_file,
            config.stated_zone,
            sellers_of(site),
            directory,
            by,
            wait_s,
            least_load_kw=least_load_kw(site),
            force=force,
        )
    warn(f"{path}: {note}" for note in input_file.notes)
    print_outcome(outcome, as_json, directory)


def _give_plan(
    config: Config, directory: SiteDirectory, input_file: InputFile, by: str, wait_s: float
) -> OrderOutcome:
    told = structs.replace(input_file.options, file=str(input_file.path))
    scheduled = read_schedule(config, told, time.time())
    topology, parts = config.topology, scheduled.parts
    keepers = {it: parts for name in topology.planned for it in masters(topology, name)}
    if topology.is_priced:
        keepers = {topology.head(name): {name: part} for name, part in parts.items()}
    if not (keepers or scheduled.peaks):
        raise input_file.error("the topology has no battery or demand charge that it could guide.")
    answers = give(
        directory,
        keepers,
        lambda order_id, name, node: PlanOrder(order_id, node.taken_at_s, keepers[name], by=by),
        wait_s,
    )
    if scheduled.peaks and not any(it.code is Refusal.ALREADY_OVER for it in answers.values()):
        answers |= hand_to_meters(scheduled.peaks, billing_meters(topology), directory, by, wait_s)
    taken = (name for name, it in answers.items() if not it.refusal or it.code is Refusal.UNSAVED)
    nodes = {directory.actors[name].node for name in taken}
    for text in scheduled.texts if nodes else ():
        if not ask(directory, dict.fromkeys(nodes, PlanPrices(text)), wait_s):
            warn(["no node took the plan's prices for the history. Give the plan again"])
            break
    return outcome_of(answers)
