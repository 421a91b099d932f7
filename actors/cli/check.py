import click

from actors.cli import options
from actors.cli.output import out, print_json, table, warn
from actors.config.layout import driver
from actors.config.load import load
from actors.studies.scenario import prepare


@click.command("check")
@click.argument("topology")
@options.overrides
@options.as_json
def command(topology: str, overrides: tuple[str, ...], as_json: bool) -> None:
    """Validate a topology; show its nodes, actors and links."""
    config = load(topology, overrides)
    layout, warnings = config.layout, [*config.code_warnings(), *prepare(config, seed=0).warnings]
    config.check_keys()
    devices: dict[str, str] = {}
    for name, device in config.devices.items():
        label = "BMS" if device.role == "bms" else "standby"
        before = f"{devices[driver(name)]}; {label} " if driver(name) in devices else ""
        devices[driver(name)] = f"{before}{device.address}, unit {device.unit_id}"
    for place in layout.actors:
        if place.process != place.name and place.process in devices:
            devices[place.name] += f" (one connection, in one process with {place.process})"
    devices |= {name: f"serves on {address}" for name, address in layout.servers.items()}
    if as_json:
        print_json(
            {
                "site": config.name,
                "nodes": [{"name": name, "address": at} for name, at in layout.nodes.items()],
                "actors": [place._asdict() for place in layout.actors],
                "links": [link._asdict() for link in layout.links],
                "servers": layout.servers,
                "warnings": warnings,
            }
        )
        return
    actors = [(a.name, a.node, a.address, devices.get(a.name, "")) for a in layout.actors]
    links = [(link.source, link.target, ", ".join(link.messages)) for link in layout.links]
    for part in (
        table(("node", "listens on"), layout.nodes.items()),
        table(("actor", "node", "listens on", "device"), actors),
        table(("from", "to", "messages"), links),
    ):
        out.print(part)
        out.print()
    warn(warnings)
    click.echo(f"{config.name} is valid{', with warnings' if warnings else ''}.")
