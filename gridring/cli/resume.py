from typing import Any

import click

from gridring.cli import options
from gridring.cli.orders import order, some_unit
from gridring.site.topology.load import load


@click.command("resume")
@click.argument("topology")
@some_unit
@options.ordering
def command(topology: str, overrides: tuple[str, ...], **terms: Any) -> None:
    """Let stopped units run again.

    The exit status is 1 if any unit did not acknowledge.
    """
    order(load(topology, overrides), kind="resume", **terms)
