"""The steps of one plan, and what the world does in each."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from functools import cached_property
from itertools import accumulate, pairwise

from gridring.core.awards import ProductName, Sale

_MOST_STRETCHES = 6

Columns = dict[str, list[float]]
"""A plan: a value for each step, by the names of `plan.csv`."""


@dataclass
class Horizon:
    edges_utc_s: list[float]
    zone: tzinfo
    series: Columns
    awarded: dict[tuple[str, ProductName], list[Sale | None]] = field(default_factory=dict)
    """By unit and product, what is settled in each step. None leaves a step to the plan."""
    day_ends: list[int] = field(default_factory=lambda: [-1])
    """The steps after which each store must be back at its last level."""

    @classmethod
    def joined(cls, days: Sequence["Horizon"]) -> "Horizon":
        """Return the days of a back-test as one horizon, with no time between them."""
        lengths_s = (3600 * hours for day in days for hours in day.hours)
        return cls(
            list(accumulate(lengths_s, initial=days[0].edges_utc_s[0])),
            days[0].zone,
            {name: [it for day in days for it in day.series[name]] for name in days[0].series},
            {
                key: [it for day in days for it in day.awards(*key)]
                for day in days
                for key in day.awarded
            },
            [end - 1 for end in accumulate(len(day.hours) for day in days)],
        )

    @cached_property
    def hours(self) -> list[float]:
        return [(to_s - from_s) / 3600 for from_s, to_s in pairwise(self.edges_utc_s)]

    def of(self, value: float | str) -> list[float]:
        """A setting that is a figure, or the name of a column."""
        return self.series[value] if isinstance(value, str) else [value] * len(self.hours)

    def awards(self, unit: str, product: ProductName) -> list[Sale | None]:
        return self.awarded.get((unit, product)) or [None] * len(self.hours)

    def prices(self, unit: str, product: ProductName, usual: Iterable[float]) -> list[float]:
        """An award's own price takes the place of the forecast."""
        pairs = zip(self.awards(unit, product), usual, strict=True)
        return [it if not sale or sale.price is None else sale.price for sale, it in pairs]

    def series_or_zeros(self, name: str) -> list[float]:
        return self.series.get(name) or [0.0] * len(self.hours)

    def when(self, steps: Iterable[int]) -> str:
        """In words, as stretches of time."""
        stretches: list[list[int]] = []
        for step in steps:
            if stretches and stretches[-1][1] == step:
                stretches[-1][1] += 1
            else:
                stretches.append([step, step + 1])
        texts, day = [], None
        for ends in stretches[:_MOST_STRETCHES]:
            first, last = (datetime.fromtimestamp(self.edges_utc_s[at], self.zone) for at in ends)
            start = f"{first:%H:%M}" if first.date() == day else f"{first:%Y-%m-%d %H:%M}"
            end, day = f"{last:%H:%M}", first.date()
            if last.date() != day:
                is_midnight = end == "00:00" and (last.date() - day).days == 1
                end = "24:00" if is_midnight else f"{last:%Y-%m-%d %H:%M}"
            texts.append(f"{start} to {end}")
        return ", ".join(texts) + (" and more" if len(stretches) > _MOST_STRETCHES else "")
