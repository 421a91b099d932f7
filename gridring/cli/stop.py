from typing import Any

import click

from gridring.cli import options
from gridring.cli.orders import order, some_unit
from gridring.site.topology.load import load


@click.command("stop")
@click.argument("topology")
@some_unit
@click.option(
    "--no-wait", is_flag=True, help="Wait only for acknowledgement, not for a safe output."
)
@options.ordering
def command(topology: str, overrides: tuple[str, ...], **terms: Any) -> None:
    """Hold units at zero until they are resumed.

    The command succeeds once each unit's output is measured safe or is ramping down. Otherwise it
    names the units that are not, and the exit status is 1. The stop survives restarts, and an
    unreachable unit receives it when it reconnects.
    """
    order(load(topology, overrides), kind="stop", **terms)
