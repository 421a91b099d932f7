"""Converts to and from pandas objects. pandas is optional, and is imported only when needed."""

import sys
from collections.abc import Mapping, Sequence
from datetime import tzinfo
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas


def load_pandas() -> ModuleType:
    try:
        import pandas
    except ModuleNotFoundError:
        raise ImportError("to_pandas needs pandas. Run: pip install pandas") from None
    module: ModuleType = pandas
    return module


def is_pandas(given: object) -> bool:
    loaded = sys.modules.get("pandas")
    return loaded is not None and isinstance(given, loaded.Series | loaded.DataFrame)


def zone_name(given: object) -> str | None:
    """Return the name of the time zone of a pandas object's index, or None."""
    zone = getattr(getattr(given, "index", None), "tz", None) if is_pandas(given) else None
    return getattr(zone, "key", None) or getattr(zone, "zone", None)


def write(given: Any, name: str, path: Path) -> None:
    """Write a pandas object as CSV, time first. An unnamed Series gets the heading `name`."""
    pandas = load_pandas()
    if isinstance(given, pandas.Series):
        given = given.to_frame(given.name if isinstance(given.name, str) else name)
    frame, index = given.copy(), given.index
    frame.columns = [" ".join(map(str, it)) if isinstance(it, tuple) else str(it) for it in frame]
    if isinstance(index, pandas.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pandas.TimedeltaIndex):
        index = index.total_seconds()
    has_times = any(it.kind in "mM" for it in frame.dtypes) or (
        index.name is None and index.dtype.kind in "iu" and len(frame.columns) > 1
    )
    if isinstance(index, pandas.DatetimeIndex) or not has_times:
        is_elapsed = index.dtype.kind in "iuf" and index.name is None
        heading = "elapsed_s" if is_elapsed else str(index.name or "time")
        frame.insert(0, heading, index, allow_duplicates=True)
    for at, kind in enumerate(it.kind for it in frame.dtypes):
        column = frame.iloc[:, at]
        if kind == "M":
            has_fractions = column.dt.microsecond.any()
            spec = "microseconds" if has_fractions else "seconds"
            stamps = ["" if it is pandas.NaT else it.isoformat(timespec=spec) for it in column]
            frame.isetitem(at, stamps)
        elif kind in "mb":
            frame.isetitem(at, column.dt.total_seconds() if kind == "m" else column.astype(float))
    # In exponent form, a decimal point cannot be mistaken for a thousands separator.
    frame.to_csv(path, index=False, float_format="%.17e")


def timed(utc_s: Sequence[float], zone: tzinfo, columns: Mapping[str, Any]) -> "pandas.DataFrame":
    """Return a DataFrame of `columns`, indexed by the times `utc_s` converted to `zone`."""
    pandas = load_pandas()
    micros = [round(1e6 * it) for it in utc_s]
    index = pandas.to_datetime(micros, unit="us", utc=True).tz_convert(zone).rename("time")
    return pandas.DataFrame(dict(columns), index=index)
