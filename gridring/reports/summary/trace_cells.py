"""Builds the functions that read a trace column's values from a block of a site's history."""

from collections.abc import Callable

from gridring.data.history.block import HistoryBlock
from gridring.data.trace import Row

Cell = Callable[[HistoryBlock], Row]


def own(unit: str, field: str) -> Cell:
    return lambda block: block.column(unit, field)


def first_known(field: str, units: list[str]) -> Cell:
    def values(block: HistoryBlock) -> Row:
        found = block.column(units[0], field)
        for unit in units[1:]:
            if None in found and unit in block.units:
                pairs = zip(found, block.column(unit, field), strict=True)
                found = [other if it is None else it for it, other in pairs]
        return found

    return values


def readiness(unit: str) -> Cell:
    return lambda block: block.readiness(unit)


def is_known(cell: Cell) -> Cell:
    return lambda block: [0 if it is None else 1 for it in cell(block)]


def held(cell: Cell, value: float | None) -> Cell:
    def latest(block: HistoryBlock) -> Row:
        nonlocal value
        return [value := value if it is None else it for it in cell(block)]

    return latest
