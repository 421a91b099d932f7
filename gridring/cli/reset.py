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

    A device with no fault is left alone. Stops and local control stay in force. A device that was
    switched off by hand, or whose reset may cut loads, needs --unit. The exit status is 1 if any
    device still shows a fault.
    """
    order(load(topology, overrides), kind="reset", **terms)
