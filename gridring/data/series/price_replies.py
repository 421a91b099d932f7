"""Converting the replies of price services into CSV lines: ENTSO-E's XML, and the JSON of
Energy-Charts and aWATTar."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import pairwise
from typing import IO, NamedTuple
from xml.etree import ElementTree

import msgspec

from gridring.data.series.options import InputFile, quoted

_MOST_BYTES = 64 << 20
_MOST_ROWS = 2_000_000
_XML = re.compile(rb"<(\w+:)?(Publication|Acknowledgement)_MarketDocument")
_JSON = re.compile(rb'(\xef\xbb\xbf)?\s*\{.*"(unix_seconds|start_timestamp)"', re.S)
_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
_DAY_AHEAD, _PRICES, _REPEATS = "A01", "A44", "A03"
_QUARTER_HOURS_FROM_S = 1_759_269_600
"""The start of 1 October 2025, when the coupled day-ahead auction went to quarter-hours."""


class _Step(NamedTuple):
    start_s: float
    end_s: float
    price: float | None


class _EnergyCharts(msgspec.Struct):
    unix_seconds: list[int]
    price: list[float | None]
    unit: str


class _AwattarRow(msgspec.Struct):
    start_timestamp: int
    end_timestamp: int
    marketprice: float | None
    unit: str


class _Awattar(msgspec.Struct):
    data: list[_AwattarRow]


def is_reply(head: bytes) -> bool:
    return bool(_XML.search(head[:1000]) or _JSON.match(head[:2000]))


def lines(input_file: InputFile, file: IO[bytes]) -> list[str]:
    """Return a header, and then a line for each step of the reply's finest resolution."""
    if len(data := file.read(_MOST_BYTES + 1)) > _MOST_BYTES:
        raise input_file.error(f"is over the limit of {_MOST_BYTES >> 20} MiB. Ask for fewer days.")
    try:
        unit, steps = (_entsoe if _XML.search(data[:1000]) else _json)(input_file, data)
        if not steps:
            raise input_file.error("has no day-ahead price. Ask again later, or for other days.")
        step_s = min(it.end_s - it.start_s for it in steps)
        if step_s < 60 or sum(it.end_s - it.start_s for it in steps) > _MOST_ROWS * step_s:
            raise ValueError("its steps are too short, or too many")
        return [
            f"time,price ({re.sub('[^A-Za-z/€$£]', '', unit)})",
            *(
                f"{datetime.fromtimestamp(at_s, UTC).isoformat()},{it.price:.17e}"
                for it in sorted(steps)
                for at_s in range(int(it.start_s), int(it.end_s), int(step_s))
                if it.price is not None
            ),
        ]
    except (ElementTree.ParseError, ValueError, OverflowError, OSError) as error:
        raise input_file.error(f"is a damaged reply ({error}). Fetch it again.") from None


def _json(_: InputFile, data: bytes) -> tuple[str, list[_Step]]:
    data = data.removeprefix(b"\xef\xbb\xbf")
    if b'"unix_seconds"' not in data:
        rows = msgspec.json.decode(data, type=_Awattar).data
        steps = [
            _Step(it.start_timestamp / 1e3, it.end_timestamp / 1e3, it.marketprice) for it in rows
        ]
        return rows[0].unit.replace("Eur", "EUR") if rows else "", steps
    reply = msgspec.json.decode(data, type=_EnergyCharts)
    # It gives only starts. A step is no longer than an hour, and a gap does not lengthen it.
    apart_s = [min(b - a, 3600) for a, b in pairwise(reply.unix_seconds)] or [3600]
    lengths_s = [
        min(it) for it in zip([*apart_s, apart_s[-1]], [apart_s[0], *apart_s], strict=True)
    ]
    each = zip(reply.unix_seconds, lengths_s[: len(reply.price)], reply.price, strict=True)
    return reply.unit, [_Step(at_s, at_s + length_s, price) for at_s, length_s, price in each]


def _entsoe(input_file: InputFile, data: bytes) -> tuple[str, list[_Step]]:
    if b"<!DOCTYPE" in data:
        raise ValueError("it declares entities")
    root = ElementTree.fromstring(data)
    if "Acknowledgement" in root.tag:
        why = quoted(root.findtext(".//{*}Reason/{*}text") or "")
        raise input_file.error(f"has no prices, as ENTSO-E says {why}. Ask again later.")
    if _text(root, "type") != _PRICES:
        raise input_file.error("is no document of prices. Ask ENTSO-E for the type A44.")
    # A second sequence is another auction, so it never stands in for the first.
    wanted = [
        it
        for it in root.iterfind("{*}TimeSeries")
        if _text(it, _SEQUENCE) in ("", "1")
        and _text(it, "contract_MarketAgreement.type") in ("", _DAY_AHEAD)
    ]
    names = "in_Domain.mRID", "currency_Unit.name", "price_Measure_Unit.name"
    if len(kinds := {tuple(_text(it, name) for name in names) for it in wanted}) > 1:
        raise input_file.error("has prices of several zones or currencies. Ask for one.")
    periods = [
        list(_period(it, series)) for series in wanted for it in series.iterfind("{*}Period")
    ]
    steps, covered_s = list[_Step](), set[float]()
    for period in sorted(filter(None, periods), key=_is_another_auctions):
        for step in period:
            if covered_s.isdisjoint(starts_s := range(int(step.start_s), int(step.end_s), 300)):
                covered_s.update(starts_s)
                steps.append(step)
    _, currency, per = next(iter(kinds), ("", "", ""))
    return f"{currency}/{per.replace('WH', 'Wh')}", steps


def _is_another_auctions(period: list[_Step]) -> bool:
    """Where a time has two resolutions and no sequence, the coupled auction's own one counts."""
    start_s, end_s, _ = period[0]
    return (end_s - start_s < 3600) != (start_s >= _QUARTER_HOURS_FROM_S)


def _period(period: ElementTree.Element, series: ElementTree.Element) -> Iterator[_Step]:
    start_s, end_s = (
        datetime.fromisoformat(_text(period, f"timeInterval/{{*}}{it}")).timestamp()
        for it in ("start", "end")
    )
    if not (found := re.fullmatch(r"PT([1-9]\d?)([MH])", _text(period, "resolution"))):
        raise ValueError("its resolution is not in minutes or hours")
    step_s = int(found[1]) * (60 if found[2] == "M" else 3600)
    if (count := int((end_s - start_s) // step_s)) > 40_000:
        raise ValueError("a period is too long")
    points = period.iterfind("{*}Point")
    prices = {int(_text(it, "position")): float(_text(it, "price.amount")) for it in points}
    price, repeats = None, _text(series, "curveType") in ("", _REPEATS)
    for number in range(count):
        if (price := prices.get(number + 1, price if repeats else None)) is not None:
            yield _Step(start_s + number * step_s, start_s + (number + 1) * step_s, price)


def _text(element: ElementTree.Element, name: str) -> str:
    return (element.findtext(f"{{*}}{name}") or "").strip()
