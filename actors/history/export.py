"""The history as CSV, in pieces of text."""

import csv
import io
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime, tzinfo
from itertools import islice
from typing import Literal

from msgspec.structs import astuple

from actors.errors import InputError, suggest
from actors.history import schema
from actors.history.reader import History
from actors.history.scores import Award, Replay
from actors.laws.taipower.services import DReg, EDReg
from actors.messages import Authority

Form = Literal["seconds", "events", "taipower"]

_PIECE = 1000
_WARM_UP_S = 3600
"""A score depends on what came before, such as a pause after an extreme frequency."""
_AUTHORITIES = (None, *Authority)
_AUTHORITY_AT = schema.COLUMNS.index("authority")


def export(
    history: History,
    form: Form,
    unit: str | None,
    span_s: tuple[float, float],
    zone: tzinfo,
    awards: Mapping[str, Award],
) -> Iterator[str]:
    """Bad arguments raise here, before any text is made."""
    if form == "taipower":
        scored = {n: it for n, it in awards.items() if isinstance(it.service, DReg | EDReg)}
        name = next(iter(scored)) if unit is None and len(scored) == 1 else unit or ""
        if name not in scored:
            raise InputError(
                f"The form taipower needs one unit on dReg or E-dReg. {suggest(name, scored)}"
            )
        return _text(_archive(history, scored[name], span_s, zone))
    if unit is not None and unit not in history.units():
        raise InputError(f'The history has no unit "{unit}". {suggest(unit, history.units())}')
    if form == "events":
        return _text(_events(history, unit, span_s, zone))
    return _text(_seconds(history, [unit] if unit else history.units(), span_s, zone))


def _text(rows: Iterable[Sequence[object]]) -> Iterator[str]:
    rows = iter(rows)
    while piece := list(islice(rows, _PIECE)):
        csv.writer(text := io.StringIO(), lineterminator="\n").writerows(piece)
        yield text.getvalue()


def as_text(text: str) -> str:
    """A spreadsheet would run text that begins like a formula."""
    return (
        f"'{text}"
        if text.lstrip().startswith(("=", "+", "-", "@")) or text[:1] in ("\t", "\r")
        else text
    )


def _stamp(utc_s: float, zone: tzinfo) -> str:
    return datetime.fromtimestamp(round(utc_s, 3), zone).isoformat()


def _seconds(
    history: History, units: Sequence[str], span_s: tuple[float, float], zone: tzinfo
) -> Iterator[Sequence[object]]:
    yield "time", "unit", *schema.COLUMNS
    for moment in history.moments(units, *span_s):
        values = list(astuple(moment)[2:])
        values[_AUTHORITY_AT] = _AUTHORITIES[moment.authority or 0]
        yield _stamp(moment.utc_s, zone), moment.unit, *values


def _events(
    history: History, unit: str | None, span_s: tuple[float, float], zone: tzinfo
) -> Iterator[Sequence[object]]:
    yield "time", "source", "kind", "text", "by"
    for it in history.events(*span_s):
        if unit in (None, it.source.partition(".")[0]):
            yield _stamp(it.utc_s, zone), *map(as_text, (it.source, it.kind, it.text, it.by))


def _archive(
    history: History, award: Award, span_s: tuple[float, float], zone: tzinfo
) -> Iterator[Sequence[object]]:
    yield "time", "frequency_hz", "output_ratio_pct", "soc_pct", "sbspm"
    members, unit, from_s = list(award.members), award.unit, span_s[0] - _WARM_UP_S
    replay = Replay(award, was_running=bool(history.extent_s(members, 0, from_s)))
    extent_s = history.owed_s(members, from_s, span_s[1], time.time())
    for utc_s, moments in history.seconds(members, *extent_s) if extent_s else ():
        scores = replay.add(utc_s, moments)
        if utc_s >= span_s[0]:
            powers_kw = [it.power_kw for it in moments.values() if it.power_kw is not None]
            award_kw = award.service.awarded_kw(unit, utc_s)
            socs = [
                (award.members[n], it.soc_pct)
                for n, it in moments.items()
                if it.soc_pct is not None
            ]
            yield (
                _stamp(utc_s, zone),
                next((it.frequency_hz for it in moments.values() if it.frequency_hz), None),
                round(100 * sum(powers_kw) / award_kw, 2) + 0.0 if powers_kw and award_kw else None,
                round(sum(w * it for w, it in socs) / sum(w for w, _ in socs), 2) if socs else None,
                scores[0] if scores else None,
            )
