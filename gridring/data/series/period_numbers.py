"""Parsing cells that number a part of the day: an hour, a settlement period or an auction block."""

import re
from functools import lru_cache

_NUMBER = re.compile(
    r"(?:(?:he|hour|hr|h|hora|ora|stunde|period|sp|tp|q)[ _.]*)?(\d{1,3})\s*[abxrh*時时시]?", re.I
)
"""Matches an hour or period number, such as HE03, or 2B for a repeated daylight-saving hour."""
_BLOCK = re.compile(r"(?:([a-z]+)[_ ])?(\d\d?)\s*[-_\u2013]\s*(\d\d?)", re.I)
_PRODUCT = re.compile(r"(pos|neg|negpos)_(\d{3})", re.I)
_QUARTER = re.compile(r"H(\d\d?)Q([1-4])")
_MOST = 1500


@lru_cache(maxsize=4096)
def number_of(cell: str) -> int | None:
    """Return a cell's hour or period number, or None. The hour range 00-04 gives hour 1."""
    cell = cell.strip()
    if found := _NUMBER.fullmatch(cell):
        return int(found[1])
    if is_block(cell):
        return int(_BLOCK.sub(r"\2", cell)) + 1
    if found := _PRODUCT.fullmatch(cell):
        return int(found[2])
    if found := _QUARTER.fullmatch(cell):
        return 4 * (int(found[1]) - 1) + int(found[2])
    try:
        value = float(cell)
    except ValueError:
        return None
    return int(value) if 0 <= value <= _MOST and value.is_integer() else None


def is_block(cell: str) -> bool:
    """Return whether a cell names a range of hours, such as NEGPOS_00_04 or 23 - 00."""
    found = _BLOCK.fullmatch(cell.strip())
    return bool(found and int(found[2]) < (int(found[3]) or 24) <= 24)


def product_of(cell: str) -> str:
    """Return a cell's product prefix, such as the POS of POS_00_04, or an empty string."""
    found = _PRODUCT.fullmatch(cell.strip()) or _BLOCK.fullmatch(cell.strip())
    return (found[1] or "") if found else ""


def period_headings(heads: list[str]) -> list[int]:
    """Return the indexes of headings that are a day's hour or period numbers, such as 1 to 24."""
    numbers = {at: it for at, head in enumerate(heads) if (it := number_of(head)) is not None}
    if len(numbers) < 6 or min(numbers.values()) > 1:
        return []
    counted = list(numbers.values())
    is_whole = len(set(counted)) >= 23 and max(counted) - min(counted) <= len(counted)
    is_whole |= all(is_block(heads[at]) for at in numbers)
    return list(numbers) if is_whole and counted == sorted(counted) else []
