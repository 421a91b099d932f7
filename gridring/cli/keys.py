import click

from gridring.cli import options
from gridring.core.errors import InputError
from gridring.hosts.access.keyring import CONSOLE, PUBLIC_FILE, read_keyring
from gridring.site import keys
from gridring.site.topology.load import load


@click.command("keys")
@click.argument("topology")
@click.option("--operator", "operators", multiple=True, metavar="NAME", help="Add this operator.")
@click.option("--revoke", metavar="NAME", help="Revoke a key, and that person's console login.")
@options.overrides
def command(
    topology: str, operators: tuple[str, ...], revoke: str | None, overrides: tuple[str, ...]
) -> None:
    """Make or revoke authentication keys of nodes and operators.

    Only missing keys are made. For site.toml they go into the folder site.keys. Give every computer
    public.toml and only its own secret key.
    """
    config = load(topology, overrides)
    folder, nodes = config.keys, config.layout.nodes
    assert folder
    if revoke is not None:
        keys.revoke(config, revoke)
        login = " and the console login" * (revoke in config.topology.operators)
        click.echo(f"Revoked the key{login} of {revoke}.")
        if revoke in nodes:
            click.echo("Its units go to their safe output, until it is restarted with a new key.")
    else:
        before = keys.keyring_of(config)
        people, revoked = [*config.topology.operators, *operators], before.revoked.values()
        for name in nodes.keys() & {*people, *before.operators}:
            raise InputError(f"{config.path}: {name} is a node and an operator. Rename one.")
        renewed = [*operators, *nodes, CONSOLE]
        for file in keys.make_keys(config, people, renewed):
            click.echo(f"Wrote {file}")
            if file.stem in revoked and file.stem in nodes:
                click.echo(f"Restart {file.stem}, which still has its old key.")
            elif file.stem in revoked and file.stem in config.topology.operators:
                click.echo(f"The login of {file.stem} works again. Change its password.")
        for name in filter(read_keyring(folder).bars, config.topology.operators):
            click.echo(f"{name} stays revoked. To let that person back in, add --operator {name}.")
    click.echo(f"Copy {folder / PUBLIC_FILE} to every computer. Running nodes read it at once.")
