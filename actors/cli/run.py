import asyncio
import logging
import os
from pathlib import Path

import click

from actors.cli import options
from actors.cli.foreground import start_logging, until_stopped
from actors.config import files
from actors.config.load import Config, load
from actors.errors import InputError, suggest
from actors.runtime.live.supervisor import Supervisor, claim
from actors.studies.assembly import assemble
from actors.studies.schedules import own_plan

log = logging.getLogger(__name__)


@click.command("run")
@click.argument("topology")
@click.option("--node", metavar="NAME", help="Which node this is. A site of one needs no name.")
@click.option(
    "--state-dir",
    type=Path,
    envvar="STATE_DIRECTORY",
    metavar="DIR",
    help="Where to keep what must outlive a restart. For site.toml, by default site.state.",
)
@options.overrides
def command(
    topology: str, node: str | None, state_dir: Path | None, overrides: tuple[str, ...]
) -> None:
    """Run one node's actors, and keep them running.

    This drives the devices at the topology's addresses. Ctrl-C or SIGTERM writes each unit's
    safe output and stops.
    """
    config = load(topology, overrides)
    nodes = config.layout.nodes
    name = next(iter(nodes)) if node is None and len(nodes) == 1 else node or ""
    if name not in nodes:
        problem = f'"{name}" is not a node' if name else "is needed"
        raise InputError(f"{config.path}: --node {problem}. {suggest(name, nodes)}")
    config.check_certificates(name)
    coordinates = any((it.kind, it.node) == ("coordinator", name) for it in config.layout.actors)
    plan = own_plan(config) if coordinates else None
    blueprints = assemble(config, plan.parts if plan else {})
    folder = ((state_dir or _default_state_dir(config)) / name).absolute()

    async def work(stop: asyncio.Event) -> None:
        supervisor = Supervisor(config.name, name, nodes[name], blueprints, folder)
        supervisor.release()
        for warning in config.warnings:
            log.warning("warning: %s", warning)
        log.info("%s: running on %s, with its state in %s", name, nodes[name], folder)
        await supervisor.run(stop)
        log.info("%s: stopped", name)

    with claim(folder):
        until_stopped(work, start_logging())


def _default_state_dir(config: Config) -> Path:
    if config.path.resolve().parent != files.TOPOLOGIES.resolve():
        return config.path.with_suffix(".state")
    home = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state"
    return Path(home) / "gridring" / config.path.stem
