"""Loads the class of a user's own control law from a file or a module."""

import linecache
import sys
from functools import cache
from importlib import import_module
from types import ModuleType

from msgspec import Struct

from gridring.core.errors import InputError, suggest
from gridring.markets.own_law.base import OwnLaw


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
        raise InputError(f"{code.place}.law: {wanted} of {source} is not a law. {cure}")
    raise InputError(f"{code.place}.law: {source} has no law {wanted}. {suggest(wanted, laws)}")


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
