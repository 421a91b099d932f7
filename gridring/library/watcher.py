"""How the library reports warnings and progress to its caller."""

import warnings as python_warnings
from collections.abc import Iterable, Sequence
from typing import TypeVar

Item = TypeVar("Item")

_NUMBERS = ("award_kw", "step_s", "period_s", "drop_pct", "nominal_hz", "sign")


class InputWarning(UserWarning):
    """A warning that Gridring had to guess how to read an input, or found a flaw in its data."""


class Watcher:
    """The receiver of warnings and progress. Pass a subclass as `watcher` to show them your way."""

    def warn(self, warnings: Iterable[str]) -> None:
        """Report warnings. By default, issue each as an `InputWarning`."""
        for text in warnings:
            python_warnings.warn(text, InputWarning, stacklevel=3)

    def track(self, items: Sequence[Item], doing: str) -> Iterable[Item]:
        """Yield the `items` of a long job. Override this to show progress, as `tqdm` does."""
        return items

    def spell(self, option: str, value: str) -> str:
        """Format an option of `read` or `score` for an error message, such as `unit="kW"`."""
        if option.startswith("where."):
            value = value if value.startswith('["') else f'"{value}"'
            return f'where={{"{option.removeprefix("where.")}": {value}}}'
        if option == "count":
            return f"count={value.title()}"
        return f"{option}={value}" if option in _NUMBERS else f'{option}="{value}"'
