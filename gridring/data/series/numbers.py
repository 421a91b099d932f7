"""Parsing cells as numbers, with a decimal point or a decimal comma."""

import math
import re
import unicodedata
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field

from gridring.data.series.options import InputFile, quoted

_MISSING = re.compile(
    r"-*|[\u2013\u2014?.]|n[/.]?[ae]\.?|[+-]?(nan|inf|infinity)|null|none|nil|missing|#[a-z/0]+[!?]?",
    re.I,
)
_UNIT = re.compile(
    r"(?<=[\d.,])\s*(m?hz|[km]?wh?|p\.?u\.?|s|[%€$£¥]|[^\d\s]{1,4}/[km]wh)$|^[€$£¥]\s*", re.I
)
_OWED = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")
"""A negative number in accounting style: (12.5) or 12.5-."""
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
"""For each of "." and ",", a pattern matching numbers in which it must be the decimal mark."""
_MARKED = re.compile(r"\d*([.,])\d+")
_SEARCHED_BATCHES = 20
LARGEST = 1e100


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell.strip()) is not None


def is_number(cell: str) -> bool:
    bare = _bare(cell)[0]
    return any(number.fullmatch(bare) for number in _NUMBERS.values())


def _bare(cell: str) -> tuple[str, str]:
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
    """The column's position in the file, counted from 1."""
    values: "array[float]" = field(default_factory=lambda: array("d"))
    """The parsed numbers, with NaN where the file has no value."""
    missing: int = 0
    cell_unit: str = ""
    unreadable: tuple[int, str] | None = None
    """The line and text of the first cell that is neither a number nor a missing-value marker."""
    unproven: str = ""
    """An ambiguous cell such as "1,234", kept for the error if the decimal mark stays unknown."""

    def check(self, input_file: InputFile) -> None:
        if self.unproven:
            doubt = f"{quoted(self.unproven)} in {self.name} may have a decimal or a thousands mark"
            cure = f"Name the decimal mark with {input_file.spell('decimal', 'comma')} or point."
            raise input_file.error(f"{doubt}. {cure}")
        if self.unreadable:
            line, cell = self.unreadable
            cure = "Correct it, or leave the cell empty."
            raise input_file.error(f"{quoted(cell)} in {self.name} is not a number. {cure}", line)

    def known(self) -> Sequence[float]:
        return array("d", filter(math.isfinite, self.values)) if self.missing else self.values


class NumberParser:
    def __init__(self, input_file: InputFile, delimiter: str) -> None:
        self._delimiter, self._tries = (
            delimiter,
            0 if input_file.options.decimal else _SEARCHED_BATCHES,
        )
        self._mark = {"point": ".", "comma": ",", None: ""}[input_file.options.decimal]
        self._is_sure, self._doubted = bool(self._mark), list[Column]()

    def learn(self, columns: Sequence[Sequence[str]]) -> None:
        """Infer from these cells whether the file's decimal mark is a point or a comma."""
        if self._is_sure or not self._tries:
            return
        text = "\n".join(map("\n".join, columns))
        if found := _MARKED.search(text):
            # If both marks are proven, cells with the rarer one are reported as unreadable.
            proven = max((it for it in ".," if _PROOF[it].search(text)), key=text.count, default="")
            self._mark, self._tries = self._mark or proven or found[1], self._tries - 1
            # A comma-delimited file does not use points as thousands separators.
            self._is_sure = self._mark == (proven or ("." if self._delimiter == "," else ""))
        for column in self._doubted if self._is_sure else ():
            column.unproven = ""

    def add(self, column: Column, cells: Sequence[str], lines: Sequence[int]) -> None:
        if not (self._is_sure or column.unproven) and (found := _MARKED.search("\n".join(cells))):
            column.unproven = found[0]
            self._doubted.append(column)
        try:
            values = list(map(float, self._with_points(cells)))
            if not abs(sum(values)) < LARGEST:
                raise ValueError
        except ValueError:
            pairs = zip(cells, lines, strict=True)
            values = [self._careful(column, cell, line) for cell, line in pairs]
        column.values.fromlist(values)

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
            if abs(value) < LARGEST:
                return value
        column.missing += 1
        if not column.unreadable and not is_missing(cell):
            column.unreadable = line, cell
        return math.nan
