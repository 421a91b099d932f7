from pathlib import Path

import click

from actors.config import files
from actors.config.layers import Layers
from actors.errors import InputError, suggest


@click.command("init")
@click.argument("name")
@click.argument("folder", metavar="DIR", type=Path)
def command(name: str, folder: Path) -> None:
    """Copy a shipped topology into DIR, to edit.

    The files that it extends are copied too. No file is overwritten.
    """
    names = files.shipped(files.TOPOLOGIES)
    if name not in names:
        raise InputError(f'"{name}" is not a shipped topology. {suggest(name, names)}')
    sources = Layers(files.TOPOLOGIES / f"{name}.toml").files
    copies = {folder / source.name: source.read_bytes() for source in sources}
    try:
        for copy, text in copies.items():
            if copy.exists() and copy.read_bytes() != text:
                raise InputError(f"{copy}: exists and differs. Move it, or name another folder.")
        folder.mkdir(parents=True, exist_ok=True)
        for copy, text in copies.items():
            copy.write_bytes(text)
            click.echo(f"Wrote {copy}")
    except OSError as error:
        raise InputError(f"{folder}: cannot write here: {error.strerror}. Name another.") from None
    click.echo(f"Edit it, then: gridring check {next(iter(copies))}")
