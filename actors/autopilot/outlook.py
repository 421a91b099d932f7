"""What the console shows of an autopilot: its forecasts, plan and bids, beside what happened."""

from collections.abc import Mapping, Sequence

import msgspec
import numpy as np

from gridring.autopilot.bidding import Bids
from gridring.autopilot.gates import ENERGY
from gridring.autopilot.records import (
    Records,
    by_quarter,
    quarter_of,
)
from gridring.autopilot.settings import HORIZON_S, AutopilotSite
from gridring.autopilot.site_state import SiteState
from gridring.core.arrays import Floats, floats, listed
from gridring.core.awards import Awards
from gridring.core.daily_windows import QUARTER_S

_PAST, _KEPT_AS_FORECAST = 48, 4
"""How many past quarter-hours are shown, and how many ahead a forecast stands once it is made."""


class Outlook:
    def __init__(self, site: AutopilotSite, records: Records) -> None:
        self._site, self._records, self._expected = site, records, Records()

    def expected(self, name: str, utc_s: float) -> float:
        quarter = quarter_of(utc_s)
        return float(np.nan_to_num(self._expected.get(name, quarter, quarter + 1))[0])

    def expect(self, edges_s: Sequence[float], columns: Mapping[str, Floats], utc_s: float) -> None:
        first, end = quarter_of(edges_s[0]), quarter_of(edges_s[-1])
        edges = floats([first * QUARTER_S, *edges_s[1:]])
        later = max(0, quarter_of(utc_s) + _KEPT_AS_FORECAST - first)
        for name, each in columns.items():
            values = by_quarter(np.array([edges[:-1], edges[1:], each]), first, end)
            self._expected.put(name, first, values[:later], replaces=False)
            self._expected.put(name, first + later, values[later:])

    def encoded(self, state: SiteState, bids: Bids, peak_kw: float | None) -> bytes:
        first, end = (now := quarter_of(state.utc_s)) - _PAST, now + HORIZON_S // QUARTER_S + 24
        series = {
            name: {
                "expected": listed(self._expected.get(name, first, end).round(1)),
                "actual": listed(self._records.get(name, first, end).round(1)),
            }
            for name in self._expected.revisions
        }
        books = {name: Awards(state.awards(self._site, name)) for name in self._site.sellers}
        rows = [
            msgspec.structs.asdict(it)
            | {"awarded_kw": _awarded_kw(books[it.unit], it.product, it.start_utc_s)}
            for each in bids.values()
            for it in each
            if it.end_utc_s > state.utc_s
            and it.unit in books
            and (it.power_kw or it.product != ENERGY)
        ]
        shown = {"from_utc_s": first * QUARTER_S, "step_s": QUARTER_S, "peak_kw": peak_kw}
        return msgspec.json.encode(shown | {"series": series, "bids": rows})


def _awarded_kw(awards: Awards, product: str, utc_s: float) -> float | None:
    sale = period.sold.get(product) if (period := awards.at(utc_s)) else None
    return sale.power_kw if sale else None
