"""The actor that fetches prices, plans from the measured state, writes bids and takes awards.

Control never waits for it. Units keep its last plan on disk, and follow their own rules when that
runs out. A standby gathers the same records, and takes over when the first one falls silent.
"""

import math
from collections.abc import Callable
from datetime import datetime
from functools import partial
from typing import Any, TypeVar

import msgspec
import numpy as np
from msgspec import Struct

from actors.autopilot.award_handover import AwardHandover
from actors.autopilot.outlook import Outlook
from gridring.autopilot import bidding
from gridring.autopilot.feeds.poller import FeedPoller, Span
from gridring.autopilot.forecast.forecasts import Forecasts
from gridring.autopilot.gates import Gate, next_gates
from gridring.autopilot.measurements import QuarterMeans, sample
from gridring.autopilot.publications import AWARDS, PRICES, known_until_s
from gridring.autopilot.records import (
    MEASURED_SERIES,
    PRICE,
    SOLAR,
    Records,
    by_quarter,
    quarter_of,
)
from gridring.autopilot.settings import REPLAN_S, AutopilotSettings
from gridring.autopilot.site_plan import SitePlan, plan_site
from gridring.autopilot.site_state import SiteState
from gridring.autopilot.solving import NotReadyError, PlanningError
from gridring.core.actor import Actor, AlarmCondition, Host
from gridring.core.awards import Awards, Book, during
from gridring.core.daily_windows import DAY_S, HOUR_S, QUARTER_S
from gridring.core.errors import InputError
from gridring.core.market_access import FeedReply
from gridring.core.messages.autopilot import (
    AutopilotPlan,
    AutopilotState,
    BidsMade,
    GridReport,
    MarketBid,
    ReportQuery,
    UnitReport,
)
from gridring.core.messages.base import Message
from gridring.core.messages.orders import Answer, AwardsOrder
from gridring.core.messages.status import Severity
from gridring.core.tariff import PEAK_TARGET, spot_per_kwh, spot_rows

_TICK_S = 10.0
_FIRST_TICKS_S = 0.5, 1.5, 3.0, 5.0
_HEARD_S = 25.0
"""How long a report counts, and how long the first decision waits for the units that are silent."""
_TAKES_OVER_S = 45.0
_RETRY_S, _AWARDS_S = 60.0, 20.0
_LASTING_S = 60.0
_Outcome = TypeVar("_Outcome")


class _Saved(Struct):
    records: dict[str, str] = {}
    bids: dict[str, tuple[MarketBid, ...]] = {}
    taken: set[str] = set()
    prices: Book = ()


