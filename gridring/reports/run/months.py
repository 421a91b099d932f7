"""Totals a long run by month: each market award's score and revenue, and each unit's energy."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import datetime, tzinfo

from gridring.markets.ledger import cents
from gridring.reports.run.hourly import HourFigures, Hours
from gridring.reports.summary.site import Summary

Column = dict[str, float]
"""A table column, keyed by month, such as "2025-01"."""


def earnings(summary: Summary, zone: tzinfo) -> dict[str, Column]:
    found = {}
    for name, award in summary.awards.items():
        amounts: Column = defaultdict(float)
        for entry in award.revenue.entries():
            amounts[f"{datetime.fromtimestamp(entry.utc_s, zone):%Y-%m}"] += entry.amount
        if any(amounts.values()):
            found[f"{name}: earned, {award.currency}"] = {m: cents(it) for m, it in amounts.items()}
    return found


def scores(summary: Summary, hours: Mapping[str, Hours]) -> dict[str, Column]:
    found = {}
    for name, award in summary.awards.items():
        if not award.curves:
            continue
        months = _by_month(hours.get(f"{name}.{award.curves[award.scorer.decisive]}", {}))
        found[f"{name}: mean score"] = {month: it.mean for month, it in months}
    return {heading: column for heading, column in found.items() if column}


def energies(hours: Mapping[str, Hours]) -> dict[str, Column]:
    """Return table columns of monthly kWh in and out, for each unit and grid connection."""
    found = {}
    for curve, own in hours.items():
        name, _, quantity = curve.partition(".")
        if ways := {"power_kw": ("gave", "took"), "import_kw": ("import", "export")}.get(quantity):
            months = list(_by_month(own))
            found[f"{name}: {ways[0]}, kWh"] = {m: round(it.above_zero / 3600) for m, it in months}
            found[f"{name}: {ways[1]}, kWh"] = {
                month: round((it.above_zero - it.total) / 3600) for month, it in months
            }
    return {heading: {**column} for heading, column in found.items() if any(column.values())}


def as_rows(columns: Mapping[str, Column]) -> list[dict[str, object]]:
    months = sorted({month for column in columns.values() for month in column})
    return [
        {"Month": month, **{heading: it.get(month) for heading, it in columns.items()}}
        for month in months
    ]


def _by_month(hours: Hours) -> Iterator[tuple[str, HourFigures]]:
    months: dict[str, list[HourFigures]] = defaultdict(list)
    for wall, hour in hours.items():
        months[f"{wall:%Y-%m}"].append(hour)
    for month, own in months.items():
        seconds, totals, above_zero, lowest = zip(*own, strict=True)
        yield month, HourFigures(sum(seconds), sum(totals), sum(above_zero), min(lowest))
