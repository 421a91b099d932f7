"""Sends the orders of `dispatch`, `stop`, `resume`, `reset` and `charge` to a running site."""

import asyncio
from contextlib import suppress
from pathlib import Path
from typing import Any

import click
from msgspec import structs

from gridring.cli.output import print_outcome, tell
from gridring.core.errors import InputError, suggest
from gridring.hosts.access.site_directory import SiteDirectory
from gridring.hosts.live.client.send_orders import LONGEST_NOTE, OrderRequest, carry_out
from gridring.hosts.live.node.held_stops import HeldStops, kept_file
from gridring.hosts.live.node.lock import claim
from gridring.site.discovery import demos_of, running, with_key
from gridring.site.keys import user
from gridring.site.state_paths import node_folder
from gridring.site.topology.load import Config

_DEMO_WAIT_S = 2.0

some_unit = click.option("--unit", metavar="NAME", help="Only this unit. By default, every unit.")


def order(
    config: Config,
    *,
    wait_s: float,
    state_dir: Path | None,
    as_json: bool,
    note: str,
    caller: str | None,
    demo: bool,
    **terms: Any,
) -> None:
    directory = running(config, caller, to_order=True, demo=demo, tell=tell, state_dir=state_dir)
    request = OrderRequest(note=note.encode(errors="replace").decode(), **terms)
    if request.unit is not None and request.unit not in directory.heads:
        cure = suggest(request.unit, directory.heads)
        raise InputError(f'{config.path}: --unit "{request.unit}" is not a unit. {cure}')
    if len(note) > LONGEST_NOTE:
        raise InputError(f"--note has more than {LONGEST_NOTE} characters. Shorten it.")
    outcome = carry_out(directory, request, directory.caller or user(), wait_s)
    is_keyless = not (directory.keys or directory.is_demo)
    if is_keyless and config.keys_in_use and all(outcome.refusals.values()):
        # Retry with the keys that the site's first run has just made.
        directory = running(config, caller, to_order=True, state_dir=state_dir)
        outcome = carry_out(directory, request, directory.caller or user(), wait_s)
    if outcome.unsent and not directory.is_demo:
        left = asyncio.run(_save_stops(config, directory, state_dir, outcome.unsent))
        outcome = structs.replace(
            outcome, keepers=outcome.keepers + left * (request.kind == "stop")
        )
    if request.kind == "stop" and outcome.unsent and not outcome.keepers:
        click.echo("No node could hold the stop. Give it again.", err=True)
    if request.kind == "stop":
        for other in demos_of(config):
            if other.nodes != directory.nodes or not directory.is_demo:
                _stop_demo(config, other, request, caller)
    print_outcome(outcome, as_json, directory)


def _stop_demo(config: Config, demo: SiteDirectory, stop: OrderRequest, caller: str | None) -> None:
    with suppress(InputError):
        demo = with_key(config, demo, caller, to_order=True)
        outcome = carry_out(demo, structs.replace(stop, no_wait=True), user(), _DEMO_WAIT_S)
        if taken := [unit for unit, why in outcome.refusals.items() if not why]:
            tell(f"A demo took the stop too, for its simulated {', '.join(taken)}.")


async def _save_stops(
    config: Config, directory: SiteDirectory, state_dir: Path | None, stops: dict[str, bytes]
) -> list[str]:
    """Save undelivered stop orders in the state folder of each local node that is down, for
    delivery when it restarts. Return those nodes' names."""
    keepers = []
    for node in directory.nodes:
        folder = node_folder(config, state_dir, node)
        if folder.is_dir() and (any(stops.values()) or kept_file(folder, node).exists()):
            with suppress(InputError), claim(folder):
                saved: asyncio.Future[str | None] = asyncio.Future()
                HeldStops(kept_file(folder, node), directory).keep(stops, saved.set_result)
                if await saved is None:
                    keepers.append(node)
    return keepers
