from typing import Any

import click

from actors.cli import options
from actors.cli.orders import order, some_unit
from actors.config.load import load


@click.command("stop")
@click.argument("topology")
@some_unit
@options.ordering
def command(topology: str, overrides: tuple[str, ...], **terms: Any) -> None:
    """Hold units at zero until they are resumed.

    The stop outlives every restart. A unit that is cut off gets it when it returns, and the exit
    status is then 1.
    """
    order(load(topology, overrides), kind="stop", **terms)
