"""The `where` row filter, with which a user selects one series from a table that has several."""

import json
from collections.abc import Mapping, Sequence

from gridring.core.errors import suggest
from gridring.data.series.column_names import find
from gridring.data.series.options import InputFile, quoted
from gridring.data.series.period_numbers import product_of

_MOST_VALUES = 100_000


def label_of(cell: str) -> str:
    """Normalise a cell for row filtering: "1.0" becomes "1", and "POS_00_04" becomes "POS"."""
    try:
        return f"{float(cell):.15g}"
    except ValueError:
        return product_of(cell) or cell.strip()


class _Fits(dict[str, bool]):
    def __init__(self, wanted: Sequence[str | float]) -> None:
        texts = [it if isinstance(it, str) else f"{it:.15g}" for it in wanted]
        labels = [(it if product_of(it) else label_of(it)).casefold() for it in texts]
        self._labels = set(labels)
        self.unmet = dict(zip(labels, texts, strict=True))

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
        """Return a mask with a byte for each row: 1 if the row passes the filter, or else 0."""
        each = (map(fits.__getitem__, columns[at]) for at, fits in self._fits.items())
        return bytes(map(all, zip(*each, strict=True)))

    def check(self, has_rows: bool) -> None:
        """Raise an error if a value in the row filter, or the filter as a whole, matched no row."""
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
    """Return the error for a table that mixes several series, suggesting a row filter to pick one.
    `turns` lists labels to select together, such as a meter's day and night registers."""
    told, cures = [], []
    for at, found in values.items():
        shown = [quoted(it)[1:-1] for it in found]
        more = f" and {len(shown) - 20:,} more" if len(shown) > 20 else ""
        told.append(f"{names[at]} ({', '.join(shown[:20])}{more})")
        # A --set key is split at these characters, so use the column's number instead.
        key = at + 1 if set(names[at]) & set(".[]=") else names[at]
        first = json.dumps(turns[at], ensure_ascii=False) if turns.get(at) else shown[0]
        cures.append(input_file.spell(f"where.{key}", first))
    return input_file.error(
        f"has several series, told apart by {' and '.join(told)}. "
        f"Choose one, as with {' '.join(cures)}"
    )
