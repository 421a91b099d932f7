"""The actor of a grid meter whose tariff has spot prices or a demand charge.

It keeps the prices and the billing period's peak on disk, and adds to each reading what import
costs at that moment. So the fleet's auction needs no memory, and any master can take over. A main
and a standby actor tell each other what they hold, and one that was down catches up.
"""

import math
from datetime import datetime
from functools import partial
from typing import Any, ClassVar
from zoneinfo import ZoneInfo

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from actors.meter.actor import Meter, MeterSettings
from actors.meter.peak_register import PeakRegister
from gridring.control.standing_orders import staleness, supersedes
from gridring.core.actor import AlarmCondition, Host
from gridring.core.awards import MOST_PERIODS, Awards, Book, during, is_in_order, overlaid
from gridring.core.daily_windows import DAY_S, HOUR_S
from gridring.core.messages.autopilot import NO_PLAN, AutopilotPlan, GridReport, ReportQuery
from gridring.core.messages.base import Message
from gridring.core.messages.billing import BillingRecord
from gridring.core.messages.history import AwardsSample
from gridring.core.messages.orders import Answer, AwardsOrder, Refusal
from gridring.core.messages.unit import Reading
from gridring.core.tariff import PEAK_TARGET, SPOT, GridTerms, Tariff, spot_per_kwh

_KEY, _AUTOPILOT = "billing", "autopilot"
_REVIEW_S, _SAVE_S, _RECORD_S = 5.0, 60.0, 30.0
_WARNED_S = 6 * HOUR_S
"""How long before the spot prices run out an alarm rises. Tomorrow's are known by then."""
_PAST_S, _SHARED_S = 2 * DAY_S, 3 * DAY_S
_HELD_POLLS = 5
_FIRST_PLAN_S = 120.0
"""How long after a start an autopilot has to give prices and a target, before an alarm rises."""
_FILLS_GAPS = -0.5
"""The issue time of a price for a time that has passed. Any price that was in force outranks it."""


class BillingMeterSettings(MeterSettings, frozen=True, kw_only=True):
    tariff: Tariff
    book: Book = ()
    """The spot prices and planned peaks from the files that the topology names."""
    other: str | None = None
    """The actor of the connection's other meter."""
    autopilots: tuple[str, ...] = ()


