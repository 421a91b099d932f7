"""Checks the library's arguments, and converts settings to TOML and pandas objects to files."""

import json
import math
import os
import tempfile
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from datetime import date, datetime, time, timedelta
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import msgspec

from gridring.core.errors import InputError, LawError
from gridring.data.series.options import ReadOptions
from gridring.library import pandas_frames
from gridring.markets.own_law.base import OwnLaw
from gridring.site.topology.type_check import mismatches

if TYPE_CHECKING:
    import pandas

_MOST_DAYS = 20 * 366

Day = date | str
Name: TypeAlias = str | os.PathLike[str]
Input: TypeAlias = "Name | pandas.Series | pandas.DataFrame"
Inputs: TypeAlias = "Mapping[str, Input | Sequence[Input]] | Sequence[str] | None"
Settings: TypeAlias = Mapping[str, Any] | Sequence[str] | None


class InputFiles:
    """Temporary binary copies of one library call's pandas inputs, for the file reader to read."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._folder: Path | None = None

    def path(self, name: str, given: Input) -> Path:
        if isinstance(given, str | os.PathLike):
            return Path(given).expanduser()
        if not pandas_frames.is_pandas(given):
            cure = "Give a path, a pandas Series or a DataFrame."
            raise InputError(f"{name}: a {type(given).__name__} cannot be read. {cure}")
        if not self._folder:
            self._folder = Path(self._stack.enter_context(tempfile.TemporaryDirectory()))
        stem, before = "".join(it for it in name if it.isalnum()), len([*self._folder.iterdir()])
        path = self._folder / f"{stem} (pandas).csv"
        if path.exists():
            path = self._folder / f"{stem} {before + 1} (pandas).csv"
        pandas_frames.typed_table(given, name).write(path)
        return path

    def inputs(self, given: Inputs) -> tuple[str, ...]:
        """Return the inputs as "NAME=PATH" strings, as `--input` takes them."""
        if not isinstance(given, Mapping):
            return _texts("inputs", given, '{"frequency": "day.csv"}')
        return tuple(
            f"{name}={self.path(str(name), it)}"
            for name, some in given.items()
            for it in (some if isinstance(some, list | tuple) else [some])
        )

    def shown(self, text: str) -> str:
        """Return `text` without the temporary folder's path, which will soon be gone."""
        return text.replace(f"{self._folder}/", "") if self._folder else text


@contextmanager
def call() -> Iterator[InputFiles]:
    """Provide `InputFiles` for a library call, and re-raise a user's control law's own error."""
    with ExitStack() as stack:
        files = InputFiles(stack)
        try:
            yield files
            return
        except InputError as error:
            raise InputError(*map(files.shown, error.problems)) from None
        except LawError as error:
            # An error from another process has only the traceback's text, and no frames.
            if not (theirs := error.__cause__) or not theirs.__traceback__:
                raise
            if not isinstance(theirs, Exception):
                raise
    theirs.add_note("The topology's own law raised this. Live, the unit's output would be safe.")
    raise theirs from theirs.__cause__


def name_of(what: str, given: Name) -> str:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{what}: a {type(given).__name__} is not allowed. Give a name or a path.")
    return os.fspath(given)


def settings(given: Settings) -> tuple[str, ...]:
    """Return the settings as "KEY=VALUE" strings, as `--set` takes them."""
    if not isinstance(given, Mapping):
        return _texts("set", given, '{"units.bess1.power_kw": 1500}')
    return tuple(f"{key}={value_text(key, value)}" for key, value in given.items())


def value_text(key: str, value: Any) -> str:
    """Return a value as it would be typed after `--set KEY=`. A plain word needs no quotes."""
    if isinstance(value, str) and value == value.strip() and value.isprintable():
        try:
            tomllib.loads(f"value = {value}")
        except ValueError:
            return value
    return _toml(key, value)


