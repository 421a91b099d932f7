from typing import Any

import click

from gridring.cli import options
from gridring.cli.orders import order, some_unit
from gridring.site.topology.load import load


@click.command("reset")
@click.argument("topology")
@some_unit
@options.ordering
def command(topology: str, overrides: tuple[str, ...], **terms: Any) -> None:
    """Clear device faults, and let the devices start again.

    A device with no fault is left alone. Stop orders and local control stay in force. Name the unit
    with --unit if its device was switched off by hand, or if a reset may interrupt its loads. The
    exit status is 1 if any device still shows a fault.
    """
    order(load(topology, overrides), kind="reset", **terms)
