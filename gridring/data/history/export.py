"""Exporting a site's recorded history as CSV text, a chunk at a time."""

import csv
import io
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import datetime, tzinfo
from itertools import islice

from msgspec.structs import astuple

from gridring.core.errors import InputError, suggest
from gridring.core.messages.history import HistoryRow
from gridring.core.messages.unit import Authority
from gridring.core.tariff import BillingTerms
from gridring.data.history import schema
from gridring.data.history.billing import BilledHistory
from gridring.data.history.reader import History
from gridring.data.history.scores import SellerHistory
from gridring.data.history.seller_terms import UNSTORED
from gridring.markets.catalogue import SERVICES
from gridring.markets.seller import Seller

_ARCHIVES = dict.fromkeys(it.archive_form for it in SERVICES.values() if it.archive_form)
FORMS = ("seconds", "intervals", "events", *_ARCHIVES, "displaced")

_PRICES = "buy_per_kwh", "sell_per_kwh"
_SUMS = (
    *("import_kwh", "export_kwh", "baseline_import_kwh", "baseline_export_kwh"),
    *("renewable_kwh", "curtailed_kwh", "charged_kwh", "discharged_kwh", "generated_kwh"),
    *("fuel_kwh", "shed_kwh", "unpriced_kwh", "energy_cost", "baseline_energy_cost"),
    *("fuel_cost", "wear_cost", "capped_kwh"),
)
_PIECE = 1000
_AUTHORITIES = (None, *Authority)
_AUTHORITY_AT = schema.COLUMNS.index("authority")


def export(
    history: History,
    form: str,
    unit: str | None,
    span_s: tuple[float, float],
    zone: tzinfo,
    awards: Mapping[str, Seller],
    billing: BillingTerms | None,
    warn: Callable[[str], None] = lambda _: None,
) -> Iterator[str]:
    """Export the history as chunks of CSV text. `form` selects seconds, billing intervals, events
    or a market's archive format. Bad arguments raise at once, and not during iteration."""
    if form in _ARCHIVES:
        return _text(_archive(_archived_seller(form, history, unit, span_s, awards, warn), zone))
    if form == "intervals":
        if unit is not None:
            raise InputError("The form intervals is for the whole site. Leave out the unit.")
        if not (billed := BilledHistory(history, billing, span_s)).stretches():
            raise InputError(
                "The history has no tariff or no grid meter in that time. Check --from and --to."
            )
        return _text(_intervals(billed, zone))
    if unit is not None and unit not in history.units():
        raise InputError(f'The history has no unit "{unit}". {suggest(unit, history.units())}')
    if form == "events":
        return _text(_events(history, unit, span_s, zone))
    if form == "displaced":
        return _text(
            _seconds((it for it in history.displaced(*span_s) if unit in (None, it.unit)), zone)
        )
    return _text(_seconds(history.history_rows([unit] if unit else history.units(), *span_s), zone))


def _text(rows: Iterable[Sequence[object]]) -> Iterator[str]:
    rows = iter(rows)
    while piece := list(islice(rows, _PIECE)):
        csv.writer(text := io.StringIO(), lineterminator="\n").writerows(piece)
        yield text.getvalue()


def as_text(text: str) -> str:
    """Prefix an apostrophe to text that a spreadsheet would run as a formula."""
    return (
        f"'{text}"
        if text.lstrip().startswith(("=", "+", "-", "@")) or text[:1] in ("\t", "\r")
        else text
    )


def _stamp(utc_s: float, zone: tzinfo) -> str:
    return datetime.fromtimestamp(round(utc_s, 3), zone).isoformat()


def _seconds(history_rows: Iterable[HistoryRow], zone: tzinfo) -> Iterator[Sequence[object]]:
    yield "time", "unit", *schema.COLUMNS
    for history_row in history_rows:
        values = list(astuple(history_row)[2:])
        values[_AUTHORITY_AT] = _AUTHORITIES[history_row.authority or 0]
        yield _stamp(history_row.utc_s, zone), history_row.unit, *values


def _intervals(billed: BilledHistory, zone: tzinfo) -> Iterator[Sequence[object]]:
    yield "start", "end", "measured_s", "mean_import_kw", *_PRICES, *_SUMS
    for it in billed.counted():
        prices = (it.buy_price_h, it.sell_price_h)
        yield (
            *(_stamp(at_s, zone) for at_s in (it.start_utc_s, it.start_utc_s + it.length_s)),
            round(3600 * it.measured_h),
            round(3600 * it.import_kwh / it.length_s, 4),
            *(round(price / it.measured_h, 8) if it.measured_h else None for price in prices),
            *(f"{getattr(it, name):z.6f}".rstrip("0").rstrip(".") for name in _SUMS),
        )


def _events(
    history: History, unit: str | None, span_s: tuple[float, float], zone: tzinfo
) -> Iterator[Sequence[object]]:
    yield "time", "source", "kind", "text", "by"
    for it in history.events(*span_s):
        if unit in (None, it.source.partition(".")[0]):
            yield _stamp(it.utc_s, zone), *map(as_text, (it.source, it.kind, it.text, it.by))


def _archived_seller(
    form: str,
    history: History,
    unit: str | None,
    span_s: tuple[float, float],
    present: Mapping[str, Seller],
    warn: Callable[[str], None],
) -> SellerHistory:
    """Find the unit or portfolio to export in the market archive format named by `form`."""

    def has_archive(seller: Seller) -> bool:
        return seller.service.market.archive_form == form

    pasts = {
        name: SellerHistory(history, name, present.get(name), span_s, time.time())
        for name in dict.fromkeys([*present, *history.sellers()])
    }
    for past in pasts.values():
        past.terms_periods = [it for it in past.terms_periods if has_archive(it.seller)]
    names = [name for name, past in pasts.items() if past.terms_periods]
    names += [n for n, it in present.items() if has_archive(it) and (n == unit or not names)]
    name = names[0] if unit is None and len(names) == 1 else unit or ""
    if name not in names:
        titles = " or ".join(it.title for it in SERVICES.values() if it.archive_form == form)
        raise InputError(f"The form {form} needs one unit on {titles}. {suggest(name, names)}")
    if not all(terms_period.is_stored for terms_period in pasts[name].terms_periods):
        warn(UNSTORED)
    return pasts[name]


def _archive(past: SellerHistory, zone: tzinfo) -> Iterator[Sequence[object]]:
    yield "time", "frequency_hz", "output_ratio_pct", "soc_pct", "sbspm"
    for times_s, block, replay, (seconds, scores) in past.blocks():
        shares = replay.seller.members
        points = dict(
            zip(seconds.utc_s.tolist(), replay.scorer.shown(scores.points[0]), strict=True)
        )
        frequencies_hz, powers_kw, socs_pct = (
            list(zip(*(block.column(name, column) for name in shares), strict=True))
            for column in ("frequency_hz", "power_kw", "soc_pct")
        )
        for utc_s in times_s:
            at, award_kw = (
                utc_s - block.seconds.start,
                replay.seller.service.awarded_kw(replay.unit, utc_s),
            )
            known_kw = [it for it in powers_kw[at] if it is not None]
            socs = [
                (w, it)
                for w, it in zip(shares.values(), socs_pct[at], strict=True)
                if it is not None
            ]
            yield (
                _stamp(utc_s, zone),
                next(filter(None, frequencies_hz[at]), None),
                round(100 * sum(known_kw) / award_kw, 2) + 0.0 if known_kw and award_kw else None,
                round(sum(w * it for w, it in socs) / sum(w for w, _ in socs), 2) if socs else None,
                points.get(utc_s - 1),
            )
