import asyncio
import logging
from pathlib import Path

import click
import zmq

from actors.access.keyring import CONSOLE, read_keyring, read_secret, secret_file
from actors.cli import options
from actors.cli.foreground import start_logging, until_stopped
from actors.cli.places import node_folder
from actors.config.load import load
from actors.errors import InputError, suggest
from actors.history.schema import FILE_NAME
from actors.runtime.live.claim import claim
from actors.runtime.live.supervisor import Supervisor
from actors.runtime.live.systemd import Notifier
from actors.site.assembly import assemble
from actors.site.observers import observers
from actors.site.schedules import own_plan

log = logging.getLogger(__name__)


@click.command("run")
@click.argument("topology")
@click.option("--node", metavar="NAME", help="Which node this is. A site of one needs no name.")
@click.option("--shadow", is_flag=True, help="Read the devices and decide, but write nothing.")
@options.state_dir
@options.overrides
def command(
    topology: str,
    node: str | None,
    shadow: bool,
    state_dir: Path | None,
    overrides: tuple[str, ...],
) -> None:
    """Run one node's actors, and keep them running.

    This drives the devices at the topology's addresses. Ctrl-C or SIGTERM writes each unit's
    safe output and stops.
    """
    config = load(topology, (*overrides, "site.shadow=true") if shadow else overrides)
    nodes = config.layout.nodes
    name = next(iter(nodes)) if node is None and len(nodes) == 1 else node or ""
    if name not in nodes:
        problem = f'"{name}" is not a node' if name else "is needed"
        raise InputError(f"{config.path}: --node {problem}. {suggest(name, nodes)}")
    config.check_certificates(name)
    config.check_keys()
    config.check_laws(name)
    if keys := config.keys_in_use:
        keyring = read_keyring(keys)
        holders = [name, CONSOLE] if name == config.topology.console_node else [name]
        for holder in holders:
            public = zmq.curve_public(read_secret(keys, holder).encode()).decode()
            if public != (keyring.nodes | keyring.operators).get(holder):
                why = "was revoked" if public in keyring.revoked else f"is not that of {holder}"
                raise InputError(
                    f"{secret_file(keys, holder)}: {why}. Run gridring keys, and copy it here."
                )
    coordinates = any((it.kind, it.node) == ("coordinator", name) for it in config.layout.actors)
    plan = own_plan(config) if coordinates else None
    folder, directory = node_folder(config, state_dir, name), config.directory()
    blueprints = assemble(config, plan.parts if plan else {})
    blueprints += observers(config, folder / FILE_NAME)

    async def work(stop: asyncio.Event) -> None:
        supervisor = Supervisor(
            directory, name, blueprints, folder, config.topology.history.buffer_s
        )
        supervisor.release()
        for warning in (*config.warnings, *config.code_warnings()):
            log.warning("warning: %s", warning)
        log.info("%s: running on %s, with its state in %s", name, nodes[name], folder)
        if name == config.topology.console_node:
            log.info("the console is at %s", directory.console_url)
        notifying = asyncio.create_task(Notifier().run(supervisor.loaded, stop))
        await supervisor.run(stop)
        notifying.cancel()
        log.info("%s: stopped", name)

    with claim(folder):
        until_stopped(work, start_logging())
