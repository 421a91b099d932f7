"""Finding the class of a user's own law."""

import linecache
import sys
from functools import cache
from importlib import import_module
from types import ModuleType

from msgspec import Struct

from gridring.core.errors import InputError, suggest
from gridring.markets.own_law.base import OwnLaw


class LawCode(Struct, frozen=True, kw_only=True):
    """A law's file is read with its topology, so a controller that restarts runs the same text."""

    place: str = ""
    """The topology and the key of the service, for messages."""
    file: str = ""
    text: str | None = None
    """None for a law in an installed module."""
    fault: str | None = None
    """Why its file cannot be used. That must not keep an operator from stopping the site."""


def law_class(name: str, code: LawCode) -> type[OwnLaw]:
    """`name` is as "mine.py:Gentle". This runs the user's code, which may raise anything."""
    if code.fault:
        raise InputError(code.fault)
    source, _, wanted = name.rpartition(":")
    module = import_module(source) if code.text is None else _module(code.file, code.text)
    laws = {
        key: it
        for key, it in vars(module).items()
        if isinstance(it, type) and issubclass(it, OwnLaw) and it is not OwnLaw
    }
    if wanted in laws:
        return laws[wanted]
    if hasattr(module, wanted):
        cure = f"Begin it with: class {wanted}(gridring.Law)"
        raise InputError(f"{code.place}.law: {wanted} of {source} is no law. {cure}")
    raise InputError(f"{code.place}.law: {source} has no law {wanted}. {suggest(wanted, laws)}")


@cache
def _module(file: str, text: str) -> ModuleType:
    """Its name is its own, so that it hides no other module. It can import the files beside it."""
    module = ModuleType(f"gridring_law_{abs(hash((file, text))):x}")
    module.__file__, folder = file, file.rpartition("/")[0]
    sys.modules[module.__name__] = module
    if folder not in sys.path:
        sys.path.append(folder)
    # So that a traceback quotes the text that ran, even if the file has changed.
    linecache.cache[file] = len(text), None, text.splitlines(keepends=True), file
    exec(compile(text, file, "exec", dont_inherit=True), vars(module))
    return module
