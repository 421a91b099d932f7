"""What a site earned in a span of its history: by day and product, with what was lost and why."""

import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from itertools import islice
from typing import Any

from actors.config.load import Config
from actors.config.sellers import sellers_of
from actors.errors import InputError
from actors.history.export import as_text
from actors.history.reader import History
from actors.history.scores import Past
from actors.history.terms import UNSTORED
from actors.history.times import LAST_UTC_S
from actors.laws.money import REASONS, Entry, cents
from actors.laws.takings import by_product
from actors.reports.csv_text import csv_text
from actors.series.zones import shown

FORMAT = 1

_TRADES = ("activation", "steering", "imbalance")
"""The items that are energy bought or sold, and no loss."""
_UNWRITTEN_S = 10
"""The newest seconds may still be on their way to the history, so have not failed yet."""
_STRETCH_S = 3600
_COLUMNS = ("day", "unit", "product", "currency", "awarded", "traded", "lost", "earned")

Track = Callable[[Sequence[int], str], Iterable[int]]


def statement(
    config: Config, history: History, span_s: tuple[float, float], track: Track
) -> dict[str, Any]:
    """`track` shows its progress."""
    present, zone = sellers_of(config.topology), config.topology.site.zone
    # The last second of the span ends with the row after it.
    rows_s = span_s[0], span_s[1] + (span_s[1] < LAST_UTC_S)
    pasts = {
        name: Past(history, name, present.get(name), rows_s, time.time() - _UNWRITTEN_S)
        for name in sorted({*present, *history.sellers()})
    }
    if not (pasts := {name: past for name, past in pasts.items() if past.eras}):
        raise InputError("The history has no row of a service in that time. Check --from and --to.")
    first_s = max(span_s[0], min(it.eras[0].from_s for it in pasts.values()))
    last_s = max(it.eras[-1].to_s for it in pasts.values()) - 1
    lines: dict[tuple[str, str, str, str], list[Entry]] = defaultdict(list)
    warnings: list[str] = []
    for name, past in pasts.items():
        rows = past.rows()
        for _ in track(range(int(first_s), last_s + 1, _STRETCH_S), f"Settling {name}"):
            deque(islice(rows, _STRETCH_S), maxlen=0)
        deque(rows, maxlen=0)
        for replay in past.replays:
            for entry in replay.takings.entries():
                day = datetime.fromtimestamp(entry.utc_s, replay.unit.zone).date().isoformat()
                lines[day, name, entry.product, replay.seller.currency].append(entry)
        warnings += (f"{name}: {text}" for text in _doubts(past))
    paid = {key: it for key, it in sorted(lines.items()) if any(entry.amount for entry in it)}
    totals: dict[str, list[Entry]] = defaultdict(list)
    units: dict[str, list[Entry]] = defaultdict(list)
    for (_, name, _, currency), entries in paid.items():
        totals[currency] += entries
        units[name] += entries
    return {
        "format": FORMAT,
        "site": config.name,
        "from": shown(first_s, zone),
        "to": shown(last_s, zone),
        "totals": {currency: by_product(it)["total"] for currency, it in totals.items()},
        "units": {name: {"money": by_product(units[name])} for name in pasts},
        "lines": [_line(key, entries) for key, entries in paid.items()],
        "warnings": list(dict.fromkeys(warnings)),
    }


def _doubts(past: Past) -> Iterator[str]:
    if not all(era.is_stored for era in past.eras):
        yield UNSTORED
    for replay in past.replays:
        if replay.takings.money() is None:
            yield f"its service, {replay.seller.service.kind}, has no prices in the history"
        yield from replay.takings.caveats()


def _line(key: tuple[str, ...], entries: Sequence[Entry]) -> dict[str, Any]:
    items: dict[str, float] = defaultdict(float)
    for entry in entries:
        items[entry.item] += entry.amount
    earned, awarded = sum(items.values()), items.pop("awarded", 0.0)
    traded = sum(items.get(it, 0.0) for it in _TRADES)
    amounts = awarded, traded, awarded + traded - earned, earned
    line: dict[str, Any] = dict(zip(_COLUMNS, (*key, *map(cents, amounts)), strict=True))
    return line | {"why": {item: cents(it) for item, it in items.items() if cents(it)}}


def reasons(line: dict[str, Any]) -> str:
    """In words."""
    return "; ".join(f"{it:+,.2f} for {REASONS[item]}" for item, it in line["why"].items())


def as_csv(figures: dict[str, Any]) -> str:
    rows = []
    for line in figures["lines"]:
        cells = (as_text(it) if isinstance(it := line[key], str) else it for key in _COLUMNS)
        rows.append([*cells, *(line["why"].get(item, 0.0) for item in REASONS)])
    return csv_text([*_COLUMNS, *REASONS], rows)
