"""Builds a statement from a site's history: its revenue by day and product, and its bill."""

import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime, tzinfo
from typing import Any

from gridring.core.errors import InputError
from gridring.core.quantities import LAST_UTC_S
from gridring.data.csv_text import csv_text
from gridring.data.history.billing import BilledHistory, first_start_utc_s
from gridring.data.history.export import as_text
from gridring.data.history.reader import History
from gridring.data.history.scores import SellerHistory
from gridring.data.history.seller_terms import UNSTORED
from gridring.data.series.zones import shown
from gridring.markets.bill import CAUSES, Bill
from gridring.markets.ledger import REASONS, Entry, by_product, cents, variance
from gridring.reports.bill_tables import by_account, by_name, by_period, headline, in_words
from gridring.reports.history.past_topologies import doubts, sites_from
from gridring.reports.history.replay import HistoryReplay
from gridring.reports.page import page
from gridring.reports.run.panels import bars
from gridring.site.topology.fleet_levels import billing_terms
from gridring.site.topology.load import Config
from gridring.site.topology.sellers import sellers_of

FORMAT = 1

_TRADES = ("activation", "steering", "imbalance")
"""The ledger items that count as energy traded, and not as lost revenue."""
_UNWRITTEN_S = 10
"""Rows missing from the last this many seconds may be in transit, so do not count as failures."""
_STRETCH_S = 3600
_COLUMNS = ("day", "unit", "product", "currency", "awarded", "traded", "lost", "earned")

_Key = tuple[str, str, str, str]
Track = Callable[[Sequence[Any], str], Iterable[Any]]


def statement(
    config: Config, history: History, span_s: tuple[float, float], track: Track
) -> dict[str, Any]:
    """Return the revenue statement for the time range `span_s`. `track` shows a progress bar."""
    sites = sites_from(config, history, span_s[0])
    configs = [it for at_s, it in sites if at_s < span_s[1]] or [config]
    present, zone = sellers_of(config.topology), configs[-1].topology.site.zone
    # Settling the span's last second needs the row after it.
    rows_s = span_s[0], span_s[1] + (span_s[1] < LAST_UTC_S)
    pasts = {
        name: SellerHistory(history, name, present.get(name), rows_s, time.time() - _UNWRITTEN_S)
        for name in sorted({*present, *history.sellers()})
    }
    pasts = {name: past for name, past in pasts.items() if past.terms_periods}
    lines: dict[_Key, list[Entry]] = defaultdict(list)
    unpriced: dict[_Key, float] = defaultdict(float)
    warnings = list(doubts(history, span_s, zone))
    spans_s = [(it.terms_periods[0].from_s, it.terms_periods[-1].to_s) for it in pasts.values()]
    if any(it.topology.planned for it in configs) and history.plans(rows_s[1]):
        spans_s += _add_plans(lines, config, history, rows_s, track)
    billed = BilledHistory(history, billing_terms(configs[-1].topology), span_s)
    for stretch in track(billed.stretches(), "Billing"):
        billed.count(*stretch)
    is_billed = any(it.measured_h for it in billed.intervals)
    spans_s += [billed.span_s] * is_billed
    if not spans_s:
        raise InputError(
            "The history has no row of a service or a tariff in that time. Check --from and --to."
        )
    first_s, last_s = max(span_s[0], min(spans_s)[0]), max(end_s for _, end_s in spans_s) - 1
    planned = {name for _, name, _, _ in lines}
    for name, past in pasts.items():
        blocks, done_s = past.blocks(), first_s
        for until_s in track(range(int(first_s), last_s + 1, _STRETCH_S), f"Settling {name}"):
            while done_s < until_s and (found := next(blocks, None)):
                done_s = found[1].seconds.stop
        deque(blocks, maxlen=0)
        for replay in past.replays:
            currency, own_zone = replay.seller.currency, replay.unit.zone
            for entry in replay.revenue.entries():
                lines[_day(entry.utc_s, own_zone), name, entry.product, currency].append(entry)
            for at_s, product, mwh in replay.revenue.unpriced():
                unpriced[_day(at_s, own_zone), name, product, currency] += mwh
        warnings += (f"{name}: {text}" for text in _doubts(past, name in planned))
    unpriced = {key: round(mwh, 3) for key, mwh in unpriced.items() if round(mwh, 3)}
    keys = {*unpriced, *(key for key, it in lines.items() if any(entry.amount for entry in it))}
    totals: dict[str, list[Entry]] = defaultdict(list)
    units: dict[str, list[Entry]] = {name: [] for name in sorted({*pasts, *planned})}
    for key in sorted(keys):
        totals[key[3]] += lines[key]
        units[key[1]] += lines[key]
    bill = {}
    if is_billed:
        revenue = (entry for it in lines.values() for entry in it)
        whole = Bill(billed.intervals, zone, revenue, first_start_utc_s(history))
        currency = configs[-1].topology.site.currency or ""
        bill["bill"] = whole.figures() | {"currency": currency, "months": whole.months()}
        warnings += [UNSTORED] * (not billed.is_stored)
    return {
        "format": FORMAT,
        "site": configs[-1].name,
        "from": shown(first_s, zone),
        "to": shown(last_s, zone),
        "totals": {currency: by_product(it)["total"] for currency, it in totals.items()},
        "is_complete": not unpriced,
        "units": {name: {"money": by_product(it)} for name, it in units.items()},
        "lines": [
            _line(key, lines[key]) | {"unpriced_mwh": unpriced.get(key, 0.0)}
            for key in sorted(keys)
        ],
        **bill,
        "warnings": list(dict.fromkeys(warnings)),
    }


