import click

from gridring.cli import options
from gridring.cli.output import print_outcome, tell, warn
from gridring.hosts.live.client.request_reload import reload
from gridring.site.discovery import running
from gridring.site.keys import user
from gridring.site.topology.load import load


@click.command("reload")
@click.argument("topology")
@options.caller
@click.option(
    "--wait",
    "wait_s",
    type=options.Number(0.1, 3600),
    default=30,
    show_default=True,
    metavar="S",
    help="How long a node may take to read its topology.",
)
@options.demo
@options.overrides
@options.as_json
def command(
    topology: str,
    caller: str | None,
    wait_s: float,
    demo: bool,
    overrides: tuple[str, ...],
    as_json: bool,
) -> None:
    """Apply an edited topology to a running site.

    Each node reads its own copy of the file, and restarts only the actors that changed. If any node
    rejects the file, none applies it. The exit status is 1 unless every node applied it.
    """
    config = load(topology, overrides)
    config.check_laws()
    warn(config.warnings)
    directory = running(config, caller, to_order=True, demo=demo, tell=tell)
    by = directory.caller or user()
    print_outcome(reload(directory, config.fingerprint(), by, wait_s), as_json, directory)
