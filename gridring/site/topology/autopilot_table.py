"""The topology's table `autopilot`, with its feeds."""

from datetime import time
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from gridring.core.errors import InputError
from gridring.data.series.options import ReadOptions
from gridring.data.text_file import read_text
from gridring.site.topology.shared_tables import Name, SettingsTable

FeedName = Literal[
    "prices",
    "fcr_prices",
    "afrr_prices",
    "awards",
    "loads",
    "available",
    "price_forecast",
    "load_forecast",
    "solar_forecast",
    "features",
]
FeedKind = Literal["entsoe", "energy-charts", "regelleistung", "url", "folder", "file"]

ZONES = {
    "AT": "10YAT-APG------L",
    "BE": "10YBE----------2",
    "CH": "10YCH-SWISSGRIDZ",
    "CZ": "10YCZ-CEPS-----N",
    "DE-LU": "10Y1001A1001A82H",
    "DK1": "10YDK-1--------W",
    "DK2": "10YDK-2--------M",
    "ES": "10YES-REE------0",
    "FI": "10YFI-1--------U",
    "FR": "10YFR-RTE------C",
    "NL": "10YNL----------L",
    "PL": "10YPL-AREA-----S",
    "PT": "10YPT-REN------W",
}
"""The codes by which ENTSO-E knows the commonest bidding zones. Any other is given by its code."""

_Path = Annotated[str, Meta(pattern=r"^[^\x00]+\Z", description="a path")]
_Url = Annotated[
    str,
    Meta(pattern=r"^https?://[^\s/]+\S*\Z", max_length=2000, description="an http or https URL"),
]
_Clock = Annotated[
    str,
    Meta(pattern=r"^([01]?\d|2[0-3]):[0-5]\d\Z", description='a time of day, such as "13:00"'),
]
_Class = Annotated[
    str, Meta(pattern=r"^[^\x00]+:\w+\Z", description='a class, such as "mine.py:Mine"')
]


class Feed(ReadOptions, frozen=True, kw_only=True, forbid_unknown_fields=True):
    kind: FeedKind
    zone: Annotated[str, Meta(pattern=r"^[\w-]{2,24}\Z", description="a bidding zone")] | None = (
        None
    )
    token_file: _Path | None = None
    url: _Url | None = None
    folder: _Path | None = None


class AutopilotTable(SettingsTable, frozen=True, kw_only=True):
    enabled: bool = True
    node: Name | None = None
    standby_node: Name | None = None
    feeds: dict[FeedName, Feed] = {}
    bids: _Path | None = None
    """The folder to which bids are written."""
    prices_known: _Clock | None = None
    """When the next day's spot prices are published, on the site's clock."""
    forecasts_known: _Clock = "07:00"
    forecaster: _Class | None = None


def read_token(file: str) -> str:
    if len(words := read_text(Path(file), 1000).split()) != 1:
        raise InputError(f"{file}: must hold the token, and nothing else. Correct it.")
    return words[0]


def clock_time(text: str) -> time:
    hours, minutes = text.split(":")
    return time(int(hours), int(minutes))
