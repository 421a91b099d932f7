import asyncio
import logging
from pathlib import Path

import click

from gridring.cli import options
from gridring.cli.foreground import start_logging, until_stopped
from gridring.core.errors import InputError, suggest
from gridring.hosts.live.node.lock import claim
from gridring.hosts.live.node.reloader import NodeSetup
from gridring.hosts.live.node.supervisor import Supervisor
from gridring.hosts.live.node.systemd import SystemdNotifier
from gridring.site.discovery import demos_of
from gridring.site.keys import make_first_keys
from gridring.site.node_setup import set_up, spool_of
from gridring.site.state_paths import node_folder
from gridring.site.state_takeover import note_devices, take_over
from gridring.site.topology.load import load

log = logging.getLogger(__name__)


@click.command("run")
@click.argument("topology")
@click.option("--node", metavar="NAME", help="The node to run, if the site has several.")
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

    The node drives the devices at the topology's addresses. On Ctrl-C or SIGTERM it writes each
    unit's safe output and exits.
    """
    overrides = (*overrides, "site.shadow=true") if shadow else overrides
    config = load(topology, overrides)
    nodes = config.layout.nodes
    name = next(iter(nodes)) if node is None and len(nodes) == 1 else node or ""
    if name not in nodes:
        problem = f'"{name}" is not a node' if name else "is needed"
        raise InputError(f"{config.path}: --node {problem}. {suggest(name, nodes)}")
    folder = node_folder(config, state_dir, name)
    if any(nodes[name] in it.nodes.values() for it in demos_of(config)):
        raise InputError(f"{config.path}: a demo of it has this node's addresses. End it first.")
    made = make_first_keys(config)
    directory, blueprints, buffer_s, terms = set_up(config, name, folder)

    def reread() -> NodeSetup:
        setup = set_up(new := load(topology, overrides), name, folder)
        note_devices(new, name, folder)
        return setup

    async def work(stop: asyncio.Event) -> None:
        spool = spool_of(config, name, folder)
        supervisor = Supervisor(directory, name, blueprints, folder, buffer_s, terms, spool, reread)
        supervisor.release()
        if made:
            log.info("%s: made keys in %s. Only their owner can give orders", name, config.keys)
        for text in told:
            supervisor.tell(text, logging.WARNING)
        for warning in (*config.warnings, *config.code_warnings()):
            log.warning("warning: %s", warning)
        log.info("%s: running on %s, with its state in %s", name, nodes[name], folder)
        if name == config.topology.console_node:
            log.info("the console is at %s", directory.console_url)
        notifying = asyncio.create_task(SystemdNotifier().run(supervisor.loaded, stop))
        await supervisor.run(stop)
        notifying.cancel()
        log.info("%s: stopped", name)

    with claim(folder):
        is_named = folder != node_folder(config, None, name)
        shadows = config.topology.site.shadow
        told = [] if shadows else take_over(config, name, folder, is_named=is_named)
        until_stopped(work, start_logging())
