"""A parking area's charging points: their chargers' events and their cars' charging needs."""

import math
from collections.abc import Iterable, Mapping

from actors.parking.charging_point import ChargingDefaults, ChargingPoint
from gridring.core.chargers import (
    BillingStatus,
    ChargerEvent,
    ChargerOffline,
    ChargerTraits,
    ChargerTrouble,
    ChargingPointSettings,
    CommandAccepted,
    RemoteSessionResult,
)
from gridring.core.messages.unit import ChargerState
from gridring.dispatch.v2g.charging_need import ChargingNeed
from gridring.dispatch.v2g.droop import StoredEnergy
from gridring.dispatch.v2g.power_split import PowerSplit
from gridring.dispatch.v2g.site_limits import AreaHeadroom

_MOST_NAMED = 5


class ChargingPoints:
    def __init__(
        self, points: Mapping[str, ChargingPointSettings], terms: ChargingDefaults
    ) -> None:
        self.points_by_name = {
            name: ChargingPoint(name, point, terms) for name, point in points.items()
        }
        self.steered: list[ChargingPoint] = []
        """The charging points that have a car and obey commands, in the order of `claims`."""
        self.claims: list[ChargingNeed] = []
        self.unruly: list[ChargingPoint] = []
        self.troubles: dict[ChargingPoint, str] = {}
        self.billing: dict[str, str] = {}
        """The fault between each charger and the billing backend, keyed by charging point."""
        self.remotes: list[RemoteSessionResult] = []
        """The results of remote session starts and stops, queued for the parking actor."""
        self.is_overdrawn = False
        """Whether the uncontrollable chargers alone may exceed the parking area's limits."""
        self.is_stale = self.is_unsaved = False
        """Whether power must be redivided among the cars, and whether sessions need saving."""
        self._terms = terms

    @property
    def occupied(self) -> list[ChargingPoint]:
        return [*self.steered, *self.unruly]

    def hear(self, events: Iterable[ChargerEvent], now_s: float, utc_s: float) -> None:
        for event in events:
            if isinstance(event, BillingStatus):
                self.billing.pop(event.point, None)
                self.billing |= {event.point: event.trouble} if event.trouble else {}
                continue
            charging_point = self.points_by_name[event.point]
            before = (
                charging_point.trouble(now_s),
                charging_point.acceptance.is_still,
                charging_point.traits,
            )
            if isinstance(event, CommandAccepted):
                charging_point.confirm(event.command, now_s)
            elif isinstance(event, ChargerOffline):
                charging_point.online = False
            elif isinstance(event, ChargerTrouble):
                charging_point.blame(event.what, now_s)
            elif isinstance(event, ChargerTraits):
                charging_point.meet(event, now_s)
            elif isinstance(event, RemoteSessionResult):
                self.remotes.append(event)
            elif charging_point.hear(event, now_s, utc_s):
                self.is_stale = self.is_unsaved = True
            self.is_stale |= before != (
                charging_point.trouble(now_s),
                charging_point.acceptance.is_still,
                charging_point.traits,
            )

    def survey(self, now_s: float, utc_s: float, blind_s: float, giving: bool) -> None:
        """Update which charging points are faulty or controllable, and each car's charging need."""
        points_by_name = self.points_by_name.values()
        self.troubles = {
            charging_point: what
            for charging_point in points_by_name
            if (what := charging_point.trouble(now_s))
        }
        self.unruly = [
            charging_point
            for charging_point in self.troubles
            if charging_point.visit and charging_point.is_disobedient(now_s)
        ]
        self.steered = [
            charging_point
            for charging_point in points_by_name
            if charging_point.visit and charging_point.online and charging_point not in self.unruly
        ]
        self.claims = [
            charging_point.claim(now_s, utc_s, blind_s, giving) for charging_point in self.steered
        ]
        self.is_stale = False

    def left_of(self, room: AreaHeadroom, now_s: float, *, is_gathering: bool) -> AreaHeadroom:
        """Return the headroom that is left after setting power aside for faulty charging points.

        Just after a start (`is_gathering`), offline chargers are assumed to hold their saved caps.
        """
        left = room.copy()
        for charging_point in self.troubles:
            if is_gathering and not charging_point.online:
                held_kw = (
                    charging_point.commands.most_kw(now_s) * charging_point.acceptance.share
                    if charging_point.visit
                    else 0.0
                )
                left.take(held_kw, charging_point.amps_per_kw)
            else:  # The next car there may use any of the charger's phases.
                left.take(charging_point.uncontrolled_kw(now_s), charging_point.point.amps_per_kw())
        self.is_overdrawn = left.is_overdrawn
        return AreaHeadroom(max(0.0, left.power_kw), left.phases_a)

    def probe_unknown_phases(self, split: PowerSplit, now_s: float) -> None:
        """Offer test power to waiting cars that would fit the limits if they are single-phase."""
        for charging_point, claim, offer_kw in zip(
            self.steered, self.claims, split.offers_kw, strict=True
        ):
            if (
                not (offer_kw or claim.is_idle or charging_point.acceptance.phases)
                and charging_point.point.phases == 3
            ):
                one_kw = split.left.most_kw(charging_point.point.amps_per_kw(1))
                if one_kw >= charging_point.point.ac_floor_kw / 2:
                    charging_point.acceptance.look(now_s)

    def wake(self, now_s: float) -> None:
        """Discard what was inferred about cars and chargers during a grid outage."""
        self.is_stale = True
        for charging_point in self.points_by_name.values():
            charging_point.wake(now_s)

    def stock(self) -> StoredEnergy:
        sound = (
            charging_point for charging_point in self.steered if charging_point not in self.troubles
        )
        cars = (
            (charging_point.soc_pct, charging_point.battery_kwh)
            for charging_point in sound
            if charging_point.soc_pct is not None
        )
        return self._terms.window.stock(cars)

    def withdrawn(self) -> str:
        whats = {charging_point.name: what for charging_point, what in self.troubles.items()}
        count = len(self.points_by_name)
        return f"{len(whats)} of {count} charging points are withdrawn: {named(whats)}"

    def states(self, now_s: float, unheld: Mapping[str, str]) -> tuple[ChargerState, ...]:
        return tuple(
            _state(charging_point, now_s, self.billing.get(name), unheld.get(name))
            for name, charging_point in self.points_by_name.items()
        )


