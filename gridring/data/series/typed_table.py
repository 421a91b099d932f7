"""A table whose columns are already times, numbers or text, as those of a pandas object are.

It passes through a temporary file, so that a worker process can read it too. A time series takes
its numbers as they are. Any other reader sees it as lines of CSV.
"""

import csv
import io
import math
from array import array
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path
from typing import Literal

import msgspec
from msgspec import Struct

_MARK = b"\x00gridring typed table\n"
_BATCH_ROWS = 300
_EPOCH = datetime(1970, 1, 1)


class TypedColumn(Struct):
    name: str
    kind: Literal["time", "whole", "real", "text"]
    numbers: bytes = b""
    """The numbers as doubles, or the times as seconds since 1970. NaN is an empty cell."""
    missing: int = 0
    offsets_s: bytes = b""
    """The UTC offset of each time, as doubles. With none, the times are local."""
    has_fractions: bool = False
    texts: list[str] = []

    def __len__(self) -> int:
        return len(self.texts) or len(self.numbers) // 8

    def values(self) -> "array[float]":
        return array("d", self.numbers)

    def cells(self, rows: Sequence[int]) -> list[str]:
        if self.kind == "text":
            return [self.texts[row] for row in rows]
        values = memoryview(self.numbers).cast("d")
        return ["" if math.isnan(values[row]) else self._cell(values[row], row) for row in rows]

    def _cell(self, value: float, row: int) -> str:
        if self.kind != "time":
            # In exponent form, a decimal point cannot be mistaken for a thousands separator.
            return f"{value:.0f}" if self.kind == "whole" else f"{value:.17e}"
        moment = _EPOCH + timedelta(seconds=value)
        if self.offsets_s:
            offset = timedelta(seconds=memoryview(self.offsets_s).cast("d")[row])
            moment = moment.replace(tzinfo=UTC).astimezone(timezone(offset))
        return moment.isoformat(timespec="microseconds" if self.has_fractions else "seconds")


class TypedTable(Struct):
    columns: list[TypedColumn]

    def __len__(self) -> int:
        return len(self.columns[0])

    def write(self, path: Path) -> None:
        with path.open("wb") as file:
            file.writelines((_MARK, msgspec.msgpack.encode(self)))

    @classmethod
    def read(cls, path: Path) -> "TypedTable | None":
        """Return the table that a file holds, or None for a file of any other kind."""
        with path.open("rb") as file:
            is_one = file.read(len(_MARK)) == _MARK
            return msgspec.msgpack.decode(file.read(), type=cls) if is_one else None

    def __iter__(self) -> Iterator[str]:
        """Yield the table as lines of CSV."""
        yield from _lines([[it.name] for it in self.columns])
        for first in range(0, len(self), _BATCH_ROWS):
            rows = range(first, min(first + _BATCH_ROWS, len(self)))
            yield from _lines([it.cells(rows) for it in self.columns])


def _lines(columns: Sequence[Sequence[str]]) -> list[str]:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(zip(*columns, strict=True))
    return text.getvalue().split("\n")[:-1]
