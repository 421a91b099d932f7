from typing import Any

import click

from gridring.cli import options
from gridring.cli.orders import order
from gridring.data.history.time_spans import instant
from gridring.hosts.live.client.send_orders import NO_START
from gridring.site.topology.load import load


@click.command("dispatch")
@click.argument("topology")
@click.option("--unit", required=True, metavar="NAME", help="The unit to order.")
@click.option(
    "--power-kw", type=options.Number(-1e9, 1e9), metavar="P", help="Positive is into the grid."
)
@click.option(
    "--start",
    metavar="T",
    help="The start in site time, such as 2026-03-01T16:00. By default, now.",
)
@click.option(
    "--for-s",
    type=options.Number(0, 1e8, min_open=True),
    default=3600,
    show_default=True,
    metavar="S",
    help="How long the order lasts.",
)
@click.option("--cancel", is_flag=True, help="End operators' orders, present and pending.")
@options.force("an order that leaves too little power for an award")
@options.ordering
def command(
    topology: str, start: str | None, cancel: bool, overrides: tuple[str, ...], **terms: Any
) -> None:
    """Order a unit to deliver a given power for a given time.

    The order replaces the unit's schedule, and a battery adds its frequency response on top. While
    it lasts, it overrides all earlier orders, including the EMS's. The exit status is 1 if the unit
    did not acknowledge.
    """
    if cancel == (terms["power_kw"] is not None):
        raise click.UsageError("Give either --power-kw or --cancel.")
    if cancel and start:
        raise click.UsageError(f"--start: {NO_START.format('cancel')}.")
    config = load(topology, overrides)
    start_utc_s = instant("--start", start, config.topology.site.zone) if start else None
    order(config, kind="cancel" if cancel else "dispatch", start_utc_s=start_utc_s, **terms)
