from collections.abc import Iterator
from urllib.parse import urlsplit

import click

from gridring.cli import options
from gridring.cli.output import out, print_json, table, warn
from gridring.core.errors import InputError
from gridring.core.messages.catalogue import TAGS
from gridring.reports.point_list import COLUMNS, point_list, point_rows
from gridring.simulation.runs.build_scenario import prepare
from gridring.site.assembly.autopilot import feeds_of
from gridring.site.computer_checks import inspect_files
from gridring.site.topology.actor_layout import driver
from gridring.site.topology.energy_prices import entries, is_spot
from gridring.site.topology.load import Config, load
from gridring.site.topology.schema import GridConnection


@click.command("check")
@click.argument("topology")
@click.option(
    "--node", metavar="NAME", help="Look only for this node's libraries and certificates."
)
@click.option("--points", is_flag=True, help="Print the points of the operator links, as CSV.")
@options.overrides
@options.as_json
def command(
    topology: str, node: str | None, points: bool, overrides: tuple[str, ...], as_json: bool
) -> None:
    """Validate a topology; show its nodes, actors and connections."""
    config = load(topology, overrides)
    if points:
        _print_points(config, as_json)
        return
    if node is not None:
        config.check_node(node)
    layout, warnings = config.layout, [*config.code_warnings(), *prepare(config, seed=0).warnings]
    warnings += inspect_files(config, node)
    config.check_safety()
    config.check_keys()
    config.check_tokens(node)
    devices: dict[str, str] = {}
    for name, device in config.devices.items():
        label = "BMS" if device.role == "bms" else "standby"
        before = f"{devices[driver(name)]}; {label} " if driver(name) in devices else ""
        devices[driver(name)] = f"{before}{device.address}, unit {device.unit_id}"
    for place in layout.actors:
        if place.process != place.name and place.process in devices:
            devices[place.name] += f" (one connection, in one process with {place.process})"
    devices |= {name: f"serves on {address}" for name, address in layout.servers.items()}
    for name, link in config.links.items():
        dialled = f"dials {', '.join(link.table.dials)}"
        devices[name] = f"{link.table.protocol}, {devices.get(name, dialled)}"
    routes = [it._replace(messages=_tags(it.messages)) for it in layout.links]
    if as_json:
        print_json(
            {
                "site": config.name,
                "nodes": [{"name": name, "address": at} for name, at in layout.nodes.items()],
                "actors": [place._asdict() for place in layout.actors],
                "links": [route._asdict() for route in routes],
                "servers": layout.servers,
                "warnings": warnings,
            }
        )
        return
    actors = [(a.name, a.node, a.address, devices.get(a.name, "")) for a in layout.actors]
    links = [(it.source, it.target, ", ".join(it.messages)) for it in routes]
    for part in (
        table(("node", "listens on"), layout.nodes.items()),
        table(("actor", "node", "listens on", "device"), actors),
        table(("from", "to", "messages"), links),
    ):
        out.print(part)
        out.print()
    if tariff := list(_tariff_rows(config.topology.grid)):
        out.print(table(("tariff", "price", "when"), tariff))
        out.print()
    if config.autopilot and (feeds := list(_feed_rows(config))):
        out.print(table(("the autopilot's", "kind", "where"), feeds))
        out.print()
    warn(warnings)
    click.echo(f"{config.name} is valid{', with warnings' if warnings else ''}.")


def _tariff_rows(grid: GridConnection | None) -> Iterator[tuple[str, str, str]]:
    if not grid:
        return
    for what, prices in (("a kWh bought", grid.buy_per_kwh), ("a kWh sold", grid.sell_per_kwh)):
        for it in (each := entries(prices) if prices else ()):
            price = "spot + " * is_spot(prices) + f"{it.per_kwh:g}"
            yield what, price, it.when if each[1:] else "always"
    if charge := grid.demand_charge:
        mean = f"the highest mean of {charge.interval_s // 60} min in each {charge.period}"
        yield "a kW of peak", f"{charge.per_kw:g}", mean


def _feed_rows(config: Config) -> Iterator[tuple[str, str, str]]:
    """Yield each feed and the folder of bids. A URL is left out, as it may hold a token."""
    for name, source in feeds_of(config).items():
        feed = source.feed
        usual = f"{name}, in the node's state folder" * (feed.kind == "folder")
        host = urlsplit(feed.url or "").hostname
        yield name, feed.kind, feed.folder or feed.file or feed.zone or host or usual
    if config.autopilot and config.topology.merchants:
        yield "bids", "folder", config.autopilot.bids or "bids, in the node's state folder"


def _print_points(config: Config, as_json: bool) -> None:
    if not config.links:
        cure = "Add one, such as [units.NAME.links.dso]"
        raise InputError(f"{config.path}: has no link to an operator, so no points. {cure}.")
    if as_json:
        print_json([dict(zip(COLUMNS, row, strict=True)) for row in point_rows(config)])
    else:
        click.echo(point_list(config), nl=False)


def _tags(messages: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(TAGS[name] for name in messages))
