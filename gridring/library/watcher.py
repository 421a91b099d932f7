"""How the library speaks to whoever called it, while it works."""

import warnings as python_warnings
from collections.abc import Iterable, Sequence
from typing import TypeVar

Item = TypeVar("Item")

_NUMBERS = ("award_kw", "step_s", "period_s", "drop_pct", "nominal_hz", "sign")


class InputWarning(UserWarning):
    """A guess that was made about an input, or something in it that will go badly."""


class Watcher:
    """Extend it, and pass it as `watcher`, to show warnings and progress in your own way."""

    def warn(self, warnings: Iterable[str]) -> None:
        """By default, each is an `InputWarning`."""
        for text in warnings:
            python_warnings.warn(text, InputWarning, stacklevel=3)

    def track(self, items: Sequence[Item], doing: str) -> Iterable[Item]:
        """Give back each of the parts of a long job, as `tqdm` does."""
        return items

    def spell(self, option: str, value: str) -> str:
        """How a message should write an option of `read` or `score`."""
        if option.startswith("where."):
            value = value if value.startswith('["') else f'"{value}"'
            return f'where={{"{option.removeprefix("where.")}": {value}}}'
        if option == "count":
            return f"count={value.title()}"
        return f"{option}={value}" if option in _NUMBERS else f'{option}="{value}"'
