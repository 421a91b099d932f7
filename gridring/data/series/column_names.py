"""Splitting column names into words, and finding the column that a user names."""

import re
from collections.abc import Sequence

from gridring.core.errors import suggest
from gridring.data.series.options import InputFile, quoted


def words(name: str) -> list[str]:
    """Split a name into lower-case words at punctuation, digits and camel-case boundaries."""
    name = re.sub(r"(?<=[a-z]{3})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", name)
    return re.findall(r"[^\W\d_]+|\d+", name.lower())


def distinct(names: Sequence[str]) -> list[str]:
    """Return the column names made printable and unique, for showing to a user."""
    plain = [quoted(name)[1:-1] if not name.isprintable() else name for name in names]
    return [
        f"{name} (column {at})" if name and plain.count(name) > 1 else name or f"column {at}"
        for at, name in enumerate(plain, 1)
    ]


def find(input_file: InputFile, wanted: str | int, names: Sequence[str]) -> int:
    """Return a column's index, given its name, a unique part of its name, or its 1-based number."""
    text, lower = str(wanted).strip().lower(), [name.lower() for name in names]
    if text in lower and isinstance(wanted, str):
        return lower.index(text)
    if text.isdecimal() and 1 <= int(text) <= len(names):
        return int(text) - 1
    if len(partly := [at for at, name in enumerate(lower) if text in name]) == 1:
        return partly[0]
    raise input_file.error(f'has no column "{wanted}". {suggest(text, names)}')
