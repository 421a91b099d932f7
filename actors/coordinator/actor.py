"""The coordinator, which divides a load, a market award or a grid connection's power among units.

A standby coordinator is the same actor. It answers every unit to show that it is alive, but
dispatches only the units that have chosen to follow it. Coordinators never talk to each other.
"""

from msgspec import Struct

from gridring.control.fleet_timing import FleetTiming
from gridring.control.masters import shortages
from gridring.core.actor import Actor, Host
from gridring.core.messages.base import Message
from gridring.core.messages.fleet import DispatchState, Offer, Share
from gridring.dispatch.fleets import AnyFleet, planner_of, portfolio_in, share_of


class CoordinatorSettings(Struct, frozen=True, kw_only=True):
    name: str
    units: dict[str, str]
    """Unit names, keyed by the name of each unit's controller."""
    fleet: AnyFleet
    timing: FleetTiming


class Coordinator(Actor):
    Settings = CoordinatorSettings

    def __init__(self, host: Host, settings: CoordinatorSettings) -> None:
        super().__init__(host)
        self._settings = settings
        self._patience_s = settings.timing.patience_s
        self._dispatcher = planner_of(settings.fleet, settings.timing.settle_s)
        portfolio = portfolio_in(settings.fleet)
        self._pool = portfolio.dispatcher(settings.timing.settle_s) if portfolio else None
        self._offers: dict[str, tuple[float, Offer]] = {}
        self._counted = 0

    def start(self) -> None:
        self.host.every(self._settings.timing.poll_s, self._round)

    def receive(self, sender: str, message: Message) -> None:
        assert isinstance(message, Offer)
        now_s, held = self.host.now_s, self._offers.get(sender)
        if held is None:
            self.host.send(sender, Share(now_s, message.taken_at_s))
        # A rebooted unit's timestamps start lower. They are accepted once its last offer lapses.
        if held is None or message.taken_at_s >= held[1].taken_at_s:
            self._offers[sender] = now_s, message

    def state(self) -> DispatchState:
        demand_kw, price = self._dispatcher.demand_kw, self._dispatcher.price
        return DispatchState(self.host.now_s, self._counted, demand_kw, price=price)

    def _round(self) -> None:
        settings, now_s = self._settings, self.host.now_s
        oldest_s = now_s - self._patience_s
        self._offers = {name: held for name, held in self._offers.items() if held[0] >= oldest_s}
        bids = {
            settings.units[controller]: offer.bid
            for controller, (_, offer) in self._offers.items()
            if offer.master == settings.name and oldest_s <= offer.quoted_at_s <= now_s
        }
        plan = self._dispatcher.plan(bids, now_s, self.host.utc_s)
        parts = self._pool.plan(bids, now_s, self.host.utc_s) if self._pool else {}
        for controller, (_, offer) in self._offers.items():
            unit, stamps_s = settings.units[controller], (now_s, offer.taken_at_s)
            if unit in parts:
                self.host.send(controller, share_of(settings.fleet, *stamps_s, parts[unit]))
            self.host.send(controller, share_of(settings.fleet, *stamps_s, plan.get(unit)))
        self.review_troubles(shortages(self._dispatcher, self._pool))
        if (plan or not bids) and len(bids) != self._counted:
            self._counted = len(bids)
            self.host.log("info", f"dispatches {len(bids)} of {len(settings.units)} units")
