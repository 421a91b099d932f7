"""Loads the class of a user's own control law from a file or a module."""

import linecache
import sys
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import TypeVar

from msgspec import Struct

from gridring.core.errors import InputError, suggest
from gridring.markets.own_law.base import OwnLaw

_Base = TypeVar("_Base")


class LawCode(Struct, frozen=True, kw_only=True):
    """The source code of a user's control law, read once so that a restart runs the same text."""

    place: str = ""
    """The topology file and the service's key, for error messages."""
    file: str = ""
    text: str | None = None
    """The source code, or None for a control law in an installed module."""
    fault: str | None = None
    """Why the file is unusable. The error is deferred so that commands to stop the site work."""


def law_class(name: str, code: LawCode) -> type[OwnLaw]:
    """Load a control law class by a name like "mine.py:Gentle". User code may raise anything."""
    return own_class(name, code, OwnLaw, "law")


def own_class(name: str, code: LawCode, base: type[_Base], key: str) -> type[_Base]:
    """Load a user's subclass of `base`, which the topology names under `key`."""
    if code.fault:
        raise InputError(code.fault)
    source, _, wanted = name.rpartition(":")
    module = import_module(source) if code.text is None else _module(code.file, code.text)
    found = {
        each: it
        for each, it in vars(module).items()
        if isinstance(it, type) and issubclass(it, base) and it is not base
    }
    if wanted in found:
        return found[wanted]
    if hasattr(module, wanted):
        cure = f"Begin it with: class {wanted}(gridring.{key.title()})"
        raise InputError(f"{code.place}.{key}: {wanted} of {source} is not a {key}. {cure}")
    raise InputError(
        f"{code.place}.{key}: {source} has no {key} {wanted}. {suggest(wanted, found)}"
    )


@cache
def _module(file: str, text: str) -> ModuleType:
    """Run a control law's source as a uniquely named module that can import the files beside it."""
    module = ModuleType(f"gridring_law_{abs(hash((file, text))):x}")
    module.__file__, folder = file, file.rpartition("/")[0]
    sys.modules[module.__name__] = module
    if folder not in sys.path:
        sys.path.append(folder)
    # Make tracebacks quote the text that ran, even if the file has changed since.
    linecache.cache[file] = len(text), None, text.splitlines(keepends=True), file
    exec(compile(text, file, "exec", dont_inherit=True), vars(module))
    return module
