"""All the charging points of an area: what their chargers say, and who then claims what."""

import math
from collections.abc import Iterable, Mapping

from actors.parking.charging_point import Bay, Terms
from gridring.core.chargers import Billing, Event, Offline, Point, Remote, Taken, Traits, Trouble
from gridring.core.messages.unit import ChargerState
from gridring.dispatch.v2g.charging_need import Claim
from gridring.dispatch.v2g.droop import Stock
from gridring.dispatch.v2g.power_split import Split
from gridring.dispatch.v2g.site_limits import Room

_MOST_NAMED = 5


class Forecourt:
    def __init__(self, points: Mapping[str, Point], terms: Terms) -> None:
        self.bays = {name: Bay(name, point, terms) for name, point in points.items()}
        self.steered: list[Bay] = []
        """Those with a car that can be steered, in the order of `claims`."""
        self.claims: list[Claim] = []
        self.unruly: list[Bay] = []
        self.troubles: dict[Bay, str] = {}
        self.billing: dict[str, str] = {}
        """What is wrong between each charger and the backend."""
        self.remotes: list[Remote] = []
        """Whoever reads them clears them."""
        self.is_overdrawn = False
        """Those that cannot be steered may draw more than the limits allow, by themselves."""
        self.is_stale = self.is_unsaved = False
        """These two say that the plan is out of date, and the saved visits."""
        self._terms = terms

    @property
    def occupied(self) -> list[Bay]:
        return [*self.steered, *self.unruly]

    def hear(self, events: Iterable[Event], now_s: float, utc_s: float) -> None:
        for event in events:
            if isinstance(event, Billing):
                self.billing.pop(event.point, None)
                self.billing |= {event.point: event.trouble} if event.trouble else {}
                continue
            bay = self.bays[event.point]
            before = bay.trouble(now_s), bay.appetite.is_still, bay.traits
            if isinstance(event, Taken):
                bay.confirm(event.command, now_s)
            elif isinstance(event, Offline):
                bay.online = False
            elif isinstance(event, Trouble):
                bay.blame(event.what, now_s)
            elif isinstance(event, Traits):
                bay.meet(event, now_s)
            elif isinstance(event, Remote):
                self.remotes.append(event)
            elif bay.hear(event, now_s, utc_s):
                self.is_stale = self.is_unsaved = True
            self.is_stale |= before != (bay.trouble(now_s), bay.appetite.is_still, bay.traits)

    def survey(self, now_s: float, utc_s: float, blind_s: float, giving: bool) -> None:
        """Work out who claims what, and who is withdrawn."""
        bays = self.bays.values()
        self.troubles = {bay: what for bay in bays if (what := bay.trouble(now_s))}
        self.unruly = [bay for bay in self.troubles if bay.visit and bay.is_unruly(now_s)]
        self.steered = [bay for bay in bays if bay.visit and bay.online and bay not in self.unruly]
        self.claims = [bay.claim(now_s, utc_s, blind_s, giving) for bay in self.steered]
        self.is_stale = False

    def left_of(self, room: Room, now_s: float, *, is_gathering: bool) -> Room:
        """After those that cannot be steered. Just after a start, all are as they were left."""
        left = room.copy()
        for bay in self.troubles:
            if is_gathering and not bay.online:
                held_kw = bay.commands.most_kw(now_s) * bay.appetite.share if bay.visit else 0.0
                left.take(held_kw, bay.amps_per_kw)
            else:  # The next car there may use any of its phases.
                left.take(bay.unbidden_kw(now_s), bay.point.amps_per_kw())
        self.is_overdrawn = left.is_overdrawn
        return Room(max(0.0, left.power_kw), left.phases_a)

    def look_at_strangers(self, split: Split, now_s: float) -> None:
        """A car that waits only because it might use three phases may show whether it does."""
        for bay, claim, offer_kw in zip(self.steered, self.claims, split.offers_kw, strict=True):
            if not (offer_kw or claim.is_idle or bay.appetite.phases) and bay.point.phases == 3:
                one_kw = split.left.most_kw(bay.point.amps_per_kw(1))
                if one_kw >= bay.point.ac_floor_kw / 2:
                    bay.appetite.look(now_s)

    def wake(self, now_s: float) -> None:
        """The grid is back."""
        self.is_stale = True
        for bay in self.bays.values():
            bay.wake(now_s)

    def stock(self) -> Stock:
        sound = (bay for bay in self.steered if bay not in self.troubles)
        cars = ((bay.soc_pct, bay.battery_kwh) for bay in sound if bay.soc_pct is not None)
        return self._terms.window.stock(cars)

    def withdrawn(self) -> str:
        whats = {bay.name: what for bay, what in self.troubles.items()}
        return f"{len(whats)} of {len(self.bays)} charging points are withdrawn: {named(whats)}"

    def states(self, now_s: float, unheld: Mapping[str, str]) -> tuple[ChargerState, ...]:
        return tuple(
            _state(bay, now_s, self.billing.get(name), unheld.get(name))
            for name, bay in self.bays.items()
        )


def named(whats: Mapping[str, str]) -> str:
    """The first few, each with what is wrong with it."""
    words = [f"{name} {what}".strip() for name, what in list(whats.items())[:_MOST_NAMED]]
    more = len(whats) - len(words)
    return ", ".join(words) + (f", and {more} more" if more else "")


def _state(bay: Bay, now_s: float, billing: str | None, unheld: str | None) -> ChargerState:
    visit, traits, command = bay.visit, bay.traits, bay.command
    state = ChargerState(
        bay.name, bay.online, traits.protocol, traits.model, bay.trouble(now_s), billing, unheld
    )
    if visit:
        is_in_force = command is not None and now_s < bay.commands.lapses_at_s
        state.session, state.arrived_utc_s = visit.needs.session, visit.arrived_utc_s
        state.car = _doing(bay, now_s)
        state.power_kw = _rounded(bay.power_kw) if bay.online else None
        if command and command.exact and is_in_force:
            state.setpoint_kw = command.power_kw
        else:
            state.cap_kw = _rounded(bay.commands.cap_kw(now_s) * bay.appetite.share)
        state.phases, state.soc_pct = bay.appetite.phases, _rounded(bay.soc_pct)
        state.target_pct, state.departure_utc_s = (
            visit.needs.target_pct,
            visit.needs.departure_utc_s,
        )
    return state


def _doing(bay: Bay, now_s: float) -> str:
    power_kw = bay.power_kw if bay.online else None
    if bay.online and bay.appetite.is_idle(now_s):
        return "taking nothing"
    if power_kw is not None and abs(power_kw) > 0.1:
        return "charging" if power_kw < 0 else "discharging"
    if not bay.commands.cap_kw(now_s):
        return "held"
    return "plugged in" if power_kw is None else "taking nothing"


def _rounded(value: float | None) -> float | None:
    return None if value is None or not math.isfinite(value) else round(value, 2) + 0.0
