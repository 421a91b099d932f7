"""Deciding how many unreadable rows may be skipped. A footer or a rare damaged row is allowed."""

from gridring.data.series.options import InputFile, quoted

_USUAL_PCT = 5.0
_DAMAGED_PCT = 0.2
_MOST_FOOTERS = 20


def is_too_many(
    input_file: InputFile, dropped: int, rows: int, usual_pct: float = _USUAL_PCT
) -> bool:
    allowed_pct = usual_pct if input_file.options.drop_pct is None else input_file.options.drop_pct
    return 100 * dropped > allowed_pct * rows


def allowance(input_file: InputFile, dropped: int, rows: int) -> str:
    """Return the `drop_pct` option that a user must give to allow skipping this many rows."""
    return input_file.spell("drop_pct", str(-(-100 * dropped // rows)))


class SkippedRows:
    def __init__(self, input_file: InputFile) -> None:
        self.found: list[tuple[int, str]] = []
        """The line number and text of each skipped row."""
        self._input_file = input_file

    def judge(self, rows: int, last_line: int) -> None:
        """Refuse the file if it has too many unreadable rows, within the data or as a footer."""
        among = sum(line < last_line for line, _ in self.found)
        footers = len(self.found) - among
        dropped = among + (footers if footers > _MOST_FOOTERS else 0)
        if is_too_many(self._input_file, dropped, rows + dropped, _DAMAGED_PCT) or (
            footers > _MOST_FOOTERS and self._input_file.options.drop_pct is None
        ):
            (line, text), dates = self.found[0], self._input_file.options.dates
            order = f", read {dates}" if dates else ""
            raise self._input_file.error(
                f"{quoted(text)} is not a time like the others{order}. "
                "Correct it, or put # before the line.",
                line,
            )

    def conclude(self, rows: int, last_line: int) -> None:
        if self.found:
            self.judge(rows, last_line)
            (line, text), count = self.found[0], len(self.found)
            self._input_file.note(
                f"rows with no time were left out: {count:,}, from {quoted(text)} on line {line}"
            )
