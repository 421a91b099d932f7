"""One unit's peer in a ring.

A round is two laps. The `Token` gathers each unit's bid; the peer that it returns to applies the
fleet's rule, and the `Plan` carries each unit its share. Rounds are opened by whichever peer is the
last live one in the order. Every closed ring has one, and each part of a split ring its own, so
there is no election and nothing to hand over.

A round opens at every poll, which makes a lost token again. A lap that is no newer than the last
one seen from its opener is dropped, and so is a token that comes home too late.
"""

import math

from msgspec import Struct

from actors.laws.dispatch.fleets import AnyFleet, Planner
from actors.messages import DispatchState, Hello, Here, Lap, Message, Offer, Plan, Share, Token
from actors.ring.successor import Successor
from actors.runtime.actor import Actor, Host
from actors.runtime.masters import shortage
from actors.runtime.pace import Pace


class RingSettings(Struct, frozen=True, kw_only=True):
    unit: str
    controller: str
    peers: tuple[str, ...]
    rank: int
    """This peer's place among them."""
    fleet: AnyFleet
    pace: Pace


class _Passed(Struct):
    lap: Lap
    heard_at_s: float


class RingPeer(Actor):
    Settings = RingSettings

    def __init__(self, host: Host, settings: RingSettings) -> None:
        super().__init__(host)
        self._settings = settings
        self._successor = Successor(settings.peers, settings.rank, settings.pace)
        self._next: str | None = None
        self._dispatcher: Planner | None = None
        self._offer: Offer | None = None
        self._passed: dict[tuple[type, int], _Passed] = {}
        self._closed_round_s = -math.inf
        self._plan_at_s, self._plan = -math.inf, Plan(settings.rank, 0.0, 0.0, {})

    def start(self) -> None:
        self.host.every(self._settings.pace.poll_s, self._tick)
        self._greet()

    def receive(self, sender: str, message: Message) -> None:
        match message:
            case Hello():
                self.host.send(sender, Here(message.made_at_s))
            case Here():
                self._successor.hear(sender, message.quoted_at_s, self.host.now_s)
            case Offer() if not self._offer or message.taken_at_s >= self._offer.taken_at_s:
                self._offer = message
            case Token() if message.opener == self._settings.rank:
                self._close(message)
            case Lap() if message.opener != self._settings.rank and self._is_new(message):
                self._pass(message)

    def state(self) -> DispatchState:
        now_s, plan = self.host.now_s, self._plan
        if now_s - self._plan_at_s > self._settings.pace.share_life_s:
            return DispatchState(now_s, 0, 0.0, self._next)
        return DispatchState(now_s, len(plan.shares), plan.demand_kw, self._next)

    def _tick(self) -> None:
        settings, now_s = self._settings, self.host.now_s
        self._greet()
        following, opens = self._successor.find(now_s)
        if following != self._next:
            self._next = following
            self.host.log("info", f"passes to {following}" if following else "hears no other peer")
        self._repeat(now_s)
        if opens:
            self._pass(Token(settings.rank, now_s, ()))
        else:
            self._dispatcher = None
        self.review_troubles(shortage(self._dispatcher))

    def _greet(self) -> None:
        hello = Hello(self.host.now_s)
        for peer in self._successor.to_greet(hello.made_at_s):
            self.host.send(peer, hello)

    def _repeat(self, now_s: float) -> None:
        """Send again a lap that none has followed. On a long lossy ring, few would get round."""
        pace = self._settings.pace
        for key, passed in list(self._passed.items()):
            age_s = now_s - passed.heard_at_s
            if age_s > pace.share_life_s:
                del self._passed[key]
            elif self._next and 1.2 * pace.poll_s < age_s < pace.patience_s:
                self.host.send(self._next, passed.lap)

    def _is_new(self, lap: Lap) -> bool:
        # Odd link faults can wind a ring round the order twice. The earlier opener then prevails.
        if lap.opener > self._settings.rank and self._successor.find(self.host.now_s)[1]:
            return False
        passed = self._passed.get((type(lap), lap.opener))
        return passed is None or lap.opened_at_s > passed.lap.opened_at_s

    def _pass(self, lap: Lap) -> None:
        """Take this unit's turn, and send the lap on."""
        settings, now_s, offer = self._settings, self.host.now_s, self._offer
        if isinstance(lap, Plan):
            if share := lap.shares.get(settings.unit):
                self._plan_at_s, self._plan = now_s, lap
                self.host.send(settings.controller, Share(now_s, *share))
        elif (
            isinstance(lap, Token) and offer and now_s - offer.taken_at_s < settings.pace.patience_s
        ):
            bids = (*lap.bids, (settings.unit, offer.taken_at_s, offer.bid))
            lap = Token(lap.opener, lap.opened_at_s, bids)
        self._passed[type(lap), lap.opener] = _Passed(lap, now_s)
        if following := self._successor.find(now_s)[0]:
            self.host.send(following, lap)
        elif isinstance(lap, Token) and lap.opener == settings.rank:
            self._close(lap)

    def _close(self, token: Token) -> None:
        settings, now_s = self._settings, self.host.now_s
        oldest_s = max(self._closed_round_s, now_s - settings.pace.share_life_s)
        if not oldest_s < token.opened_at_s <= now_s:
            return
        self._closed_round_s = token.opened_at_s
        dispatcher = self._dispatcher or settings.fleet.dispatcher(settings.pace.settle_s)
        self._dispatcher = dispatcher
        bids = {unit: bid for unit, _, bid in token.bids}
        if plan := dispatcher.plan(bids, now_s, self.host.utc_s):
            shares = {unit: (at_s, *plan[unit]) for unit, at_s, _ in token.bids if unit in plan}
            self._pass(Plan(settings.rank, token.opened_at_s, dispatcher.demand_kw, shares))
