import click

from gridring.cli import options
from gridring.cli.output import print_json, tell
from gridring.core.errors import InputError, printable, suggest
from gridring.hosts.live.client.health import survey
from gridring.hosts.live.client.problems import unready
from gridring.site.discovery import running
from gridring.site.topology.load import load


@click.command("ready")
@click.argument("topology")
@click.option("--unit", metavar="NAME", help="Check only this unit.")
@options.demo
@options.overrides
@options.as_json
def command(
    topology: str, unit: str | None, demo: bool, overrides: tuple[str, ...], as_json: bool
) -> None:
    """Say whether every unit can deliver, and if not, why.

    The exit status is 1 if any unit is stopped, has no data, or has a critical alarm.
    """
    config = load(topology, overrides)
    if unit is not None and unit not in (units := config.topology.units):
        raise InputError(f'{config.path}: --unit "{unit}" is not a unit. {suggest(unit, units)}')
    directory = running(config, demo=demo, tell=tell)
    found = unready(survey(directory))
    found = {name: why for name, why in found.items() if unit in (None, name)}
    if as_json:
        print_json({"ready": not found, "unready": found} | directory.label)
    else:
        lines = [printable(f"{name} is not ready: {why}") for name, why in found.items()]
        click.echo("\n".join(lines) or f"{unit or 'Every unit'} is ready.")
    if found:
        raise SystemExit(1)
