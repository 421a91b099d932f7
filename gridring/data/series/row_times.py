"""Converting the timestamp cells of rows into seconds."""

from array import array
from collections.abc import Sequence

from gridring.data.series.options import DateOrder, InputFile
from gridring.data.series.time_columns import TimeColumns, day_of
from gridring.data.series.time_stamps import StampParser, WrongOrderError, example_of


class RowTimes:
    def __init__(self, input_file: InputFile, columns: TimeColumns, order: DateOrder) -> None:
        self.stamps: StampParser | None = None
        self._input_file, self._columns, self._order = input_file, columns, order

    def seconds(self, parts: Sequence[Sequence[str]]) -> "array[float] | None":
        """Parse the time columns in `parts` into seconds per row. Return None if any is invalid."""
        form = self._columns.form
        if self._columns.cuts_day:
            parts = [list(map(day_of, parts[0])), *parts[1:]]
        texts = parts[0] if form == "{}" else list(map(form.format, *parts))
        if self.stamps is None:
            self.stamps = StampParser(example_of(texts), self._order)
        try:
            return self.stamps.seconds(texts)
        except WrongOrderError:
            if not self._input_file.options.dates:
                raise
            return None
        except ValueError:
            return None