def named(whats: Mapping[str, str]) -> str:
    words = [f"{name} {what}".strip() for name, what in list(whats.items())[:_MOST_NAMED]]
    more = len(whats) - len(words)
    return ", ".join(words) + (f", and {more} more" if more else "")


def _state(
    charging_point: ChargingPoint, now_s: float, billing: str | None, unheld: str | None
) -> ChargerState:
    visit, traits, command = charging_point.visit, charging_point.traits, charging_point.command
    state = ChargerState(
        charging_point.name,
        charging_point.online,
        traits.protocol,
        traits.model,
        charging_point.trouble(now_s),
        billing,
        unheld,
    )
    if visit:
        is_in_force = command is not None and now_s < charging_point.commands.lapses_at_s
        state.session, state.arrived_utc_s = visit.needs.session, visit.arrived_utc_s
        state.car = _doing(charging_point, now_s)
        state.power_kw = _rounded(charging_point.power_kw) if charging_point.online else None
        if command and command.exact and is_in_force:
            state.setpoint_kw = command.power_kw
        else:
            state.cap_kw = _rounded(
                charging_point.commands.cap_kw(now_s) * charging_point.acceptance.share
            )
        state.phases, state.soc_pct = (
            charging_point.acceptance.phases,
            _rounded(charging_point.soc_pct),
        )
        state.target_pct, state.departure_utc_s = (
            visit.needs.target_pct,
            visit.needs.departure_utc_s,
        )
    return state


def _doing(charging_point: ChargingPoint, now_s: float) -> str:
    power_kw = charging_point.power_kw if charging_point.online else None
    if charging_point.online and charging_point.acceptance.is_idle(now_s):
        return "taking nothing"
    if power_kw is not None and abs(power_kw) > 0.1:
        return "charging" if power_kw < 0 else "discharging"
    if not charging_point.commands.cap_kw(now_s):
        return "held"
    return "plugged in" if power_kw is None else "taking nothing"


def _rounded(value: float | None) -> float | None:
    return None if value is None or not math.isfinite(value) else round(value, 2) + 0.0