class Autopilot(Actor):
    Settings = AutopilotSettings

    def __init__(self, host: Host, settings: AutopilotSettings) -> None:
        super().__init__(host)
        self._settings, site = settings, settings.site
        self._site, self._markets = site, host.markets()
        self._records, self._forecasts = Records(), Forecasts(site)
        self._outlook, self._handover = Outlook(site, self._records), AwardHandover(site)
        self._means = QuarterMeans(self._records, int(QUARTER_S / _TICK_S / 3))
        feeds = (it for it in settings.feeds.items() if it[0] != AWARDS)
        self._pollers = {name: FeedPoller(name, it, site, self._records) for name, it in feeds}
        self._asked: set[str] = set()
        self._unanswered = set(settings.feeds)
        self._units: dict[str, tuple[float, UnitReport]] = {}
        self._meters: dict[str, tuple[float, GridReport]] = {}
        self._metered_prices: object = None
        self._plan: SitePlan | None = None
        self._plan_id, self._holders = "", set[str]()
        self._planned_for: object = None
        self._planned_utc_s: float | None = None
        self._bids: dict[str, tuple[MarketBid, ...]] = {}
        self._unwritten: set[str] = set()
        self._troubles: dict[str, AlarmCondition] = {}
        self._is_busy, self._shown = False, b""
        self._born_at_s = self._other_at_s = self._saved_at_s = host.now_s
        self._retries_at_s = self._awards_at_s = self._shown_at_s = -math.inf

    def start(self) -> None:
        if damage := self.host.restore(self._restore):
            self.host.log("warning", f"{damage}. It learns the site again", "alarm")
        self._records.add_packed(self._settings.history)
        self.host.every(_TICK_S, self._tick)
        for delay_s in _FIRST_TICKS_S:
            self.host.after(delay_s, self._act)
        self._act()

    def stop(self) -> None:
        self._save()

    def receive(self, sender: str, message: Message) -> None:
        if isinstance(message, UnitReport):
            self._hear_unit(sender, message)
        elif isinstance(message, GridReport):
            self._hear_meter(sender, message)
        elif isinstance(message, BidsMade):
            self._other_at_s = self.host.now_s
            if news := {n: it for n, it in message.bids.items() if n not in self._bids}:
                self._keep_bids(news)
        elif isinstance(message, Answer) and self._handover.hear(message):
            self._save()

    def state(self) -> AutopilotState:
        troubles = (self._troubles.get(it) for it in ("plan", "bids"))
        doing = next((it.text for it in troubles if it), None)
        doing = doing or self._progress()
        doing = doing if self._is_active else f"stands by for {self._settings.other}"
        shown = self._shown if self._is_active else b""
        return AutopilotState(self.host.now_s, self._is_active, doing, self._planned_utc_s, shown)

    def _progress(self) -> str:
        """Return its job, and how far it has prices, bids and awards."""
        utc_s, site, state = self.host.utc_s, self._site, self._state()
        parts = ["plans the site" if site.tariff else "bids for the battery"]
        if not site.tariff or site.tariff.has_spot:
            known = ~np.isnan(self._records.get(PRICE, now := quarter_of(utc_s), now + 400))
            until = self._local(QUARTER_S * (now + int(known.argmin())))
            parts.append(
                f"Its prices end at {until:%Y-%m-%d %H:%M}"
                if known[0]
                else "It has no price for the present"
            )
        if made := [name for name, it in self._bids.items() if it]:
            parts.append(f"Its last bids are {made[-1]}.csv")
        if books := [it for name in site.sellers if (it := state.awards(site, name))]:
            parts.append(
                "Its awards end at "
                f"{self._local(min(it[-1].end_utc_s for it in books)):%Y-%m-%d %H:%M}"
            )
        return ". ".join(parts)

    @property
    def _is_active(self) -> bool:
        return not self._settings.is_standby or self.host.now_s > self._other_at_s + _TAKES_OVER_S

    def _state(self, within_s: float = _HEARD_S) -> SiteState:
        oldest_s = self.host.now_s - within_s
        units = {name: it for name, (at_s, it) in self._units.items() if at_s >= oldest_s}
        peak_kw = max((it.peak_kw for it in self._grid(within_s)), default=0.0)
        return SiteState(self.host.utc_s, units, peak_kw)

    def _grid(self, within_s: float) -> list[GridReport]:
        return [it for at_s, it in self._meters.values() if at_s >= self.host.now_s - within_s]

    def _tick(self) -> None:
        utc_s, within_s = self.host.utc_s - _TICK_S, 1.5 * _TICK_S  # The last tick asked.
        imports_kw = (it.import_kw for it in self._grid(within_s) if it.import_kw is not None)
        expected_kw = self._outlook.expected(SOLAR, utc_s)
        values = sample(
            self._site, next(imports_kw, None), self._state(within_s).units, expected_kw
        )
        self._means.add(utc_s, values)
        self._means.close(self.host.utc_s)
        if "disk" in self.alarms or self.host.now_s >= self._saved_at_s + HOUR_S:
            self._save()
        self._act()

    def _act(self) -> None:
        self._ask_for_reports()
        if other := self._settings.other:
            self.host.send(other, BidsMade(self._bids))
        self._poll_feeds()
        self._write_bids()
        if self._is_active and self._is_informed and not self._is_busy:
            (self._replan if self._site.tariff else self._bid)()
        if self.host.now_s >= self._shown_at_s + _RETRY_S:
            self._show()
        self.review_troubles(self._all_troubles())

    def _ask_for_reports(self) -> None:
        for name in (*self._settings.heads, *self._settings.meters):
            self.host.send(name, ReportQuery())

    @property
    def _is_informed(self) -> bool:
        """Whether all have been heard since the start, or have had their time."""
        heard = [it.power_kw is not None for _, it in self._units.values()]
        is_whole = sum(heard) == len(self._settings.heads) and not self._unanswered
        is_whole &= len(self._meters) == len(self._settings.meters)
        is_whole &= not self._settings.other or self._other_at_s > self._born_at_s
        return is_whole or self.host.now_s > self._born_at_s + _HEARD_S

    def _hear_unit(self, head: str, report: UnitReport) -> None:
        unit = self._settings.heads[head]
        self._units[unit] = self.host.now_s, report
        if order := self._handover.next_order(unit, report, self._state):
            self.host.send(head, order)
        if (
            self._plan
            and (schedule := self._plan.schedules.get(unit))
            and self._lacks(head, report)
        ):
            plan = AutopilotPlan(id=self._plan_id, quoted_at_s=report.taken_at_s, schedule=schedule)
            self.host.send(head, plan)

    def _hear_meter(self, meter: str, report: GridReport) -> None:
        self._meters[meter] = self.host.now_s, report
        if self._plan and self._plan.peaks and self._lacks(meter, report):
            plan = AutopilotPlan(
                id=self._plan_id, quoted_at_s=report.taken_at_s, peaks=self._plan.peaks
            )
            self.host.send(meter, plan)
        if not (self._site.tariff and self._site.tariff.has_spot):
            return
        fetched, until_s = self._fetched_prices, known_until_s(self._site, PRICES, self.host.utc_s)
        if (report.prices, fetched, until_s) != self._metered_prices:
            self._learn_prices(during(report.prices, 0, until_s))
            held, yesterday_s = Awards(report.prices), (self.host.utc_s // DAY_S - 1) * DAY_S
            # Only gaps are filled, so that a person's prices stand.
            gaps = [
                it
                for it in during(fetched, yesterday_s)
                if spot_per_kwh(held, it.start_utc_s) is None
            ]
            if gaps and self._is_active:
                order_id = f"prices {self.host.utc_s:.3f}"
                self.host.send(
                    meter, AwardsOrder(order_id, report.taken_at_s, tuple(gaps), by="the autopilot")
                )
            elif not gaps:
                self._metered_prices = report.prices, fetched, until_s

    @property
    def _fetched_prices(self) -> Book:
        return self._pollers[PRICES].prices if PRICES in self._pollers else ()

    def _learn_prices(self, book: Book) -> None:
        if rows := spot_rows(book):
            first, end = quarter_of(rows[0][0]), quarter_of(rows[-1][1])
            self._records.put(PRICE, first, by_quarter(np.array(rows).T, first, end))

    def _lacks(self, name: str, report: UnitReport | GridReport) -> bool:
        """Return whether to send the plan. One that another autopilot has replaced is
        not sent again."""
        if report.plan_id == self._plan_id:
            self._holders.add(name)
        return self._is_active and (not report.plan_id or name not in self._holders)

    def _poll_feeds(self) -> None:
        now_s, utc_s = self.host.now_s, self.host.utc_s
        for name, poller in self._pollers.items():
            if name not in self._asked and (span := poller.due(now_s, utc_s)):
                self._asked.add(name)
                self._markets.fetch(name, *span, partial(self._on_reply, name, span))
            elif name not in self._asked:
                self._unanswered.discard(name)
        if (
            AWARDS in self._settings.feeds
            and AWARDS not in self._asked
            and now_s >= self._awards_at_s
        ):
            self._asked.add(AWARDS)
            self._markets.fetch(AWARDS, utc_s, math.inf, self._on_awards)

    def _on_reply(self, name: str, span: Span, reply: FeedReply) -> None:
        self._asked.discard(name)
        self._unanswered.discard(name)
        if self._pollers[name].take(span, reply, self.host.now_s, self.host.utc_s):
            self._save()
            self._act()

    def _on_awards(self, reply: FeedReply) -> None:
        self._asked.discard(AWARDS)
        self._unanswered.discard(AWARDS)
        self._awards_at_s = self.host.now_s + _AWARDS_S - 1
        if reply.awards or not reply.error:
            self._handover.take(reply.awards, is_whole=not reply.error)
        self._note(AWARDS, reply.error and f"cannot read its awards: {reply.error}", "critical")

    def _replan(self) -> None:
        state, revisions = self._state(), self._records.revisions
        inputs = {name: it for name, it in revisions.items() if name not in MEASURED_SERIES}
        units = {
            n: (it.is_available, it.soc_pct is None, it.awards) for n, it in state.units.items()
        }
        occasion = state.utc_s // REPLAN_S, inputs, units
        is_retry = "plan" in self._troubles and self.host.now_s >= self._retries_at_s
        if occasion != self._planned_for or is_retry:
            self._planned_for = occasion
            self._work(
                partial(plan_site, self._site, self._forecasts, self._records.copy(), state),
                self._on_plan,
                "plan",
            )

    def _on_plan(self, plan: SitePlan) -> None:
        self._plan, self._plan_id = plan, f"{self._settings.is_standby:d} {self.host.utc_s:.3f}"
        self._holders.clear()
        self._outlook.expect(plan.edges_utc_s, plan.columns, self.host.utc_s)
        self._ask_for_reports()

    def _bid(self) -> None:
        state = self._state()
        for gate in (it for it in next_gates(self._site, state.utc_s) if it.name not in self._bids):
            if gate.is_due(state.utc_s):
                if self.host.now_s >= self._retries_at_s:
                    arguments = self._records.copy(), state, gate, dict(self._bids)
                    job = partial(bidding.make_bids, self._site, self._forecasts, *arguments)
                    self._work(job, partial(self._on_offer, gate), "bids")
                return

    def _on_offer(self, gate: Gate, offer: bidding.Offer) -> None:
        if offer.columns:
            self._outlook.expect(offer.edges_utc_s, offer.columns, self.host.utc_s)
        if gate.name not in self._bids:
            self._keep_bids({gate.name: offer.bids})
            self._write_bids()

    def _keep_bids(self, news: dict[str, tuple[MarketBid, ...]]) -> None:
        oldest = f"{self._local(self.host.utc_s):%Y-%m-%d}"
        if news := {name: it for name, it in news.items() if name >= oldest}:
            self._bids = {name: it for name, it in self._bids.items() if name >= oldest} | news
            self._unwritten |= {name for name, it in news.items() if it}
            self._save()

    def _write_bids(self) -> None:
        coming = next_gates(self._site, self.host.utc_s) if self._unwritten else ()
        self._unwritten &= {it.name for it in coming if it.closes_utc_s > self.host.utc_s}
        for name in sorted(self._unwritten - self._asked):
            self._asked.add(name)
            self._markets.write_bids(name, self._bids[name], partial(self._on_written, name))

    def _on_written(self, name: str, error: str | None) -> None:
        self._asked.discard(name)
        self._note("folder", error and f"cannot write its bids: {error}", "critical")
        if not error:
            self._unwritten.discard(name)
            self.host.log("info", f"wrote the bids {name}.csv", "order", "the autopilot")

    def _work(
        self, job: Callable[[], _Outcome], take: Callable[[_Outcome], None], key: str
    ) -> None:
        def attempt() -> _Outcome | Exception:
            try:
                return job()
            except (PlanningError, InputError) as error:
                return error

        def done(outcome: _Outcome | Exception) -> None:
            self._is_busy = False
            if isinstance(outcome, Exception):
                self._retries_at_s = self.host.now_s + _RETRY_S
                self._note(key, _failure(key, outcome), "warning", _LASTING_S * (key == "plan"))
            else:
                self._note(key, None)
                self._planned_utc_s = self.host.utc_s
                take(outcome)
                self._show()

        self._is_busy = True
        self._markets.compute(attempt, done)

    def _show(self) -> None:
        state, self._shown_at_s = self._state(), self.host.now_s
        period = Awards(self._plan.peaks).at(state.utc_s) if self._plan else None
        peak_kw = period.sold[PEAK_TARGET].power_kw if period else None
        self._shown = self._outlook.encoded(state, self._bids, peak_kw)

    def _note(
        self, key: str, text: str | None, severity: Severity = "warning", after_s: float = 0.0
    ) -> None:
        if text:
            self._troubles[key] = AlarmCondition(text, severity, after_s)
        else:
            self._troubles.pop(key, None)

    def _all_troubles(self) -> dict[str, AlarmCondition]:
        found = {
            key: it
            for key, it in self._troubles.items()
            if self._is_active or key not in ("plan", "bids")
        }
        if refused := self._handover.trouble:
            found["refused"] = AlarmCondition(refused, "critical")
        for name, poller in self._pollers.items() if self._is_active else ():
            if poller.trouble:
                text = f"its feed {name} has failed: {poller.trouble}. It keeps trying"
                found[f"feed {name}"] = AlarmCondition(text, "warning")
        if self._settings.is_standby and self._is_active:
            text = f"it has taken over from {self._settings.other}, which is silent"
            found["standby"] = AlarmCondition(text, "warning")
        return found

    def _local(self, utc_s: float) -> datetime:
        return datetime.fromtimestamp(utc_s, self._site.day_ahead.zone)

    def _save(self) -> None:
        self._saved_at_s = self.host.now_s
        saved = _Saved(
            self._records.packed(), self._bids, self._handover.taken, self._fetched_prices
        )
        self.host.save(msgspec.to_builtins(saved), partial(self.note_save, "what it has learnt"))

    def _restore(self, state: dict[str, Any]) -> None:
        saved = msgspec.convert(state, _Saved)
        self._records.add_packed(saved.records)
        self._bids, self._handover.taken = saved.bids, saved.taken
        self._unwritten = {name for name, it in saved.bids.items() if it}
        if PRICES in self._pollers:
            self._pollers[PRICES].prices = saved.prices


def _failure(key: str, error: Exception) -> str:
    if isinstance(error, NotReadyError):
        return str(error)
    if isinstance(error, PlanningError | InputError):
        why = str(error).rstrip(".")
    else:
        why = f"{type(error).__name__}: {error}"
    return (
        f"it cannot plan, so its last plan stands: {why}"
        if key == "plan"
        else f"it cannot bid: {why}"
    )
