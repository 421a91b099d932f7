"""Storing day-ahead plans and their prices in the history database, and reading them back."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

from msgspec import Struct

from gridring.core.unit_schedule import PlanVersion
from gridring.data.history.schema import decoded, packed

if TYPE_CHECKING:  # Imported late, so a node with no plan does not load the file readers.
    from gridring.data.inputs.plans import PlanTable

_PIECE_CELLS = 20_000


class _Piece(Struct):
    issue: PlanVersion
    starts_utc_s: list[float]
    columns: dict[str, list[float]]


def plan_texts(sheet: "PlanTable", issue: PlanVersion) -> list[str]:
    """Split a day-ahead plan into encoded pieces that each fit in one message between nodes."""
    rows, texts = max(1, _PIECE_CELLS // len(sheet.columns)), []
    for first in range(0, len(sheet.starts_utc_s), rows):
        part = slice(first, first + rows)
        columns = {name: values[part] for name, values in sheet.columns.items()}
        texts.append(packed(_Piece(issue, sheet.starts_utc_s[part], columns)))
    return texts


def plan_in_force(
    records: Iterable[tuple[int, str]], from_s: float, to_s: float
) -> "PlanTable | None":
    """Rebuild the day-ahead plan that a site followed over a time span, from stored plan records.
    Each plan applies from when it was received, and a later version overrides an earlier one."""
    from gridring.data.inputs.plans import PlanTable

    pieces = sorted(
        ((decoded(text, _Piece), at_s) for at_s, text in records), key=lambda it: it[0].issue
    )
    steps: list[tuple[float, float, dict[str, float]]] = []
    for piece, given_s in pieces:
        sheet = PlanTable(piece.starts_utc_s, piece.columns)
        new = [
            (max(start_s, given_s), end_s, {name: it[row] for name, it in sheet.columns.items()})
            for row, (start_s, end_s) in enumerate(
                zip(sheet.starts_utc_s, sheet.ends_utc_s, strict=True)
            )
            if end_s > max(given_s, from_s) and start_s < to_s
        ]
        first_s, last_s = (new[0][0], new[-1][1]) if new else (math.inf, math.inf)
        before = [(a, min(b, first_s), it) for a, b, it in steps if a < first_s]
        steps = before + new + [(max(a, last_s), b, it) for a, b, it in steps if b > last_s]
    if not steps:
        return None
    names = dict.fromkeys(name for *_, cells in steps for name in cells)
    columns = {name: [cells.get(name, 0.0) for *_, cells in steps] for name in names}
    whole = PlanTable([step[0] for step in steps], columns)
    whole.ends_utc_s = [step[1] for step in steps]
    return whole
