"""The cells of a row's stamp, as seconds."""

from array import array
from collections.abc import Sequence

from gridring.data.series.options import DateOrder, Job
from gridring.data.series.time_columns import ClockColumns, day_of
from gridring.data.series.time_stamps import Stamps, WrongOrderError, example_of


class Clock:
    def __init__(self, job: Job, columns: ClockColumns, order: DateOrder) -> None:
        self.stamps: Stamps | None = None
        """From the first cells on."""
        self._job, self._columns, self._order = job, columns, order

    def seconds(self, parts: Sequence[Sequence[str]]) -> "array[float] | None":
        """`parts` has the cells of each of its places. None if any row of them is no stamp."""
        form = self._columns.form
        if self._columns.cuts_day:
            parts = [list(map(day_of, parts[0])), *parts[1:]]
        texts = parts[0] if form == "{}" else list(map(form.format, *parts))
        if self.stamps is None:
            self.stamps = Stamps(example_of(texts), self._order)
        try:
            return self.stamps.seconds(texts)
        except WrongOrderError:
            if not self._job.options.dates:
                raise
            return None
        except ValueError:
            return None
