"""Builds the table, the summary and the page of a study of an autopilot's forecasts."""

from collections.abc import Mapping, Sequence
from datetime import datetime, tzinfo
from typing import Any

from gridring.core.arrays import Floats, listed
from gridring.core.daily_windows import QUARTERS_A_DAY
from gridring.data.csv_text import csv_text
from gridring.markets.catalogue import PRODUCT_NAMES
from gridring.reports.output_folder import json_text
from gridring.reports.page import figure, page

_SHOWN = 8 * QUARTERS_A_DAY
_TITLES = {"price": "Spot price, for a MWh", "load": "Load, kW", "solar": "PV and wind, kW"}


def _title(name: str) -> str:
    return _TITLES.get(name) or f"{PRODUCT_NAMES[name]}, highest price for a MW and an hour"


def errors(figures: Mapping[str, Any]) -> list[dict[str, str]]:
    labels = {"days": "Days", "mae": "Error", "bias": "Bias", "last_week_mae": "Last week's error"}
    return [
        {"Forecast": _title(name)} | {label: figure(it[key]) for key, label in labels.items()}
        for name, it in figures["forecasts"].items()
    ]


def files(
    figures: Mapping[str, Any],
    times_utc_s: Sequence[int],
    zone: tzinfo,
    table: Mapping[str, Floats],
) -> dict[str, str]:
    times = [datetime.fromtimestamp(it, zone) for it in times_utc_s]
    rows = zip((it.isoformat() for it in times), *map(listed, table.values()), strict=True)
    panels = [
        {
            "section": "whole",
            "title": _title(name),
            "lines": [
                {"name": it, "values": listed(table[f"{name}.{it}"][-_SHOWN:])}
                for it in ("actual", "forecast")
            ],
        }
        for name in figures["forecasts"]
    ]
    shown = times[-_SHOWN:]
    return {
        "summary.json": json_text(figures),
        "forecast.csv": csv_text(["time", *table], rows),
        "report.html": page(
            "forecast.html.j2",
            shown[0],
            site=figures["site"],
            figures=figures,
            errors=errors(figures),
            count=len(shown),
            panels=panels,
        ),
    }
