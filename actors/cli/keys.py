import click
import zmq

from actors.access.keyring import (
    CONSOLE,
    PUBLIC_FILE,
    Keyring,
    read_keyring,
    secret_file,
    write_keyring,
    write_secret,
)
from actors.cli import options
from actors.cli.orders import operator
from actors.config import files
from actors.config.load import load
from actors.config.tables import check_name
from actors.errors import InputError, suggest


@click.command("keys")
@click.argument("topology")
@click.option("--operator", "operators", multiple=True, metavar="NAME", help="One more operator.")
@click.option("--revoke", metavar="NAME", help="End a node's or an operator's key, and make none.")
@options.overrides
def command(
    topology: str, operators: tuple[str, ...], revoke: str | None, overrides: tuple[str, ...]
) -> None:
    """Make a key for each node and operator that has none, or revoke one.

    For site.toml they go into site.keys. Give every computer public.toml, and only its own secret.
    """
    config = load(topology, overrides)
    folder = config.keys
    assert folder
    if folder.resolve().parent == files.TOPOLOGIES.resolve():
        raise InputError(f"{topology} is a shipped topology. Copy it first, with gridring init.")
    keyring = read_keyring(folder) if config.keys_in_use else Keyring(format=1)
    try:
        if revoke is not None:
            known = keyring.nodes | keyring.operators
            if revoke not in known:
                raise InputError(f'{folder}: "{revoke}" has no key. {suggest(revoke, known)}')
            keyring.revoked[known[revoke]] = revoke
            (keyring.nodes if revoke in keyring.nodes else keyring.operators).pop(revoke)
            write_keyring(folder, keyring)
            secret_file(folder, revoke).unlink(missing_ok=True)
            click.echo(f"Revoked the key of {revoke}.")
        else:
            people = [*config.topology.operators, *operators]
            if not people and not keyring.operators.keys() - {CONSOLE}:
                people = [operator().replace(" ", "-").replace(".", "-")]
            if config.topology.console_node:
                people.append(CONSOLE)
            for name in people:
                check_name(name)
            for name in config.layout.nodes.keys() & {*people, *keyring.operators}:
                raise InputError(f"{config.path}: {name} is a node and an operator. Rename one.")
            folder.mkdir(parents=True, exist_ok=True)
            for table, names in ((keyring.nodes, config.layout.nodes), (keyring.operators, people)):
                for name in (name for name in names if name not in table):
                    public, secret = zmq.curve_keypair()
                    write_secret(folder, name, secret.decode())
                    table[name] = public.decode()
                    write_keyring(folder, keyring)
                    click.echo(f"Wrote {secret_file(folder, name)}")
    except OSError as error:
        raise InputError(
            f"{error.filename}: {error.strerror}. Move it, or set keys.folder."
        ) from None
    click.echo(f"Copy {folder / PUBLIC_FILE} to every computer. Running nodes take it up at once.")
