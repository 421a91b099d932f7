"""Hands each new file of awards to its units once, and repeats it until they have saved it."""

import zlib
from collections.abc import Callable, Mapping

from msgspec.structs import replace

from gridring.autopilot.settings import AutopilotSite
from gridring.autopilot.site_state import SiteState
from gridring.core.awards import MOST_PERIODS, Book, during
from gridring.core.messages.autopilot import UnitReport
from gridring.core.messages.orders import Answer, AwardsOrder, Refusal
from gridring.markets.award_checks import undeliverable_awards

_FINAL = (None, Refusal.ALREADY_OVER, Refusal.BAD_TIMES, Refusal.OUT_OF_RANGE)


class AwardHandover:
    def __init__(self, site: AutopilotSite) -> None:
        self.taken: set[str] = set()
        """The orders that units have confirmed. A file is not given again over a
        person's later one."""
        self._site = site
        self._sellers = {unit: name for name, it in site.sellers.items() for unit in it.members}
        self._files: Mapping[str, Mapping[str, Book]] = {}
        self._refused: dict[str, str] = {}
        self._sent: dict[str, str] = {}

    def take(self, files: Mapping[str, Mapping[str, Book]], *, is_whole: bool) -> None:
        """Take what the feed has at present, from the oldest file to the newest."""
        self._files = files
        ids = {_order_id(stamp, unit) for stamp in files for unit in self._sellers}
        self._refused = {it: why for it, why in self._refused.items() if it in ids}
        if is_whole:
            self.taken &= ids

    def next_order(
        self, unit: str, report: UnitReport, state_now: Callable[[], SiteState]
    ) -> AwardsOrder | None:
        seller = self._sellers.get(unit, "")
        for stamp, books in self._files.items():
            order_id, name = _order_id(stamp, unit), stamp.partition("\n")[0]
            if seller not in books or order_id in self.taken:
                continue
            if not (book := during(books[seller], (state := state_now()).utc_s)):
                self._refused.pop(order_id, None)
            elif order_id not in self._refused:
                if not (why := self._misfit(seller, book, state)):
                    self._sent[order_id] = name
                    return AwardsOrder(
                        order_id, report.taken_at_s, book, by=f"the autopilot ({name})"
                    )
                self._refused[order_id] = f"the awards of {name} are not taken: {seller} {why}"
        return None

    def hear(self, answer: Answer) -> bool:
        """Take a unit's answer. Return whether there is news to save."""
        if answer.code not in _FINAL or (name := self._sent.pop(answer.id, None)) is None:
            return False
        if answer.code in (None, Refusal.ALREADY_OVER):
            self.taken.add(answer.id)
            return True
        self._refused[answer.id] = f"the awards of {name} are not taken: {answer.refusal}"
        return False

    @property
    def trouble(self) -> str | None:
        return next(iter(self._refused.values()), None)

    def _misfit(self, name: str, book: Book, state: SiteState) -> str | None:
        """Return why a unit has not the power for the awards. Its energy may come in a
        later file."""
        if len(book) > MOST_PERIODS:
            return f"cannot hold over {MOST_PERIODS:,} periods. Give fewer days"
        site, seller = self._site, self._site.sellers[name]
        span_s = book[0].start_utc_s, book[-1].end_utc_s
        books = {it: during(state.awards(site, it), *span_s) for it in site.sellers}
        latest = tuple(replace(it, issued_utc_s=float("inf")) for it in book)
        books[name] = seller.service.with_awards(seller.unit, books[name], latest)
        found = undeliverable_awards(
            name, site.sellers, books, None, lambda *_: site.least_load_kw, counts_energy=False
        )
        return next((why for _, why in found), None)


def _order_id(stamp: str, unit: str) -> str:
    return f"{zlib.crc32(stamp.encode(errors='replace')):08x} {unit}"
