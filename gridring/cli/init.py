from collections.abc import Iterator
from pathlib import Path

import click

from gridring.core.errors import InputError, suggest
from gridring.site.topology import toml_files
from gridring.site.topology.layers import Layers


@click.command("init")
@click.argument("name")
@click.argument("folder", metavar="DIR", type=Path)
def command(name: str, folder: Path) -> None:
    """Copy a shipped topology or planner's site file into DIR.

    The files that it extends or reads are copied too. No file is overwritten.
    """
    homes = {
        it: home
        for home in (toml_files.SITES, toml_files.TOPOLOGIES)
        for it in toml_files.shipped(home)
    }
    if name not in homes:
        raise InputError(f'"{name}" is not a shipped topology. {suggest(name, homes)}')
    sources = [*_needed(homes[name] / f"{name}.toml")]
    if name in toml_files.shipped(toml_files.SITES):  # Copy its planner site file too.
        sources += _needed(toml_files.SITES / f"{name}.toml")
    copies = {folder / it.relative_to(homes[name]): it.read_bytes() for it in sources}
    try:
        for copy, text in copies.items():
            if copy.exists() and copy.read_bytes() != text:
                raise InputError(f"{copy}: exists and differs. Move it, or name another folder.")
        for copy, text in copies.items():
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(text)
            click.echo(f"Wrote {copy}")
    except OSError as error:
        raise InputError(f"{folder}: cannot write here: {error.strerror}. Name another.") from None
    verb = "plan" if homes[name] == toml_files.SITES else "check"
    click.echo(f"Edit it, then: gridring {verb} {next(iter(copies))}")


def _needed(path: Path) -> Iterator[Path]:
    if path.suffix != ".toml":
        yield path
        return
    layers = Layers(path)
    yield from layers.files
    for options in layers.merged.get("inputs", {}).values():
        yield from _needed(path.parent / options["file"])
