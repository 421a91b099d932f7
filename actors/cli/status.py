from typing import Any

import click
from rich.text import Text

from actors.cli import options
from actors.cli.output import number, out, print_json, table
from actors.config.load import load
from actors.studies.health import survey


@click.command("status")
@click.argument("topology")
@options.overrides
@options.as_json
def command(topology: str, overrides: tuple[str, ...], as_json: bool) -> None:
    """Show every actor's health and every unit's output.

    The exit status is 1 if any actor is down.
    """
    health = survey(load(topology, overrides))
    if as_json:
        print_json(health)
    else:
        _show(health)
    if not all(actor["up"] for actor in health["actors"]):
        raise SystemExit(1)


def _show(health: dict[str, Any]) -> None:
    actors = (
        (
            actor["name"],
            actor["node"],
            Text("up", "green") if actor["up"] else Text("down", "bold red"),
            str(actor["pid"] or "-"),
            str(actor["restarts"]),
        )
        for actor in health["actors"]
    )
    units = (
        (
            name,
            number(unit["power_kw"], 1),
            number(unit["frequency_hz"], 3),
            number(unit["soc_pct"], 2),
            f"{unit['authority']}: {unit['reason']}" if unit["authority"] else "-",
        )
        for name, unit in health["units"].items()
    )
    out.print(table(("actor", "node", "state", "pid", "restarts"), actors))
    out.print()
    out.print(table(("unit", "kW", "Hz", "SoC %", "ruled by"), units))
    troubles = [f"{node['name']}: {node['trouble']}" for node in health["nodes"] if not node["up"]]
    troubles += [
        f"{actor['name']}: {alarm}" for actor in health["actors"] for alarm in actor["alarms"]
    ]
    if troubles:
        click.echo("\n" + "\n".join(troubles))
