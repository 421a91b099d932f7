"""Expands a table that has a `count` into that many similar units, nodes or loads.

`[units.dg]` with `count = 3` stands for dg1, dg2 and dg3. In its text `{n}` is the copy's number,
`{100+n}` is that number plus 100, and `{n/20}` is the number of the copy's group of 20.
"""

import math
import re
from collections.abc import Iterator
from copy import deepcopy
from typing import Any

from gridring.core.errors import Fault
from gridring.site.topology.type_check import shown

_MOST = 10_000
MOST_IN_ALL = 50_000
_USUAL_CHARACTERS = 1000
"""A long table counts towards `MOST_IN_ALL` as one extra table per this many characters."""
_NUMBER = re.compile(r"\{(?:([0-9]{1,9}) *\+ *)?n(?: */ *([1-9][0-9]{0,8}))?\}")

Copies = dict[str, tuple[str, dict[str, Any]]]
"""The tables that a `count` expands to, as {copy's name: (template's name, copy's table)}."""


def size(tables: dict[str, Any]) -> int:
    """Return how many tables expansion would make, including nested tables with a `count`."""

    def within(table: dict[str, Any]) -> int:
        inner = sum(within(it) for it in table.values() if isinstance(it, dict))
        if type(count := table.get("count")) is not int or not 1 <= count <= _MOST:
            return inner
        return count * (1 + len(str(table)) // _USUAL_CHARACTERS + inner)

    return within(tables)


def faults(key: str, tables: dict[str, Any]) -> Iterator[Fault]:
    made = set(counts := _counts(tables))
    for name, count in counts.items():
        if type(count) is not int or not 1 <= count <= _MOST:
            cure = f"Write a whole number from 1 to {_MOST:,}."
            yield f"{key}.{name}.count", f"{shown(count)} is not allowed here. {cure}"
            continue
        names = {f"{name}{number}" for number in range(1, count + 1)}
        if twice := names & made:
            yield f"{key}.{name}.count", f"makes a second {min(twice)}. Rename this table."
        made |= names


def expand(tables: dict[str, Any]) -> Copies:
    return {
        f"{name}{number}": (name, _numbered(tables[name], number))
        for name, count in _counts(tables).items()
        for number in range(1, count + 1)
    }


def _counts(tables: dict[str, Any]) -> dict[str, Any]:
    return {name: t["count"] for name, t in tables.items() if isinstance(t, dict) and "count" in t}


def _numbered(table: dict[str, Any], number: int) -> dict[str, Any]:
    def worked_out(match: re.Match[str]) -> str:
        return str(int(match[1] or 0) + math.ceil(number / int(match[2] or 1)))

    def fill(value: Any) -> Any:
        if isinstance(value, dict):
            return deepcopy(value) if "count" in value else {k: fill(v) for k, v in value.items()}
        if isinstance(value, list):
            return list(map(fill, value))
        if not isinstance(value, str):
            return value
        text = _NUMBER.sub(worked_out, value)
        return int(text) if _NUMBER.fullmatch(value) else text

    return {key: fill(value) for key, value in table.items() if key != "count"}
