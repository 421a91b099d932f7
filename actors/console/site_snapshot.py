"""The site's current state, cached so that more browsers cause no more queries to the nodes."""

import asyncio
import math
from pathlib import Path
from typing import Any

import msgspec

from actors.console.alarms import Alarms
from actors.console.banner import findings
from actors.console.daily_scores import DailyScores
from actors.console.daily_totals import DailyTotals
from actors.console.power_flows import flows, present_rows
from actors.console.running_bill import RunningBill
from actors.console.settings import ConsoleSettings
from gridring.core.actor import Host
from gridring.core.awards import Book, Period, Sale
from gridring.core.messages.status import ScoreAlarms
from gridring.hosts.live.client.health import survey
from gridring.hosts.live.client.problems import unready
from gridring.markets.seller import Seller

_FRESH_S = 0.3
_WAIT_S = 0.5
_IDLE_S = 2.0
_NO_OUTLOOK = b"{}"


class SiteSnapshot:
    def __init__(self, host: Host, settings: ConsoleSettings) -> None:
        self.alarms = Alarms(host)
        self.outlook = _NO_OUTLOOK
        """The active autopilot's forecasts, plan and bids, as JSON."""
        self._host = host
        self._settings = settings
        self.daily_scores = DailyScores(settings.awards, Path(settings.history_file))
        self._daily_totals = DailyTotals(settings)
        self._bill = RunningBill(settings)
        self._lock = asyncio.Lock()
        self._health: dict[str, Any] = {}
        self._at_s = -math.inf

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_IDLE_S)
            await self.state()
            await asyncio.to_thread(self.daily_scores.update, self._host.utc_s)
            await asyncio.to_thread(self._daily_totals.update, self._host.utc_s)
            paid = (it.get("money") or {} for it in self.daily_scores.scores.values())
            earned = sum(it.get("total", 0.0) for it in paid)
            await asyncio.to_thread(self._bill.update, self._host.utc_s, earned)
            if notifier := self._settings.notifier:
                self._host.send(notifier, ScoreAlarms(self.alarms.losses))

    async def state(self) -> dict[str, Any]:
        async with self._lock:
            if self._host.now_s - self._at_s > _FRESH_S:
                directory = self._settings.directory
                self._health = await asyncio.to_thread(
                    survey, directory, _WAIT_S, with_outlook=True
                )
                outlooks = [it.pop("outlook") for it in self._health["autopilots"].values()]
                self.outlook = next(filter(None, outlooks), _NO_OUTLOOK)
                self._at_s = self._host.now_s
                self.alarms.review(self._health, self.daily_scores.scores)
        utc_s, scores = self._host.utc_s, self.daily_scores.scores
        state = self._health | {
            "utc_s": utc_s,
            "unready": unready(self._health),
            "alarms": msgspec.to_builtins(list(self.alarms.standing.values())),
            "awards": {
                name: {
                    "envelope": it.service.envelope_kw(it.unit_with(self._book(it)), utc_s),
                    "score": scores.get(name),
                }
                for name, it in self._settings.awards.items()
            },
            "flows": flows(self._settings, present_rows(self._health)),
            "today": self._daily_totals.totals | self._bill.today,
            "bill": self._bill.figures,
        }
        return state | {"findings": [it._asdict() for it in findings(self._settings, state)]}

    def _book(self, seller: Seller) -> Book:
        told = (self._health["units"][name]["awards"] for name in seller.members)
        return tuple(
            Period(
                it["start_utc_s"],
                it["end_utc_s"],
                {product: Sale(**sale) for product, sale in it["products"].items()},
            )
            for it in next(filter(None, told), ())
        )
