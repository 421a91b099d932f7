"""Merges a topology file with the files that it extends and with `--set` overrides."""

import re
import tomllib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

from msgspec import structs

from gridring.core.errors import Fault, InputError, nearest, suggest
from gridring.data.series.options import ReadOptions
from gridring.site.topology import counted_tables, toml_files
from gridring.site.topology.schema import FORMAT
from gridring.site.topology.type_check import UNKNOWN_KEY, homes, mismatches

_MOST_PROBLEMS = 20
_COUNTED = ("units", "nodes", "sites", "plant.loads", "plant.feeder.lines", "converters", "stores")


class Layers:
    def __init__(
        self, path: Path, overrides: Sequence[str] = (), shipped: Path = toml_files.TOPOLOGIES
    ) -> None:
        self.files = _chain(path, shipped)
        """The parsed TOML by path: first the given file, then each file that it extends in turn."""
        self.merged: dict[str, Any] = {}
        for table in reversed(self.files.values()):
            _merge(self.merged, deepcopy(table))
        if isinstance(inputs := self.merged.get("inputs"), dict):  # So that --set can add options.
            inputs |= {name: {"file": it} for name, it in inputs.items() if isinstance(it, str)}
        self._set = [_override(self.merged, override) for override in overrides]
        self._patterns: dict[str, tuple[str, dict[str, Any]]] = {}
        if toml_files.is_too_deep(self.merged):
            raise InputError(f"{path} with --set: nests too deep. Check the keys.")
        if (size := counted_tables.size(self.merged)) > counted_tables.MOST_IN_ALL:
            raise InputError(
                f"{path}: its counts make {size:,} tables, past the limit of "
                f"{counted_tables.MOST_IN_ALL:,}. Lower a count, or split the site."
            )
        for key in _COUNTED:
            self._expand(key)
        units = self.merged.get("units")
        for name in units if isinstance(units, dict) else ():
            self._expand(f"units.{name}.chargers")

    def source(self, key: str) -> Path | None:
        """Return the file that sets a key or its closest parent table, or None if `--set` does."""
        steps = _steps(self._as_written(key))
        if any(steps[: len(done)] == done or done[: len(steps)] == steps for done in self._set):
            return None
        return max(self.files, key=lambda path: _depth(self.files[path], steps))

    def folder(self, key: str) -> Path:
        """Return the folder that a relative path under this key is resolved against."""
        source = self.source(key)
        return source.parent if source else Path()

    def whole_path(self, key: str, file: str | None) -> str | None:
        return file and str((self.folder(key) / file).absolute())

    def problem(self, key: str, text: str) -> str:
        source = self.source(key) or f"{next(iter(self.files))} with --set"
        return f"{source}: {self._as_written(key)}: {text}"

    def refuse(self, faults: Iterable[Fault]) -> None:
        problems = list(dict.fromkeys(self.problem(key, text) for key, text in faults))
        if len(problems) > _MOST_PROBLEMS:
            problems[_MOST_PROBLEMS:] = [f"And {len(problems) - _MOST_PROBLEMS} more."]
        if problems:
            raise InputError(*problems)

    def check(self, schema: type) -> None:
        """Raise an `InputError` that lists the mismatches between the merged TOML and `schema`."""
        faults = mismatches(self.merged, schema)
        for table, cure in self._misspelt(faults).items():
            faults = [it for it in faults if not it[0].startswith(f"{table}.")]
            faults.insert(0, (table, f"lacks too many keys to be a new table. {cure}"))
        for index, (key, text) in enumerate(faults[:_MOST_PROBLEMS]):
            if text.startswith(UNKNOWN_KEY):
                above, _, name = key.rpartition(".")
                found = sorted(homes(name, self.merged, schema), key=lambda it: above not in it)
                if found and (above in found[0] or "Did you mean" not in text):
                    faults[index] = key, f'{UNKNOWN_KEY} Did you mean "{found[0]}"?'
        self.refuse(faults)

    def _misspelt(self, faults: Sequence[Fault]) -> dict[str, str]:
        lacking = Counter(
            key.rpartition(".")[0] for key, text in faults if text.startswith("is missing")
        )
        found = {}
        for table in (it for it, keys in lacking.items() if keys > 1):
            above, _, name = table.rpartition(".")
            if above in _COUNTED:
                whole = (it for it in self._table(above) if f"{above}.{it}" not in lacking)
                if cure := nearest(name, whole):
                    found[table] = cure
        return found

    def _table(self, key: str) -> Any:
        table: Any = self.merged
        for step in _steps(key):
            table = table.get(step) if isinstance(table, dict) else None
        return table

    def inputs(
        self, told: Mapping[Any, str | ReadOptions], given: Mapping[str, Path]
    ) -> dict[str, ReadOptions]:
        """Return each input file's path and read options. Paths in `given` override the TOML's."""
        options = {
            str(k): ReadOptions(file=it) if isinstance(it, str) else it for k, it in told.items()
        }
        paths = dict(given)
        for name, it in options.items():
            if it.file:
                paths.setdefault(name, self.folder(f"inputs.{name}.file") / it.file)
        self.refuse(
            (f"inputs.{name}.file", f"is missing. Add it, or give --input {name}=FILE.")
            for name in sorted(options.keys() - paths.keys())
        )
        return {
            k: structs.replace(options.get(k, ReadOptions()), file=str(at))
            for k, at in paths.items()
        }

    def _expand(self, key: str) -> None:
        """Replace each table under `key` that has a `count` with that many numbered copies."""
        if not isinstance(tables := self._table(key), dict):
            return
        if faults := list(counted_tables.faults(key, tables)):
            raise InputError(*(self.problem(*fault) for fault in faults))
        made, written = counted_tables.expand(tables), dict(tables)
        families: dict[str, dict[str, Any]] = {}
        for copy, (pattern, table) in made.items():
            families.setdefault(pattern, {})[copy] = table
        tables.clear()
        for name, table in written.items():
            if name not in made:
                tables.update(families.get(name) or {name: table})
        for name, (pattern, _) in made.items():
            self._patterns[f"{key}.{name}"] = f"{key}.{pattern}", written.get(name, {})
        _merge(tables, {name: written[name] for name in made if name in written})

    def _as_written(self, key: str) -> str:
        """Return a key as it appears in the file, such as `units.dg.node` for `units.dg2.node`."""
        steps = key.split(".")
        for depth in (4, 3, 2):
            if found := self._patterns.get(".".join(steps[:depth])):
                below = _steps(".".join(steps[depth:]))
                if not below or _depth(found[1], below) < len(below):
                    steps = [*found[0].split("."), *steps[depth:]]
        return ".".join(steps)


