"""The options with which a user resolves ambiguities in an input file."""

import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, Struct

from gridring.core.errors import InputError

DateOrder = Literal["day-first", "month-first", "swapped"]
TimeUnit = Literal["ms", "s", "min", "h", "d"]
Basis = Literal["MWh", "kWh", "ct/kWh", "MW-hour", "MW-block"]
"""The quantity that a price is quoted per."""
Unit = Literal[
    "Hz", "mHz", "Hz-deviation", "mHz-deviation", "pu", "W", "kW", "MW", "Wh", "kWh", "MWh"
]


class ReadOptions(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    file: str = ""
    part: str | None = None
    """The workbook sheet or archive member to read."""
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    time_column: str | int | None = None
    time_unit: TimeUnit | None = None
    dates: DateOrder | None = None
    timezone: str | None = None
    step_s: Annotated[float, Meta(ge=0.001, le=1e8)] | None = None
    stamps: Literal["start", "end"] | None = None
    column: str | int | None = None
    columns: dict[str, str | int] = {}
    unit: Unit | None = None
    nominal_hz: Literal[50, 60] | None = None
    offset_hz: tuple[tuple[float, float], ...] = ()
    """An offset to add to the frequency, as (elapsed seconds, Hz) points joined linearly."""
    where: dict[str, str | float | tuple[str | float, ...]] = {}
    """A row filter: the value, or list of values, that each named column must have."""
    count: bool | None = None
    """Whether an energy column holds cumulative meter readings."""
    year: Annotated[int, Meta(ge=1971, le=2190)] = 2025
    """The year to assume for a table that has only months and days."""
    period_s: Annotated[float, Meta(ge=60, le=86_400)] | None = None
    drop_pct: Annotated[float, Meta(ge=0, le=100)] | None = None
    per: Basis | None = None
    currency: Annotated[str, Meta(min_length=1, max_length=8)] | None = None


class InputFile:
    """An input file's path and read options, with methods to collect warnings and build errors."""

    def __init__(self, path: Path, options: ReadOptions, spell: Callable[[str, str], str]) -> None:
        self.path = path
        self.options = options
        self.spell = spell
        """A function that formats an option and its value as the user would type them."""
        self.notes: list[str] = []
        """The warnings for the user: every guess that was made and every flaw that was found."""

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def unsettled(self, doubt: str, key: str, values: str) -> InputError:
        """Return an error that states an ambiguity in the file and the option that resolves it."""
        first, _, others = values.partition(" ")
        return self.error(
            f"{doubt}. Say which, with {self.spell(key, first)} {others}".strip() + "."
        )

    def error(self, text: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path}: {f'line {line}: ' if line else ''}{text}")


def input_file_of(name: str, options: ReadOptions) -> InputFile:

    def spell(key: str, value: str) -> str:
        return f"--set {shlex.quote(f'inputs.{name}.{key}={value}')}"

    return InputFile(Path(options.file), options, spell)


def quoted(text: str) -> str:
    """Quote and shorten text from a file, and make it printable, for use in an error message."""
    shown = "".join(char if char.isprintable() else " " for char in text[:60])
    return f'"{shown}{"..." if len(text) > 60 else ""}"'
