"""Cells of a trace, made from one second of a real site's history."""

from collections.abc import Callable, Mapping

from gridring.core.messages.history import Moment

Moments = Mapping[str, Moment]
"""By unit."""
Cell = Callable[[Moments], float | None]


def own(unit: str, field: str) -> Cell:
    return lambda moments: getattr(moments.get(unit), field, None)


def first_known(field: str, units: list[str]) -> Cell:
    cells = [own(unit, field) for unit in units]
    return lambda moments: next((it for cell in cells if (it := cell(moments)) is not None), None)


def readiness(unit: str) -> Cell:
    return lambda moments: int(moments[unit].is_ready) if unit in moments else None


def is_known(cell: Cell) -> Cell:
    return lambda moments: int(cell(moments) is not None)


def held(cell: Cell, value: float | None) -> Cell:
    def latest(moments: Moments) -> float | None:
        nonlocal value
        value = value if (fresh := cell(moments)) is None else fresh
        return value

    return latest
