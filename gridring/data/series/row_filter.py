"""The option `where`, which chooses one series of a long table."""

import json
from collections.abc import Mapping, Sequence

from gridring.core.errors import suggest
from gridring.data.series.column_names import find
from gridring.data.series.options import InputFile, quoted
from gridring.data.series.period_numbers import product_of

_MOST_VALUES = 100_000


def label_of(cell: str) -> str:
    """What a cell says of its series. A workbook's 1.0 is 1, and the block POS_00_04 is POS."""
    try:
        return f"{float(cell):.15g}"
    except ValueError:
        return product_of(cell) or cell.strip()


class _Fits(dict[str, bool]):
    """Whether each cell that was met has the wanted value."""

    def __init__(self, wanted: Sequence[str | float]) -> None:
        texts = [it if isinstance(it, str) else f"{it:.15g}" for it in wanted]
        labels = [(it if product_of(it) else label_of(it)).casefold() for it in texts]
        self._labels = set(labels)
        self.unmet = dict(zip(labels, texts, strict=True))
        """The wanted values that no cell has had yet."""

    def __missing__(self, cell: str) -> bool:
        for label in (own := {label_of(cell).casefold(), cell.strip().casefold()}):
            self.unmet.pop(label, None)
        fits = bool(own & self._labels)
        if fits or len(self) < _MOST_VALUES:
            self[cell] = fits
        return fits


class RowFilter:
    def __init__(self, input_file: InputFile, names: Sequence[str]) -> None:
        self._input_file, self._names = input_file, names
        self._fits = {
            find(input_file, name, names): _Fits([it] if isinstance(it, str | int | float) else it)
            for name, it in input_file.options.where.items()
        }
        self.places = list(self._fits)

    def takes(self, row: Sequence[str]) -> bool:
        return not self.places or bool(self.taken([[cell] for cell in row])[0])

    def taken(self, columns: Sequence[Sequence[str]]) -> bytes:
        """For each row of these columns, whether it is chosen."""
        each = (map(fits.__getitem__, columns[at]) for at, fits in self._fits.items())
        return bytes(map(all, zip(*each, strict=True)))

    def check(self, has_rows: bool) -> None:
        """Refuse a value that no row has, and values that no row has together."""
        for at, fits in self._fits.items():
            for wanted in fits.unmet.values():
                values = [quoted(it)[1:-1] for it in dict.fromkeys(map(label_of, fits))]
                text = f"has no row whose {self._names[at]} is {quoted(wanted)}."
                raise self._input_file.error(f"{text} {suggest(wanted, values)}")
        if self.places and not has_rows:
            names = " and ".join(self._names[at] for at in self._fits)
            raise self._input_file.error(
                f"has no row with those values of {names} together. Change one."
            )


def several(
    input_file: InputFile,
    names: Sequence[str],
    values: dict[int, list[str]],
    turns: Mapping[int, list[str]] = {},
) -> Exception:
    """Refuse a long table. `turns` has the values that take turns to make its first series."""
    told, cures = [], []
    for at, found in values.items():
        shown = [quoted(it)[1:-1] for it in found]
        more = f" and {len(shown) - 20:,} more" if len(shown) > 20 else ""
        told.append(f"{names[at]} ({', '.join(shown[:20])}{more})")
        # A key of --set is cut at these marks.
        key = at + 1 if set(names[at]) & set(".[]=") else names[at]
        first = json.dumps(turns[at], ensure_ascii=False) if turns.get(at) else shown[0]
        cures.append(input_file.spell(f"where.{key}", first))
    return input_file.error(
        f"has several series, told apart by {' and '.join(told)}. "
        f"Choose one, as with {' '.join(cures)}"
    )
