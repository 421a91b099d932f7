"""Detecting a file's delimiter, header and column types from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Literal, NamedTuple

from gridring.data.series.file_lines import MAX_COLUMNS
from gridring.data.series.numbers import is_missing, is_number
from gridring.data.series.options import InputFile
from gridring.data.series.period_numbers import period_headings
from gridring.data.series.time_stamps import shape_of

HEAD_LINES = 300
COMMENTS = ("#", "//", "%", "```")

Kind = Literal["number", "date", "time", "both", "text", "empty"]

_DELIMITERS = "\t;|, "
_TYPICAL_ROWS = 15
WRAPPED_LINES = 6
_DAY = r"(?:\d+[-/.]\d+[-/.]\d+|\d+[ -][A-Za-z]{3,9}[ -]\d{2,4}|[A-Za-z]{3,9} \d+,? \d{4})"
_CLOCK = r"\d\d?:\d[\d:.,]*(?: [AaPp][Mm])?(?:Z| UTC|[+-]\d\d:?\d\d| [+-]\d\d:\d\d)?"
_MOMENT = rf"(?:{_DAY}(?:\s+{_CLOCK})?|{_CLOCK})"
_WORD = re.compile(rf'"([^"]*)"|({_MOMENT}(?: - {_MOMENT})?(?!\S)|\S+(?: [(\[][^)\]]*[)\]])?)')
_UNIT_CELL = re.compile(
    r"[(\[].*[)\]]|m?hz|[km]?wh?|p\.?u\.?|m?s|sec|min|h|utc|\S*/\S*|[%€$£¥-]|eur|usd|", re.I
)


class FileLayout(NamedTuple):
    delimiter: str
    first_row: int
    """The 0-based line index of the first data row."""
    header: list[str] | None
    names: list[str]
    kinds: list[Kind]
    sample: list[list[str]]
    """The first data rows, each padded with empty cells to the table's full width."""
    title: tuple[str, ...] = ()
    """The non-empty cells above the header."""


def split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        return ([a or b for a, b in _WORD.findall(line)] for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)


def is_blank(row: Sequence[str]) -> bool:
    """Return whether a row is empty or a comment. A spreadsheet's "#N/A" is not a comment."""
    text = "".join(row).lstrip()
    return not text or (text.startswith(COMMENTS) and not (row[0] and is_missing(row[0])))


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> Kind:
    if is_missing(cell):
        return "empty"
    compact = len(cell) in (12, 14) and cell.isdigit()
    if not compact and is_number(cell):
        return "number"
    return shape_of(cell) or ("number" if compact else "text")


def unwrapped(lines: list[str]) -> list[str]:
    """Join the lines of each multi-line quoted cell, adding blank lines to keep line numbers."""
    for first in range(len(lines)):
        if lines[first].count('"') % 2 and re.search(r'(^|[,;\t])"[^"]*$', lines[first]):
            later = range(first + 1, min(first + WRAPPED_LINES, len(lines)))
            if last := next((at for at in later if lines[at].count('"') % 2), None):
                lines[first : last + 1] = [" ".join(lines[first : last + 1])] + [""] * (
                    last - first
                )
    return lines


def find_layout(input_file: InputFile, lines: Sequence[str], what: str = "") -> FileLayout:
    """Detect a file's delimiter, header and column types from its first lines."""
    filled = [line for line in lines if not is_blank([line])]
    delimiter = _delimiter(filled)
    rows = [_cells(line, delimiter) for line in lines]
    if (widest := max(map(len, rows), default=0)) > MAX_COLUMNS:
        raise input_file.error(
            f"has {widest:,} columns, past the limit of {MAX_COLUMNS:,}. Keep fewer."
        )
    places = [at for at, row in enumerate(rows) if not is_blank(row)]
    figures = [rows[at] for at in places if _has_figures(rows[at])]
    if not figures:
        if what:
            raise input_file.error(f"has no {what}. Give a header, and below it a row for each.")
        raise input_file.error(
            "has no rows of times and numbers. Give a column of each, with a header."
        )
    # A row of hour numbers can be a header, although it is numeric.
    if numbering := [at for at in places[:_TYPICAL_ROWS] if _numbers_hours(rows[at])][:1]:
        places = [at for at in places if at > numbering[0]] or places
        figures = [rows[at] for at in places if _has_figures(rows[at])] or figures
    typical = figures[-_TYPICAL_ROWS:]
    width = Counter(map(len, reversed(typical))).most_common(1)[0][0]
    kinds = [_usual_kind(row[at] for row in typical if at < len(row)) for at in range(width)]
    first = _first_row(rows, places, kinds)
    header, names = _header(rows[:first], kinds, delimiter)
    headings = header or (rows[first - 1] if first and not is_blank(rows[first - 1]) else [])
    if delimiter == "," and 1 < len(headings) < len(rows[first]) and rows[first][-1]:
        raise too_wide(input_file, rows[first], len(headings), first + 1)
    kinds += ["empty"] * (len(names) - width)
    sample = [rows[at] + [""] * (len(kinds) - len(rows[at])) for at in places if at >= first]
    above = rows[: rows.index(header) if header else first]
    title = tuple(cell for row in above for cell in row if cell)
    return FileLayout(delimiter, first, header, names, kinds, sample, title)


