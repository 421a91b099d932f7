import sys

import click

from gridring.core.errors import InputError
from gridring.hosts.access import passwords
from gridring.site.topology.shared_tables import check_name

_SHORTEST = 8


@click.command("password")
@click.argument("name")
def command(name: str) -> None:
    """Print the lines that give an operator a login to the console.

    The password is prompted for, or read from a pipe. Add the printed lines to the topology.
    """
    check_name(name)
    if sys.stdin.isatty():
        password = click.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    else:
        password = sys.stdin.readline().rstrip("\r\n")
    if len(password) < _SHORTEST:
        raise InputError(f"That password is too short. Give at least {_SHORTEST} characters.")
    key = name if name.isascii() else f'"{name}"'
    click.echo(f'[operators.{key}]\npassword = "{passwords.digest(password)}"')
