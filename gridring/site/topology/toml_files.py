"""Finds and parses TOML files, both users' own and those that ship with Gridring."""

import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from gridring.core.errors import InputError, suggest
from gridring.data.text_file import read_text
from gridring.site.topology.type_check import shown

_PACKAGE = Path(__file__).parents[2]
_MAX_BYTES = 5_000_000
_DEEPEST = 32
_LONG_KEY = re.compile(
    r"(?m)(?:^|[{,])[ \t\[]*+"
    rf"""(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{_DEEPEST}}}"""
)

PROFILES = _PACKAGE / "devices" / "profiles"
# A wheel has the topologies inside the package, and a checkout has them beside it.
TOPOLOGIES = (_PACKAGE if (_PACKAGE / "topology").is_dir() else _PACKAGE.parent) / "topology"
SITES = TOPOLOGIES / "sites"


def shipped(folder: Path) -> list[str]:
    return sorted(path.stem for path in folder.glob("*.toml"))


def is_shipped(topology: Path) -> bool:
    return topology.resolve().parent == TOPOLOGIES.resolve()


def is_example(path: Path) -> bool:
    return path.resolve().parent == SITES.resolve()


def locate(name: str, beside: Path, folder: Path) -> Path:
    """Return the file `name` in the folder `beside`, or else the shipped one in `folder`."""
    try:
        if (beside / name).is_file():
            return beside / name
    except OSError as error:
        raise LookupError(f"cannot be opened: {error.strerror}. Check the path.") from None
    if name in shipped(folder):
        return folder / f"{name}.toml"
    if (beside / name).is_dir():
        raise LookupError("is a folder. Name the .toml file in it.")
    nearby = [path.name for path in (beside / name).parent.glob("*.toml")]
    cure = suggest(Path(name).name, [*shipped(folder), *sorted(nearby)])
    raise LookupError(f"is neither a file nor a shipped name. {cure}")


def parse(path: Path, newest_format: int) -> dict[str, Any]:
    text = read_text(path, _MAX_BYTES)
    too_deep = InputError(f"{path}: nests more than {_DEEPEST} deep. Check the path.")
    if _LONG_KEY.search(text):  # The parser's time grows with the square of a key's depth.
        raise too_deep
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(f"{path}: is not valid TOML: {error}. {_remedy(text, error)}") from None
    if is_too_deep(table):
        raise too_deep
    # Check the format first: a newer file's other keys would only give misleading errors.
    version = table.get("format")
    if version is None:
        raise InputError(f"{path}: format: is missing. Begin with: format = {newest_format}")
    if type(version) is not int or version < 1:
        raise InputError(
            f"{path}: format: {shown(version)} is not a format number. Write {newest_format}."
        )
    if version > newest_format:
        raise InputError(
            f"{path}: format: {version} is newer than this Gridring, which reads up to "
            f"{newest_format}. Upgrade Gridring."
        )
    return table


def is_too_deep(value: object) -> bool:
    level = [value]
    for _ in range(_DEEPEST):
        nested = (
            it.values() if isinstance(it, dict) else it
            for it in level
            if isinstance(it, dict | list)
        )
        level = [inner for it in nested for inner in it]
    return bool(level)


def _remedy(text: str, error: Exception) -> str:
    if place := re.search(r"line (\d+), column (\d+)", str(error)):
        line, column = map(int, place.groups())
        mark = text.split("\n")[line - 1][column - 1 : column]
        if not mark.isascii() and not mark.isalpha():
            name = unicodedata.name(mark, "special character").lower()
            return f"There is a {name} there. Type it again as a plain one."
    return "Correct that line."