def too_wide(input_file: InputFile, row: Sequence[str], width: int, line: int) -> Exception:
    cure = "If its numbers have commas, put them in quotes or use semicolons."
    return input_file.error(f"has {len(row)} cells, not {width}. {cure}", line)


def _numbers_hours(row: list[str]) -> bool:
    return bool(period_headings(row)) and all(kind_of(it) not in ("date", "both") for it in row)


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(split([line], delimiter), [])]
    except csv.Error:
        return [line]


def _has_figures(row: Sequence[str]) -> bool:
    return any(kind_of(cell) not in ("text", "empty") for cell in row)


def _delimiter(lines: Sequence[str]) -> str:
    """Return the delimiter that makes the largest share of cells parse as times or numbers."""
    shares = {}
    for delimiter in _DELIMITERS:
        rows = [_cells(line, delimiter)[:50] for line in lines[-_TYPICAL_ROWS:]]
        cells = (cell for row in rows if _has_figures(row) for cell in row)
        kinds = ["text" if cell.endswith(",") else kind_of(cell) for cell in cells]
        good = len(kinds) - kinds.count("text") - kinds.count("empty")
        if 2 * sum(len(row) > 1 for row in rows if _has_figures(row)) > sum(
            map(_has_figures, rows)
        ):
            shares[delimiter] = good / (good + kinds.count("text"))
    best = max(shares, key=shares.__getitem__, default=";")
    if best == " " and shares.get("\t", 0) >= 0.5:  # Text between tabs may hold a date.
        return "\t"
    return ";" if best == "," and _is_one_column(lines) else best


def _is_one_column(lines: Sequence[str]) -> bool:
    """Return whether lines such as 50,01 are single numbers with a decimal comma. They are two
    columns if the header has a comma, or if there is no header and the first part always rises."""
    numbers = [line.strip() for line in lines if re.fullmatch(r"\s*[+-]?\d{1,15},\d+\s*", line)]
    if any("," in line and line.strip() not in numbers for line in lines):
        return False
    wholes = [int(number.split(",")[0]) for number in numbers]
    return len(numbers) < len(lines) or any(a >= b for a, b in pairwise(wholes))


def _usual_kind(cells: Iterable[str]) -> Kind:
    kinds = Counter(kind_of(cell) for cell in reversed(list(cells)))
    del kinds["empty"]
    if kinds["both"] and kinds["date"]:
        return "both"
    return kinds.most_common(1)[0][0] if kinds else "empty"


def _first_row(rows: Sequence[list[str]], places: Sequence[int], kinds: Sequence[Kind]) -> int:
    typed = [at for at, kind in enumerate(kinds) if kind not in ("text", "empty")]
    key = next((at for at in typed if kinds[at] != "number"), typed[0] if typed else 0)

    def fits(row: list[str]) -> bool:
        found = kind_of(row[key]) if key < len(row) else "empty"
        if found == "empty" and kinds[key] == "number":
            return bool(row[key:] and row[key]) or _has_figures(row)
        return found == kinds[key] or (found, kinds[key]) == ("date", "both")

    def is_heading(row: list[str]) -> bool:
        return len(row) >= len(kinds) and not fits(row) and kinds[key] != "text"

    # A title line can also hold a date or a number, but is then followed by a header.
    fitting = [index for index, at in enumerate(places) if fits(rows[at])]
    for index in fitting:
        row, following = rows[places[index]], (rows[at] for at in places[index + 1 : index + 4])
        whole = all(at < len(row) and kind_of(row[at]) not in ("text", "empty") for at in typed)
        if whole or not any(map(is_heading, following)):
            return places[index]
    return places[fitting[-1] if fitting else 0]


def _header(
    above: Sequence[list[str]], kinds: Sequence[Kind], delimiter: str
) -> tuple[list[str] | None, list[str]]:
    width = len(kinds)
    needed = [at for at, kind in enumerate(kinds) if kind == "number" and (at or width == 1)]
    rows = []
    for written in above[-20:]:
        row = [written[0].lstrip("#%/ "), *written[1:]] if written else []
        if delimiter == " ":
            row = _joined([cell for cell in row if cell], kinds)
        if any(row) and (len(row) == width or not is_blank(written)):
            rows.append((written, row + [""] * (width - len(row))))
    units = [""] * width
    if len(rows) > 1 and all(map(_UNIT_CELL.fullmatch, rows[-1][1])):
        units = rows.pop()[1]
    for written, row in reversed(rows):
        if not needed or 2 * sum(bool(row[at]) for at in needed) > len(needed):
            pairs = zip(row, units + [""] * len(row), strict=False)
            return written, [f"{n} [{u.strip('[]()')}]" if u else n for n, u in pairs]
    return None, [""] * width


def _joined(words: list[str], kinds: Sequence[Kind]) -> list[str]:
    """Fit a space-delimited header to the columns, merging separate date and time headings."""
    if len(words) == len(kinds) + 1 and "both" in kinds:
        at = kinds.index("both")
        if words[at + 1].lower().startswith(("time", "zeit", "uhr")):
            return [*words[:at], f"{words[at]} {words[at + 1]}", *words[at + 2 :]]
    return words if len(words) == len(kinds) else []