def _day(utc_s: float, zone: tzinfo) -> str:
    return datetime.fromtimestamp(utc_s, zone).date().isoformat()


def _add_plans(
    lines: dict[_Key, list[Entry]],
    config: Config,
    history: History,
    span_s: tuple[float, float],
    track: Track,
) -> Iterator[tuple[int, int]]:
    """Add the revenue of units run on a planned schedule to `lines`. Yield each period covered."""
    from_s: float | None = span_s[0]
    while from_s is not None:
        past = HistoryReplay(config, history, (from_s, span_s[1]))
        if settlement := past.recorder.summary.settlement:
            past.record(track)
            for name, entry in settlement.entries():
                day, currency = _day(entry.utc_s, past.site.zone), past.site.currency or "USD"
                lines[day, name, entry.product, currency].append(entry)
            yield past.seconds.start, past.seconds.stop
        from_s = past.seconds.stop - 1 if past.is_cut else None


def _doubts(past: SellerHistory, is_planned: bool) -> Iterator[str]:
    if not all(terms_period.is_stored for terms_period in past.terms_periods):
        yield UNSTORED
    for replay in past.replays:
        if replay.revenue.money() is None and not is_planned:
            yield f"its service, {replay.seller.service.kind}, has no prices in the history"
        yield from replay.revenue.caveats()


def _line(key: tuple[str, ...], entries: Sequence[Entry]) -> dict[str, Any]:
    planned, actual, items = variance(entries)
    earned, awarded = sum(actual.values()), sum(planned.values())
    traded = sum(items.get(it, 0.0) for it in _TRADES)
    awarded, traded, earned = map(cents, (awarded, traded, earned))
    amounts = awarded, traded, awarded + traded - earned, earned
    line: dict[str, Any] = dict(zip(_COLUMNS, (*key, *map(cents, amounts)), strict=True))
    return line | {"why": {item: cents(it) for item, it in items.items() if cents(it)}}


def reasons(line: dict[str, Any]) -> str:
    texts = [f"{line['unpriced_mwh']:,g} MWh are unpriced"] * bool(line["unpriced_mwh"])
    return "; ".join(
        texts + [f"{it:+,.2f} for {REASONS[item]}" for item, it in line["why"].items()]
    )


def as_csv(figures: dict[str, Any]) -> str:
    rows = []
    for line in figures["lines"]:
        cells = (as_text(it) if isinstance(it := line[key], str) else it for key in _COLUMNS)
        rows.append(
            [*cells, *(line["why"].get(item, 0.0) for item in REASONS), line["unpriced_mwh"]]
        )
    return csv_text([*_COLUMNS, *REASONS, "unpriced_mwh"], rows)


def as_page(figures: dict[str, Any]) -> str:
    bill = figures.get("bill")
    lines = [
        {key.capitalize(): it[key] for key in _COLUMNS} | {"Why": reasons(it)}
        for it in figures["lines"]
    ]
    months = bill["months"] if bill else []
    saved = {
        label: {it["month"]: it["saving_by_cause"][cause] for it in months}
        for cause, label in CAUSES.items()
        if bill and bill["saving_by_cause"][cause]
    }
    return page(
        "statement.html.j2",
        datetime.fromisoformat(figures["from"]),
        site=figures["site"],
        figures=figures,
        bill=bill and in_words(bill, bill["currency"]),
        headline=headline(bill) if bill else {},
        accounts=by_account(by_name(bill, months)) if bill else [],
        peaks=by_period(bill) if bill else [],
        earned=earned_in_words(figures),
        lines=lines,
        panels=[bars("Saving by month and cause", saved, "relative")] if months[1:] else [],
    )


def earned_in_words(figures: dict[str, Any]) -> str:
    totals = [f"{amount:,.2f} {currency}" for currency, amount in figures["totals"].items()]
    doubt = "" if figures["is_complete"] else " That is incomplete, as some of it has no price."
    seller = "Its services" if "bill" in figures else figures["site"]
    span = f"from {figures['from']} to {figures['to']}"
    return f"{seller} earned {' and '.join(totals) or 'nothing'}, {span}.{doubt}"
