"""The site aggregator, which makes a whole site act as one unit of a higher-level fleet.

The aggregator bids the sum of the site's bid curves into the upper fleet. It offers the upper
fleet's answering curve to the site's units, in place of the grid's. If either side falls silent, it
offers nothing to the other: the site then runs alone, and the upper fleet counts it as load.
"""

from msgspec import Struct

from gridring.control.bidder import Bidder, BidderSettings
from gridring.core.actor import Actor, AlarmCondition, Host
from gridring.core.bid_curve import BidCurve
from gridring.core.messages.base import Message
from gridring.core.messages.unit import Reading

_NO_GRID = BidCurve(stands_for="grid")
_LASTING_S = 3.0


class AggregatorSettings(Struct, frozen=True, kw_only=True):
    below: BidderSettings
    above: BidderSettings


class SiteAggregator(Actor):
    Settings = AggregatorSettings

    def __init__(self, host: Host, settings: AggregatorSettings) -> None:
        super().__init__(host)
        self._timing = settings.below.timing
        self._below, self._above = Bidder(host, settings.below), Bidder(host, settings.above)

    def start(self) -> None:
        self.host.every(self._timing.poll_s, self._tick)

    def state(self) -> None:
        return None

    def receive(self, sender: str, message: Message) -> None:
        side = self._below if self._below.takes(sender) else self._above
        is_news = side.hear(sender, message)
        if side is self._below and isinstance(message, Reading):
            self._offer_below()
        elif is_news and not isinstance(message, Reading):
            (self._offer_above if side is self._below else self._offer_below)()

    def _tick(self) -> None:
        self._offer_above()
        self._offer_below()
        is_alone = not (self._above.cleared() or self._above.is_starting)
        trouble = AlarmCondition(
            "it has no link to the fleet above, so its site runs alone", "warning", _LASTING_S
        )
        self.review_troubles({"above": trouble} if is_alone else {})

    def _offer_below(self) -> None:
        cleared = self._above.cleared()
        self._below.offer((cleared and cleared[1].bid_curve) or _NO_GRID)

    def _offer_above(self) -> None:
        above, cleared, import_kw = self._above, self._below.cleared(), self._below.import_kw
        if not (cleared and (site := cleared[1].bid_curve)) or import_kw is None:
            above.offer()
            return
        above.offer(site, site.unseen_kw - import_kw)
