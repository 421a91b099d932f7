from typing import Any

import click

from gridring.cli import options
from gridring.cli.orders import order
from gridring.core.errors import InputError, suggest
from gridring.site.topology.load import load


@click.command("charge")
@click.argument("topology")
@click.argument("charger")
@click.option("--end", is_flag=True, help="End the charger's session instead.")
@click.option(
    "--unit", metavar="NAME", help="The parking area, if two have a charger of that name."
)
@options.ordering
def command(
    topology: str,
    charger: str,
    end: bool,
    unit: str | None,
    overrides: tuple[str, ...],
    **terms: Any,
) -> None:
    """Start a charging session remotely, with no RFID card.

    CHARGER is the charger's id, or ID/2 for the second of several connectors. The exit status is 1
    unless the charger accepts.
    """
    config = load(topology, overrides)
    points = {name: it for name, it in config.directory().points.items() if unit in (None, name)}
    if not points:
        what = f'--unit "{unit}" is not a parking area' if unit else "has no parking area"
        raise InputError(f"{config.path}: {what}. Name one that has chargers.")
    areas = [name for name, it in points.items() if charger in it]
    if not areas:
        cure = suggest(charger, [point for it in points.values() for point in it])
        raise InputError(f'{config.path}: "{charger}" is not a charging point. {cure}')
    if areas[1:]:
        raise InputError(f"{config.path}: {charger} is in {' and '.join(areas)}. Add --unit.")
    order(config, kind="end" if end else "start", unit=areas[0], charger=charger, **terms)
