from typing import Any

import click

from gridring.cli import options
from gridring.cli.orders import order, some_unit
from gridring.site.topology.load import load


@click.command("stop")
@click.argument("topology")
@some_unit
@click.option("--no-wait", is_flag=True, help="Ask only that each unit has taken the stop.")
@options.ordering
def command(topology: str, overrides: tuple[str, ...], **terms: Any) -> None:
    """Hold units at zero until they are resumed.

    It succeeds once each unit's output is measured safe, or is falling on its ramp. Any other unit
    is named, and the exit status is 1. The stop outlives every restart, and a unit that is cut off
    gets it when it returns.
    """
    order(load(topology, overrides), kind="stop", **terms)