class BillingMeter(Meter):
    Settings: ClassVar[type[Struct]] = BillingMeterSettings

    def __init__(self, host: Host, settings: BillingMeterSettings) -> None:
        super().__init__(host, settings)
        self._tariff, self._other, self._own_book = settings.tariff, settings.other, settings.book
        charge, holds_s = settings.tariff.demand_charge, max(2.0, _HELD_POLLS * settings.poll_s)
        self._peaks = PeakRegister(settings.tariff, charge, host.utc_s, holds_s) if charge else None
        self._dated, self._holds_s = Awards(), holds_s
        self._has_autopilot = bool(settings.autopilots)
        self._plan = NO_PLAN
        self._aimed = Awards()
        """The peaks that the autopilot aims at, which count where no plan of a person has one."""
        self._heard_book: Book = ()
        self._order_ids: list[str] = []
        self._topped_up_day = math.nan
        self._saved_at_s = self._records_at_s = host.now_s

    def start(self) -> None:
        super().start()
        self._top_up()
        self._save()
        self.host.every(_REVIEW_S, self._review)
        self._tell_other()

    def receive(self, sender: str, message: Message) -> None:
        if isinstance(message, AwardsOrder):
            self._take(sender, message)
        elif isinstance(message, ReportQuery):
            self.host.send(sender, self._report())
        elif isinstance(message, AutopilotPlan):
            if supersedes(message, self._plan, self.host.now_s) and is_in_order(message.peaks):
                self._plan = message
                self._aimed.take(message.peaks)
                self._save()
        elif isinstance(message, BillingRecord):
            is_news = bool(self._peaks and message.peaks and self._peaks.merge(message.peaks))
            if message.book != self._heard_book and is_in_order(message.book):
                self._heard_book, before = message.book, self._dated.book
                self._keep(overlaid(message.book, before))
                is_news |= self._dated.book != before
            if is_news:
                self._save()
        else:
            super().receive(sender, message)

    def sample(self) -> Reading | AwardsSample | None:
        if self._dated.book and self.host.now_s >= self._records_at_s:
            self._records_at_s = self.host.now_s + _RECORD_S
            return AwardsSample(self._dated.book)
        return super().sample()

    def _report(self) -> GridReport:
        now_s, latest, day_s = self.host.now_s, self._latest, self.host.utc_s // DAY_S * DAY_S
        is_fresh = latest and now_s - latest.taken_at_s <= self._holds_s and not latest.is_islanded
        return GridReport(
            taken_at_s=now_s,
            import_kw=latest.import_kw if latest and is_fresh else None,
            peak_kw=self._peaks.peak_kw if self._peaks else 0.0,
            prices=during(self._dated.book, day_s - DAY_S, day_s + _SHARED_S),
            plan_id=self._plan.id,
        )

    def _pass_on(self, reading: Reading) -> None:
        if reading.import_kw is not None:
            utc_s, budget = self.host.utc_s, None
            if peaks := self._peaks:
                if peaks.add(reading.import_kw, self.host.now_s, utc_s):
                    self._save()
                budget = peaks.budget(self._target_kw(utc_s), utc_s)
            terms = GridTerms(*self._tariff.at(utc_s, self._spot_per_kwh(utc_s)), budget)
            reading = replace(reading, grid_terms=terms)
        super()._pass_on(reading)

    def _target_kw(self, utc_s: float) -> float | None:
        """Return the higher of the tariff's target and the plan's, which knows what can be held."""
        charge, period = self._tariff.demand_charge, self._dated.at(utc_s)
        given_kw = charge.target_kw if charge else None
        planned = period.sold.get(PEAK_TARGET) if period else None
        if not planned and (period := self._aimed.at(utc_s)):
            planned = period.sold.get(PEAK_TARGET)
        return max(planned.power_kw, given_kw or 0.0) if planned else given_kw

    def _spot_per_kwh(self, utc_s: float) -> float:
        """Return the spot price, or else that of the same time on the last day that has one."""
        if not self._tariff.has_spot or not (book := self._dated.book):
            return 0.0
        if (price := spot_per_kwh(self._dated, utc_s)) is not None:
            return price
        days = max(1, math.ceil((utc_s - book[-1].end_utc_s + 1e-3) / DAY_S))
        earlier = (spot_per_kwh(self._dated, utc_s - DAY_S * it) for it in range(days, days + 3))
        return next((it for it in earlier if it is not None), 0.0)

    def _take(self, sender: str, order: AwardsOrder) -> None:
        if order.id not in self._order_ids:
            if refusal := staleness(order, self.host.now_s) or self._refusal(order):
                self.host.send(sender, refusal)
                return
            issued_utc_s = max(
                [self.host.utc_s, *(it.issued_utc_s + 1e-3 for it in self._dated.book)]
            )
            self._add(tuple(replace(it, issued_utc_s=issued_utc_s) for it in order.book))
            self._order_ids = [*self._order_ids[-31:], order.id]
            what = "spot prices" if SPOT in order.book[0].sold else "a plan's peak"
            text = f"accepted {what} until {self._shown(order.book[-1].end_utc_s)}"
            self.host.log("info", f"{text}, from {order.by or sender}", "order", order.by)
            self._tell_other()
        self._save(sender, order.id)

    def _refusal(self, order: AwardsOrder) -> Answer | None:
        if not (0 < len(order.book) <= MOST_PERIODS and is_in_order(order.book)):
            return Answer(order.id, "their periods overlap, or are too many", Refusal.BAD_TIMES)
        known = {SPOT: self._tariff.has_spot, PEAK_TARGET: self._peaks}
        if not all(known.get(product) for it in order.book for product in it.sold):
            why = "its tariff has no use for them. Give them with the topology that the node runs"
            return Answer(order.id, why, Refusal.OUT_OF_RANGE)
        return None

    def _add(self, book: Book) -> None:
        """Take new prices from the next second on. For the past, they only fill gaps."""
        utc_s, held = math.ceil(self.host.utc_s), self._dated.book
        past = tuple(replace(it, issued_utc_s=_FILLS_GAPS) for it in during(book, 0, utc_s))
        held = overlaid(past, during(held, utc_s - _PAST_S))
        self._keep(overlaid(held, during(book, utc_s)))

    def _top_up(self) -> None:
        """Once a day, take the next few days from the topology's files, which may span years."""
        utc_s = self.host.utc_s
        if self._own_book and utc_s // DAY_S != self._topped_up_day:
            self._topped_up_day = utc_s // DAY_S
            self._add(during(self._own_book, (self._topped_up_day - 1) * DAY_S, utc_s + _SHARED_S))

    def _keep(self, book: Book) -> None:
        if book != self._dated.book:
            self._dated.take(book)
            self._records_at_s = self.host.now_s

    def _review(self) -> None:
        self._top_up()
        self.review_troubles(self._troubles())
        self._tell_other()
        if "disk" in self.alarms or (self._peaks and self.host.now_s - self._saved_at_s >= _SAVE_S):
            self._save()

    def _troubles(self) -> dict[str, AlarmCondition]:
        utc_s, found = self.host.utc_s, {}
        if self._tariff.has_spot and not self._awaits_autopilot:
            starts_s = (it for it, _ in self._dated.stretches(utc_s, utc_s + _WARNED_S))
            ends_s = next((it for it in starts_s if spot_per_kwh(self._dated, it) is None), None)
            cure = "Give more with gridring schedule --prices"
            if ends_s == utc_s:
                assumed = "the last day's are" if self._dated.book else "zero is"
                text = f"there is no spot price for the present, so {assumed} assumed"
                found["prices"] = AlarmCondition(f"{text}. {cure}", "warning")
            elif ends_s is not None:
                text = f"the spot prices run out at {self._shown(ends_s)}"
                found["prices"] = AlarmCondition(f"{text}. {cure}", "warning")
        if self._peaks and self._target_kw(utc_s) is None and not self._awaits_autopilot:
            text = "no peak is shaved, as nothing sets a target. Give a plan, or set target_kw"
            found["target"] = AlarmCondition(text, "warning")
        return found

    @property
    def _awaits_autopilot(self) -> bool:
        return self._has_autopilot and self.host.now_s < self._born_at_s + _FIRST_PLAN_S

    def _tell_other(self) -> None:
        if self._other:
            day_s = self.host.utc_s // DAY_S * DAY_S
            book = during(self._dated.book, day_s, day_s + _SHARED_S)
            self.host.send(
                self._other, BillingRecord(self._peaks.count if self._peaks else None, book)
            )

    def _shown(self, utc_s: float) -> str:
        return f"{datetime.fromtimestamp(utc_s, ZoneInfo(self._tariff.timezone)):%Y-%m-%d %H:%M}"

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        if self._has_autopilot and is_in_order(
            peaks := msgspec.convert(state.get(_AUTOPILOT, ()), Book)
        ):
            self._aimed.take(peaks)
        if _KEY in state:
            saved = msgspec.convert(state[_KEY], BillingRecord)
            if not is_in_order(saved.book):
                raise ValueError("its prices are out of order")
            self._dated.take(saved.book)
            if self._peaks and saved.peaks:
                self._peaks.merge(saved.peaks)

    def _on_damage(self, damage: str) -> None:
        text = f"{damage}. Its prices and peak are lost, unless a standby meter has them"
        self.host.log("warning", text, "alarm")

    def _save(self, sender: str | None = None, order_id: str = "") -> None:
        self._saved_at_s = self.host.now_s
        record = BillingRecord(self._peaks.count if self._peaks else None, self._dated.book)
        aimed = {_AUTOPILOT: self._aimed.book} if self._aimed.book else {}
        state = msgspec.to_builtins({**self._saved, _KEY: record, **aimed})
        self.host.save(state, partial(self._on_saved, sender, order_id))

    def _on_saved(self, sender: str | None, order_id: str, error: str | None) -> None:
        self.note_save("its prices and peak", error)
        if sender:
            self.host.send(sender, Answer(order_id, error, Refusal.UNSAVED if error else None))