def number(name: str, value: Any, least: float, most: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
        raise InputError(
            f"{name}: {value!r} is not allowed. Give a number from {least:g} to {most:g}."
        )
    return float(value)


def whole(name: str, value: Any, least: float = -1e18, most: float = 1e18) -> int:
    if number(name, value, least, most) % 1:
        raise InputError(f"{name}: {value!r} is not allowed. Give a whole number.")
    return int(value)


def duration(duration_s: float | None) -> int | None:
    return None if duration_s is None else math.ceil(number("duration_s", duration_s, 1e-9, 1e9))


def days_of(given: Day | Sequence[Day] | None) -> list[date]:
    """Return the list of days for one day, a (first, last) pair or the text "FIRST..LAST"."""
    if given is None:
        return []
    ends: Any = given.split("..") if isinstance(given, str) else given
    try:
        ends = [ends] if isinstance(ends, date) else ends
        first, last = map(_day, [*ends, *ends] if len(ends) == 1 else ends)
    except (TypeError, ValueError):
        raise InputError(
            "--day: write a day such as 2024-10-27, or 2024-01-01..2024-12-31."
        ) from None
    if not (0 <= (last - first).days < _MOST_DAYS and first.year > 1970 and last.year < 2200):
        raise InputError("--day: write the earlier day first, within 20 years, after 1970.")
    return [first + timedelta(days) for days in range((last - first).days + 1)]


def span(start: Day | None, end: Day | None) -> tuple[date | None, date | None]:
    return _checked_day("--from", start), _checked_day("--to", end)


def _checked_day(name: str, given: Day | None) -> date | None:
    try:
        found = None if given is None else _day(given)
    except (TypeError, ValueError):
        raise InputError(
            f"{name}: {given} is no day of the calendar. Write one such as 2024-10-27."
        ) from None
    if found and not 1971 < found.year < 2200:
        raise InputError(f"{name}: write a day after 1971, such as 2024-10-27.")
    return found


def _day(given: Day) -> date:
    if isinstance(given, datetime):
        return given.date()
    return given if isinstance(given, date) else date.fromisoformat(given)


def battery_cost(*given: float | None) -> tuple[float, ...] | None:
    """Check the fixed cost and those for a kWh and a kW. Return None if none is given."""
    pairs = zip(("cost", "cost_per_kwh", "cost_per_kw"), given, strict=True)
    found = tuple(0.0 if it is None else number(name, it, 0, 1e15) for name, it in pairs)
    return found if any(found) else None


def step(step_s: float | None) -> float | None:
    return None if step_s is None else number("step_s", step_s, 0.005, 60)


def reading(options: Mapping[str, Any]) -> ReadOptions:
    """Check the file reader's options and return them as `ReadOptions`, ignoring any None."""
    given = msgspec.to_builtins({key: it for key, it in options.items() if it is not None})
    if faults := mismatches(given, ReadOptions):
        raise InputError(*(f"{key}: {text}" for key, text in faults))
    return msgspec.convert(given, ReadOptions)


def _texts(name: str, given: Any, example: str) -> tuple[str, ...]:
    if given is None:
        return ()
    if isinstance(given, list | tuple) and all(isinstance(it, str) for it in given):
        return tuple(given)
    raise InputError(f"{name}: a {type(given).__name__} is not allowed. Give a dict: {example}.")


def _toml(key: str, value: Any) -> str:
    if isinstance(value, type) and issubclass(value, OwnLaw):
        if value.__qualname__ != value.__name__:
            raise InputError(
                f"{key}: {value.__qualname__} cannot be imported. Define it at module level."
            )
        value = f"{value.__module__}:{value.__name__}"
    if isinstance(value, str | os.PathLike):
        return json.dumps(os.fspath(value), ensure_ascii=False).replace("\x7f", r"\u007f")
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Real):
        return repr(int(value) if isinstance(value, Integral) else float(value))
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, Mapping):
        pairs = (f"{_toml(key, str(name))} = {_toml(key, it)}" for name, it in value.items())
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list | tuple | range):
        return f"[{', '.join(_toml(key, it) for it in value)}]"
    if hasattr(value, "tolist"):  # A numpy array or scalar.
        return _toml(key, value.tolist())
    cure = "Give a number, text, a list or a dict."
    raise InputError(f"{key}: {value!r} cannot be used in a topology. {cure}")
