"""The actor that represents one unit in a token ring, which dispatches a fleet with no coordinator.

In each round, two messages go round the ring: a `Token` collects the units' bids, and a `RingPlan`
then gives each unit its power. The last live peer in the ring's order starts the rounds. Even each
part of a split ring has such a peer, so there is no election and no handover.

A new round starts at every poll, which makes up for a lost token. A message is dropped if it is no
newer than the last one that the same peer started. A token that returns too late is dropped too.
"""

import math

from msgspec import Struct

from actors.ring.rounds import RoundOpener, RoundParticipant
from actors.ring.successor import Successor
from gridring.control.fleet_timing import FleetTiming
from gridring.control.masters import shortages
from gridring.core.actor import Actor, Host
from gridring.core.messages.base import Message
from gridring.core.messages.fleet import (
    DispatchState,
    Hello,
    HelloReply,
    Lap,
    Offer,
    RingPlan,
    Token,
)
from gridring.core.ring_sums import PriceTerms
from gridring.dispatch.fleets import AnyFleet


class RingSettings(Struct, frozen=True, kw_only=True):
    unit: str
    controller: str
    peers: tuple[str, ...]
    rank: int
    """The index of this peer in `peers`."""
    fleet: AnyFleet
    timing: FleetTiming


class _Passed(Struct):
    lap: Lap
    heard_at_s: float


class RingPeer(Actor):
    Settings = RingSettings

    def __init__(self, host: Host, settings: RingSettings) -> None:
        super().__init__(host)
        self._settings = settings
        self._successor = Successor(settings.peers, settings.rank, settings.timing)
        self._next: str | None = None
        self._turns = RoundParticipant(settings.unit, settings.fleet, settings.timing)
        self._rounds: RoundOpener | None = None
        self._offer: Offer | None = None
        self._passed: dict[tuple[type, int], _Passed] = {}
        self._closed_round_s = -math.inf
        self._plan_at_s, self._plan = -math.inf, RingPlan(settings.rank, 0.0, 0.0, {})

    def start(self) -> None:
        self.host.every(self._settings.timing.poll_s, self._tick)
        self._greet()

    def receive(self, sender: str, message: Message) -> None:
        match message:
            case Hello():
                self.host.send(sender, HelloReply(message.made_at_s))
            case HelloReply():
                self._successor.hear(sender, message.quoted_at_s, self.host.now_s)
            case Offer() if not self._offer or message.taken_at_s >= self._offer.taken_at_s:
                self._offer = message
            case Lap() if message.opener == self._settings.rank:
                self._come_home(message)
            case Token() if self._is_new(message):
                self._pass(self._add(message))
            case RingPlan() if self._is_new(message):
                self._pass(self._take(message))

    def state(self) -> DispatchState:
        now_s, plan = self.host.now_s, self._plan
        if now_s - self._plan_at_s > self._settings.timing.share_life_s:
            return DispatchState(now_s, 0, 0.0, self._next)
        units = plan.terms.units if plan.terms else len(plan.shares)
        price = plan.terms.settled.price if isinstance(plan.terms, PriceTerms) else None
        return DispatchState(now_s, units, plan.demand_kw, self._next, price)

    def _tick(self) -> None:
        now_s = self.host.now_s
        self._greet()
        following, opens = self._successor.find(now_s)
        if following != self._next:
            self._next = following
            self.host.log(
                "info", f"passes the token to {following}" if following else "no other peer answers"
            )
        self._repeat(now_s)
        if opens:
            self._open(now_s)
        else:
            self._rounds = None
        self.review_troubles(shortages(*self._rounds.rules) if self._rounds else {})

    def _greet(self) -> None:
        hello = Hello(self.host.now_s)
        for peer in self._successor.to_greet(hello.made_at_s):
            self.host.send(peer, hello)

    def _repeat(self, now_s: float) -> None:
        """Resend the latest token or plan if no newer one has come, in case it was lost."""
        timing = self._settings.timing
        for key, passed in list(self._passed.items()):
            age_s = now_s - passed.heard_at_s
            if age_s > timing.share_life_s:
                del self._passed[key]
            elif self._next and 1.2 * timing.poll_s < age_s < timing.patience_s:
                self.host.send(self._next, passed.lap)

    def _is_new(self, lap: Lap) -> bool:
        # Link faults can wind a ring twice round the order. The lower-ranked opener then wins.
        if lap.opener > self._settings.rank and self._successor.find(self.host.now_s)[1]:
            return False
        passed = self._passed.get((type(lap), lap.opener))
        return passed is None or lap.opened_at_s > passed.lap.opened_at_s

    def _open(self, now_s: float) -> None:
        settings = self._settings
        self._rounds = self._rounds or RoundOpener(settings.rank, settings.fleet, settings.timing)
        token = self._rounds.open(now_s)
        # With sums, the order of turns matters, so the opener adds its bid last, on closing.
        self._pass(token if token.sums else self._add(token))

    def _add(self, token: Token) -> Token:
        now_s, offer = self.host.now_s, self._offer
        if offer and now_s - offer.taken_at_s < self._settings.timing.patience_s:
            return self._turns.add(token, offer, now_s)
        return token

    def _take(self, plan: RingPlan) -> RingPlan:
        plan, shares = self._turns.take(plan, self.host.now_s)
        for share in shares:
            self._plan_at_s, self._plan = self.host.now_s, plan
            self.host.send(self._settings.controller, share)
        return plan

    def _pass(self, lap: Lap) -> None:
        now_s = self.host.now_s
        self._passed[type(lap), lap.opener] = _Passed(lap, now_s)
        if following := self._successor.find(now_s)[0]:
            self.host.send(following, lap)
        elif lap.opener == self._settings.rank:
            self._come_home(lap)

    def _come_home(self, lap: Lap) -> None:
        if isinstance(lap, Token):
            self._close(lap)
        elif isinstance(lap, RingPlan) and lap.terms:
            self._take(lap)

    def _close(self, token: Token) -> None:
        now_s = self.host.now_s
        oldest_s = max(self._closed_round_s, now_s - self._settings.timing.share_life_s)
        if not (self._rounds and oldest_s < token.opened_at_s <= now_s):
            return
        self._closed_round_s = token.opened_at_s
        token = self._add(token) if token.sums else token
        if plan := self._rounds.close(token, now_s, self.host.utc_s):
            self._pass(plan if plan.terms else self._take(plan))
