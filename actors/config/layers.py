"""A topology's text: its file, over the files that it extends, under `--set`."""

import re
import tomllib
from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

from actors.config import files
from actors.config.schema import FORMAT
from actors.errors import InputError


class Layers:
    def __init__(self, path: Path, overrides: Sequence[str] = ()) -> None:
        self.files = _chain(path)
        """Each file with its own keys, the named one first."""
        self.merged: dict[str, Any] = {}
        for table in reversed(self.files.values()):
            _merge(self.merged, deepcopy(table))
        self._set = [_override(self.merged, override) for override in overrides]

    def source(self, key: str) -> Path | None:
        """The file that gives a key, or comes closest to. It is None for `--set`."""
        steps = _steps(key)
        if any(steps[: len(done)] == done or done[: len(steps)] == steps for done in self._set):
            return None
        return max(self.files, key=lambda path: _depth(self.files[path], steps))

    def folder(self, key: str) -> Path:
        """Where a relative path under this key starts from."""
        source = self.source(key)
        return source.parent if source else Path()

    def problem(self, key: str, text: str) -> str:
        source = self.source(key) or f"{next(iter(self.files))} with --set"
        return f"{source}: {key}: {text}"


def _chain(path: Path) -> dict[Path, dict[str, Any]]:
    chain: dict[Path, dict[str, Any]] = {}
    while True:
        table = chain[path] = files.parse(path, FORMAT)
        if (base := table.pop("extends", None)) is None:
            return chain
        if not isinstance(base, str):
            raise InputError(f"{path}: extends: write one file or shipped name, in quotes.")
        try:
            found = files.locate(base, path.parent, files.TOPOLOGIES)
        except LookupError as error:
            raise InputError(f'{path}: extends: "{base}" {error}') from None
        if any(found.samefile(earlier) for earlier in chain):
            raise InputError(f'{path}: extends: "{base}" leads back here. Break the circle.')
        path = found


def _merge(base: dict[str, Any], top: dict[str, Any]) -> None:
    """Tables merge, unless they are of different kinds. All else is replaced."""
    for key, value in top.items():
        old = base.get(key)
        both_tables = isinstance(old, dict) and isinstance(value, dict)
        if both_tables and value.get("kind", base[key].get("kind")) == base[key].get("kind"):
            _merge(base[key], value)
        else:
            base[key] = value


def _steps(key: str) -> list[str]:
    return re.findall(r"[^.\[\]]+", key)


def _depth(table: Any, steps: Sequence[str]) -> int:
    for depth, step in enumerate(steps):
        if not isinstance(table, dict):
            return len(steps)
        if step not in table:
            return depth
        table = table[step]
    return len(steps)


def _override(merged: dict[str, Any], override: str) -> list[str]:
    key, equals, text = override.partition("=")
    steps = _steps(key.strip())
    if not equals or not steps:
        raise InputError(f"--set {override}: write KEY=VALUE, such as units.bess1.power_kw=4000.")
    if steps[0] in ("format", "extends"):
        raise InputError(f"--set {override}: {steps[0]} can only be changed in the file.")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        value = text.strip()
    place: Any = merged
    for depth, step in enumerate(steps, 1):
        index: str | int = step
        above = ".".join(steps[: depth - 1])
        if isinstance(place, list):
            if not (step.isdecimal() and int(step) < len(place)):
                raise InputError(f"--set {key}: {above} is a list of {len(place)}. Count from 0.")
            index = int(step)
        elif isinstance(place, dict):
            place.setdefault(step, {})
        else:
            raise InputError(f"--set {key}: {above} is a value, with no keys. Set it as a whole.")
        if depth == len(steps):
            place[index] = value
        place = place[index]
    return steps