def given_inputs(inputs: Sequence[str], names: Sequence[str]) -> Iterator[tuple[str, Path]]:
    for given in inputs:
        name, equals, file = given.partition("=")
        if not equals or not file:
            raise InputError(f"--input {given}: write NAME=FILE, such as {names[0]}=day.csv.")
        if name not in names:
            raise InputError(f'--input {given}: "{name}" is not an input. {suggest(name, names)}')
        yield name, Path(file).expanduser()


def _chain(path: Path, shipped: Path) -> dict[Path, dict[str, Any]]:
    chain: dict[Path, dict[str, Any]] = {}
    while True:
        table = chain[path] = toml_files.parse(path, FORMAT)
        if (base := table.pop("extends", None)) is None:
            return chain
        if not isinstance(base, str):
            raise InputError(f"{path}: extends: write one file or shipped name, in quotes.")
        try:
            found = toml_files.locate(base, path.parent, shipped)
        except LookupError as error:
            raise InputError(f'{path}: extends: "{base}" {error}') from None
        if any(found.samefile(earlier) for earlier in chain):
            raise InputError(f'{path}: extends: "{base}" leads back here. Break the circle.')
        path = found


def _merge(base: dict[str, Any], top: dict[str, Any]) -> None:
    """Merge `top` into `base` recursively. A table whose `kind` differs is replaced whole."""
    for key, value in top.items():
        old = base.get(key)
        both_tables = isinstance(old, dict) and isinstance(value, dict)
        if both_tables and len({t["kind"] for t in (base[key], value) if _is_tagged(t)}) < 2:
            _merge(base[key], value)
        else:
            base[key] = value


def _is_tagged(table: dict[str, Any]) -> bool:
    return isinstance(table.get("kind"), str)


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
    if not equals or not steps or "://" in key:
        typed = re.split("[ :]", key.strip())[0]  # The rest may be a secret.
        raise InputError(f"--set {typed}: write KEY=VALUE, such as units.bess1.power_kw=4000.")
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
