"""Converts to and from pandas objects. pandas is optional, and is imported only when needed."""

import sys
from collections.abc import Mapping, Sequence
from datetime import tzinfo
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from gridring.data.series.numbers import LARGEST
from gridring.data.series.typed_table import TypedColumn, TypedTable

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


def typed_table(given: Any, name: str) -> TypedTable:
    """Return a pandas object's columns, time first. An unnamed Series gets the heading `name`."""
    pandas = load_pandas()
    if isinstance(given, pandas.Series):
        given = given.to_frame(given.name if isinstance(given.name, str) else name)
    headings = [" ".join(map(str, it)) if isinstance(it, tuple) else str(it) for it in given]
    columns = [_typed(heading, given.iloc[:, at]) for at, heading in enumerate(headings)]
    index = given.index
    if isinstance(index, pandas.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pandas.TimedeltaIndex):
        index = index.total_seconds()
    has_times = any(it.kind in "mM" for it in given.dtypes) or (
        index.name is None and index.dtype.kind in "iu" and len(columns) > 1
    )
    if isinstance(index, pandas.DatetimeIndex) or not has_times:
        is_elapsed = index.dtype.kind in "iuf" and index.name is None
        heading = "elapsed_s" if is_elapsed else str(index.name or "time")
        columns.insert(0, _typed(heading, index.to_series()))
    return TypedTable(columns)


def _typed(heading: str, column: Any) -> TypedColumn:
    kind = column.dtype.kind
    if kind not in "Mmbiuf":
        pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
        return TypedColumn(heading, "text", texts=["" if is_na else str(it) for it, is_na in pairs])
    found = TypedColumn(heading, "time" if kind == "M" else "whole" if kind in "iu" else "real")
    if kind == "M":
        values = _seconds(column if column.dt.tz is None else column.dt.tz_convert(None))
        found.has_fractions = bool((np.floor(values) < values).any())
        if column.dt.tz is not None:
            found.offsets_s = np.rint(_seconds(column.dt.tz_localize(None)) - values).tobytes()
    else:
        numbers = column.dt.total_seconds() if kind == "m" else column
        values = numbers.to_numpy(np.float64, na_value=np.nan)
    is_known = np.abs(values) < LARGEST
    found.numbers = np.where(is_known, values, np.nan).tobytes()
    found.missing = len(values) - int(is_known.sum())
    return found


def _seconds(times: Any) -> Any:
    """Return times without a zone as seconds since 1970, with NaN for NaT."""
    return (times.to_numpy("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")


def timed(utc_s: Sequence[float], zone: tzinfo, columns: Mapping[str, Any]) -> "pandas.DataFrame":
    """Return a DataFrame of `columns`, indexed by the times `utc_s` converted to `zone`."""
    pandas = load_pandas()
    micros = np.rint(1e6 * np.asarray(utc_s)).astype(np.int64)
    index = pandas.to_datetime(micros, unit="us", utc=True).tz_convert(zone).rename("time")
    return pandas.DataFrame(dict(columns), index=index)
