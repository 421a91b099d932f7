"""Builds the functions that read a trace column's value from one second of a site's history."""

from collections.abc import Callable, Mapping

from gridring.core.messages.history import HistoryRow

HistoryRows = Mapping[str, HistoryRow]
Cell = Callable[[HistoryRows], float | None]


def own(unit: str, field: str) -> Cell:
    return lambda history_rows: getattr(history_rows.get(unit), field, None)


def first_known(field: str, units: list[str]) -> Cell:
    cells = [own(unit, field) for unit in units]
    return lambda history_rows: next(
        (it for cell in cells if (it := cell(history_rows)) is not None), None
    )


def readiness(unit: str) -> Cell:
    return lambda history_rows: int(history_rows[unit].is_ready) if unit in history_rows else None


def is_known(cell: Cell) -> Cell:
    return lambda history_rows: int(cell(history_rows) is not None)


def held(cell: Cell, value: float | None) -> Cell:
    def latest(history_rows: HistoryRows) -> float | None:
        nonlocal value
        value = value if (fresh := cell(history_rows)) is None else fresh
        return value

    return latest
