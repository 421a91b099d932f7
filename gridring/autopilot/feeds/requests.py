"""The requests that each kind of feed takes."""

from datetime import UTC, datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

from gridring.autopilot.publications import RESULTS
from gridring.autopilot.wall_clock import date_of, day_at
from gridring.markets.catalogue import AUCTIONS
from gridring.site.topology.autopilot_table import ZONES, Feed

_URLS = {
    "entsoe": "https://web-api.tp.entsoe.eu/api",
    "energy-charts": "https://api.energy-charts.info/price",
    "regelleistung": "https://www.regelleistung.net/apps/cpp-publisher/api/v1/download/tenders/resultsoverview",
}
DAYS_A_REQUEST = {"entsoe": 28, "energy-charts": 28, "regelleistung": 1}
"""How much of the past each service is asked for at once. ENTSO-E answers with 100
series at most."""


class Request(NamedTuple):
    url: str
    parameters: dict[str, str]


def requests(
    name: str, feed: Feed, span_s: tuple[float, float], zone: ZoneInfo, token: str
) -> list[Request]:
    url = feed.url or _URLS[feed.kind]
    if feed.kind not in _URLS:
        return [Request(url, {})]
    days = [date_of(it) for it in range(day_at(span_s[0], zone), day_at(span_s[1] - 1, zone) + 1)]
    if feed.kind == "entsoe":
        start, end = (f"{datetime.fromtimestamp(it, UTC):%Y%m%d%H00}" for it in span_s)
        code = ZONES.get(feed.zone or "", feed.zone or "")
        asked = {"documentType": "A44", "contract_MarketAgreement.type": "A01"}
        asked |= {"in_Domain": code, "out_Domain": code, "periodStart": start, "periodEnd": end}
        return [Request(url, asked | {"securityToken": token})]
    if feed.kind == "energy-charts":
        return [Request(url, {"bzn": feed.zone or "", "start": f"{days[0]}", "end": f"{days[-1]}"})]
    product = AUCTIONS[RESULTS[name]][1].title
    asked = {"exportFormat": "xlsx", "market": "CAPACITY", "productTypes": product}
    return [Request(url, {"date": f"{it}"} | asked) for it in days]
