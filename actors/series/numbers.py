"""Cells as numbers, with either decimal mark."""

import math
import re
import unicodedata
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field

from actors.series.options import Job, quoted

_MISSING = re.compile(
    r"-*|[\u2013\u2014?.]|n[/.]?[ae]\.?|[+-]?(nan|inf|infinity)|null|none|nil|missing|#[a-z/0]+[!?]?",
    re.I,
)
_UNIT = re.compile(r"(?<=[\d.,])\s*(m?hz|[km]?wh?|p\.?u\.?|s|[%€$£¥])$|^[€$£¥]\s*", re.I)
_OWED = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")
"""A negative number as accountants write it."""
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(\d{{1,3}}([{other}' ]\d{{3}})+|\d+|(?=[{mark}]\d))([{mark}]\d*)?(e[+-]?\d+)?", re.I
    )
    for mark, other in (".,", ",.")
}
_PROOF = {
    mark: re.compile(
        rf"[{mark}](\d{{1,2}}|\d{{4,}})(?![\d.,])"
        rf"|(\d{{4}}|(?<![\d.,])0|[{other}' ]\d{{3}})[{mark}]\d"
        rf"|\d[{other}]\d{{3}}[{other}]\d{{3}}"
    )
    for mark, other in (".,", ",.")
}
"""What no number could hold unless this is the decimal mark."""
_UNMARKED = re.compile(r"^[+-]?[1-9]\d{0,2}$", re.M)
_LARGEST = 1e100


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell.strip()) is not None


def is_number(cell: str) -> bool:
    bare = _bare(cell)[0]
    return any(number.fullmatch(bare) for number in _NUMBERS.values())


def _bare(cell: str) -> tuple[str, str]:
    """The number, and the unit that was written beside it."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2019", "'")
    cell = cell.strip()
    if owed := _OWED.fullmatch(cell):
        cell = f"-{owed[1] or owed[2]}"
    unit = _UNIT.search(cell)
    return (_UNIT.sub("", cell), unit[1] or unit[0].strip()) if unit else (cell, "")


@dataclass
class Column:
    name: str
    place: int
    """Counted from 1, as a user would."""
    values: "array[float]" = field(default_factory=lambda: array("d"))
    """NaN where the file has no value."""
    missing: int = 0
    cell_unit: str = ""
    unreadable: tuple[int, str] | None = None
    """The first line whose cell is neither a number nor a mark for none, and that cell."""

    def check(self, job: Job) -> None:
        if self.unreadable:
            line, cell = self.unreadable
            cure = "Correct it, or leave the cell empty."
            raise job.error(f"{quoted(cell)} in {self.name} is not a number. {cure}", line)

    def known(self) -> Sequence[float]:
        return array("d", filter(math.isfinite, self.values)) if self.missing else self.values


class Numbers:
    def __init__(self, job: Job, delimiter: str) -> None:
        self._job = job
        self._delimiter = delimiter
        self._mark = {"point": ".", "comma": ",", None: ""}[job.options.decimal]

    def learn(self, columns: Sequence[Sequence[str]]) -> None:
        """The first cells that have a mark settle what it means, for the whole file."""
        if not self._mark:
            texts = ["\n".join(cells) for cells in columns]
            self._mark = self._proven("\n".join(texts)) or self._likely(texts)

    def add(self, column: Column, cells: Sequence[str], lines: Sequence[int]) -> None:
        try:
            values = list(map(float, self._with_points(cells)))
            if not abs(sum(values)) < _LARGEST:
                raise ValueError
        except ValueError:
            pairs = zip(cells, lines, strict=True)
            values = [self._careful(column, cell, line) for cell, line in pairs]
        column.values.fromlist(values)

    def _proven(self, text: str) -> str:
        proven = [
            mark for mark in ".," if ("," in text or "." in text) and _PROOF[mark].search(text)
        ]
        if len(proven) > 1:  # The fewer are then reported as unreadable.
            return max(proven, key=text.count)
        return proven[0] if proven else ""

    def _likely(self, texts: Sequence[str]) -> str:
        """Every mark is followed by three digits, so it may be either kind."""
        job, delimiter = self._job, self._delimiter
        for text in texts:
            if found := re.search(r"\d+([.,])\d+", text):
                mark, settle = found[1], f"{job.spell('decimal', 'comma')} or point"
                if mark == ".":
                    doubt = delimiter == ";" and bool(_UNMARKED.search(text))
                else:
                    doubt = delimiter == "," or (delimiter != ";" and bool(_UNMARKED.search(text)))
                if doubt:
                    raise job.error(
                        f"{quoted(found[0])} may have a decimal mark or a thousands mark. "
                        f"Say which is the decimal mark, with {settle}."
                    )
                if mark == "," and delimiter != ";":
                    job.note(f"the comma in {found[0]} was read as decimal. To differ: {settle}")
                return mark
        return ""

    def _with_points(self, cells: Sequence[str]) -> Sequence[str]:
        if self._mark != ",":
            return cells
        text = "\n".join(cells)
        if "." in text:
            raise ValueError
        return text.replace(",", ".").split("\n")

    def _careful(self, column: Column, cell: str, line: int) -> float:
        mark, (bare, unit) = self._mark or ".", _bare(cell)
        column.cell_unit = column.cell_unit or unit
        if unit in ("", column.cell_unit) and _NUMBERS[mark].fullmatch(bare):
            value = float(re.sub(rf"[^\d{mark}eE+-]", "", bare).replace(",", "."))
            if abs(value) < _LARGEST:
                return value
        column.missing += 1
        if not column.unreadable and not is_missing(cell):
            column.unreadable = line, cell
        return math.nan
