"""Makes a whole site one unit of the fleet above it.

It is a member of both fleets. To the one above it offers the site's sum of curves, and to the site
it offers what it is told in return, in the place of the grid. If either side falls silent it offers
nothing on the other: the site then carries on alone, and counts above as part of the load.
"""

from msgspec import Struct

from gridring.control.bidder import Trader, Trading
from gridring.core.actor import Actor, Host, Trouble
from gridring.core.bid_curve import Lot
from gridring.core.messages.base import Message
from gridring.core.messages.unit import Reading

_NO_GRID = Lot(stands_for="grid")
_LASTING_S = 3.0


class GateSettings(Struct, frozen=True, kw_only=True):
    below: Trading
    above: Trading


class Gate(Actor):
    Settings = GateSettings

    def __init__(self, host: Host, settings: GateSettings) -> None:
        super().__init__(host)
        self._pace = settings.below.pace
        self._below, self._above = Trader(host, settings.below), Trader(host, settings.above)

    def start(self) -> None:
        self.host.every(self._pace.poll_s, self._tick)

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
        is_alone = not (self._above.called() or self._above.is_starting)
        trouble = Trouble("it hears no master above, so its site runs alone", "warning", _LASTING_S)
        self.review_troubles({"above": trouble} if is_alone else {})

    def _offer_below(self) -> None:
        called = self._above.called()
        self._below.offer((called and called[1].lot) or _NO_GRID)

    def _offer_above(self) -> None:
        above, called, import_kw = self._above, self._below.called(), self._below.import_kw
        if not (called and (site := called[1].lot)) or import_kw is None:
            above.offer()
            return
        above.offer(site, site.unseen_kw - import_kw)
