"""Working out whether a file's dates have the day or the month first."""

from collections.abc import Callable, Sequence
from datetime import date
from itertools import pairwise
from typing import TypeVar

from gridring.data.series.options import DateOrder, InputFile
from gridring.data.series.time_stamps import StampParser, WrongOrderError

Result = TypeVar("Result")
Day = tuple[int, int, int]


def in_right_order(
    input_file: InputFile, read: Callable[[DateOrder], tuple[Result, StampParser | None, bool]]
) -> Result:
    """Call `read` with day-first dates, and again month-first if the dates show that to be wrong.

    `read` returns its result, its timestamp parser, and whether there are several rows a day.
    """
    settle = f"{input_file.spell('dates', 'day-first')} or month-first"
    try:
        result, stamps, is_dense = read(input_file.options.dates or "day-first")
    except WrongOrderError:
        try:
            return read("month-first")[0]
        except WrongOrderError:
            raise input_file.error(
                f"has dates with the day first and others with the month first. "
                f"To see where, add {settle}."
            ) from None
    days = list(stamps.days) if stamps else []
    if (
        input_file.options.dates
        or not stamps
        or not stamps.order_matters
        or any(d > 12 for *_, d in days)
    ):
        return result
    as_read, turned = _runs_on(days), _runs_on([(year, day, month) for year, month, day in days])
    if not is_dense or as_read == turned:
        year, month, day = next(found for found in days if found[1] != found[2])
        raise input_file.error(
            f"its dates may have the day or the month first: {date(year, month, day):%-d %B} or "
            f"{date(year, day, month):%-d %B}. Say which, with {settle}."
        )
    order: DateOrder = "day-first" if as_read else "month-first"
    input_file.note(
        f"its dates were read {order}, as only that makes the days consecutive. To choose another "
        f"order, give {settle}"
    )
    return result if as_read else read(order)[0]


def look_swapped(days: Sequence[Day]) -> bool:
    """Return whether scattered dates would be consecutive if day and month were swapped."""
    turned = [(year, day, month) if day <= 12 else (year, month, day) for year, month, day in days]
    return not _runs_on(days) and _runs_on(turned)


def _runs_on(days: Sequence[Day]) -> bool:
    steps = [abs((date(*b) - date(*a)).days) for a, b in pairwise(days)]
    return bool(steps) and sum(step <= 3 for step in steps) > 0.9 * len(steps)
