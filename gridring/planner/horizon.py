"""The planning horizon: a plan's time steps, with the prices, loads and awards in each."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from functools import cached_property
from itertools import accumulate, groupby, pairwise
from typing import TYPE_CHECKING, NamedTuple

from gridring.core.awards import ProductName, Sale
from gridring.planner.schema import PlannerGrid

if TYPE_CHECKING:
    from gridring.core.arrays import Floats

_MOST_STRETCHES = 6

Columns = dict[str, list[float]]
"""A plan's columns, named as in `plan.csv`, each with a value for every step."""


class StoreBounds(NamedTuple):
    """What a store may hold at the end of each step, and move in it, where awards or peaks bind."""

    floor_mwh: "Floats"
    ceiling_mwh: "Floats"
    charge_mw: "Floats"
    discharge_mw: "Floats"


@dataclass
class Horizon:
    edges_utc_s: list[float]
    zone: tzinfo
    series: Columns
    awarded: dict[tuple[str, ProductName], list[Sale | None]] = field(default_factory=dict)
    """The award already won in each step, by unit and product. None lets the optimiser choose."""
    day_ends: list[int] = field(default_factory=lambda: [-1])
    """The index of each day's last step, when storage must be back at its required end level."""
    end_worths: dict[str, float] = field(default_factory=dict)
    """What a MWh that a store is left with is worth. Such a store has no required end level."""
    bounds: dict[str, StoreBounds] = field(default_factory=dict)
    look_ahead: int = 0
    """The number of last steps that are only looked ahead to, in which reserves need no
    whole lots."""
    targets_mw: dict[str, float] = field(default_factory=dict)
    """The peak that is expected in any case, by billing period."""

    @classmethod
    def joined(cls, days: Sequence["Horizon"]) -> "Horizon":
        """Join the daily horizons of a back-test end to end, as if no days were missing."""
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

    def billing_periods(self, length: str) -> list[str]:
        """Return the "month" or "year" in which each edge lies, including the horizon's end."""
        form = "%Y-%m" if length == "month" else "%Y"

        def name(utc_s: float) -> str:
            return f"{datetime.fromtimestamp(utc_s, self.zone):{form}}"

        if (first := name(self.edges_utc_s[0])) == name(self.edges_utc_s[-1]):
            return [first] * len(self.edges_utc_s)
        return [*map(name, self.edges_utc_s)]

    def free_peaks_mw(self, grid: PlannerGrid) -> list[tuple[slice, float]]:
        """Return the steps of each billing period, and the import that costs it nothing more."""
        found, first = list[tuple[slice, float]](), 0
        for period, group in groupby(self.billing_periods(grid.demand_period)[:-1]):
            reached_mw = 0.0 if found else grid.peak_mw
            free_mw = max(grid.target_mw, reached_mw, self.targets_mw.get(period, 0.0))
            found.append((slice(first, first := first + len(list(group))), free_mw))
        return found

    def of(self, value: float | str) -> list[float]:
        """Return a setting's value in each step, given a constant or an input column's name."""
        return self.series[value] if isinstance(value, str) else [value] * len(self.hours)

    def awards(self, unit: str, product: ProductName) -> list[Sale | None]:
        return self.awarded.get((unit, product)) or [None] * len(self.hours)

    def prices(self, unit: str, product: ProductName, usual: Iterable[float]) -> list[float]:
        """Return each step's price: the awarded price if any, or else the forecast in `usual`."""
        pairs = zip(self.awards(unit, product), usual, strict=True)
        return [it if not sale or sale.price is None else sale.price for sale, it in pairs]

    def series_or_zeros(self, name: str) -> list[float]:
        return self.series.get(name) or [0.0] * len(self.hours)

    def when(self, steps: Iterable[int]) -> str:
        """Format step indexes as time ranges, for a message."""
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
