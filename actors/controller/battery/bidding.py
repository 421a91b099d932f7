"""A battery's part in dispatch by price, and in keeping the connection's limits.

Its share comes on top of its law, out of the power and energy that the service leaves. Only as the
very last resort does the connection take more than that.
"""

import math
from typing import NamedTuple

from msgspec import Struct

from gridring.control.authority import Decision
from gridring.control.bidder import AT_THE_LIMIT, UNSEEN, Trader, Trading, limited
from gridring.core.actor import Trouble
from gridring.core.bid_curve import ORDERS, RECOVERY, RESERVES, STORAGE, Lot, Step, curve
from gridring.core.messages.unit import Authority
from gridring.core.quantities import clamp, within
from gridring.core.storage import Storage

FADE_S = 60.0
"""It offers only what it can hold for this long, so that an engine has time to relieve it."""
_RECOVERY_S = 300.0
_RESERVE_S = 900.0
"""A forming battery keeps the energy for its reserve for this long, each way."""

_AT_REST, _SMALLEST, _LARGEST = 0.002, 0.01, 0.25
"""Shares of the rating: no output, the least setpoint that is judged, and the widest deadband."""
_RAISE = 1.25


class Deadband:
    """A PCS that ignores small setpoints, and the least power that it does give.

    To find that, an ignored setpoint is raised until the PCS answers, and is then put back.
    Only a PCS
    that falls to zero again has a deadband. One that was asleep, slow or deaf does not.
    """

    def __init__(self, rating_kw: float, given_kw: float | None) -> None:
        self.least_kw = given_kw or 0.0
        """The least setpoint to give, known or on trial."""
        self._rating_kw = rating_kw
        self._known_kw = self._answered_kw = self.least_kw
        self._ignored_since_s = math.inf
        self._was_giving = self._has_given_up = False

    def observe(self, asked_kw: float | None, power_kw: float, now_s: float, wait_s: float) -> None:
        """`asked_kw` is None while no setpoint is in force. The PCS has `wait_s` to answer one."""
        size_kw, rating_kw = abs(asked_kw or 0.0), self._rating_kw
        if size_kw < _SMALLEST * rating_kw:
            self._ignored_since_s, self._was_giving = math.inf, False
        elif abs(power_kw) > _AT_REST * rating_kw:
            self._ignored_since_s, self._was_giving, self._has_given_up = math.inf, True, False
            if self.least_kw > self._known_kw:
                self._answered_kw, self.least_kw = self.least_kw, self._known_kw
        elif now_s - self._ignored_since_s < wait_s or self._ignored_since_s == math.inf:
            self._ignored_since_s = min(self._ignored_since_s, now_s)
        elif not self._has_given_up:
            self._ignored_since_s, trial_kw = now_s, _RAISE * size_kw + _SMALLEST * rating_kw
            if trial_kw > _LARGEST * rating_kw:
                self.least_kw, self._has_given_up = self._known_kw, True
            elif self._was_giving and size_kw < self._answered_kw:
                self.least_kw = self._known_kw = self._answered_kw
            else:
                self.least_kw = trial_kw

    def rounded_kw(self, power_kw: float, *, downwards: bool) -> float:
        """Return the nearest power, in the one direction, that the PCS does not ignore."""
        if not _AT_REST * self._rating_kw < abs(power_kw) < self.least_kw:
            return power_kw
        return math.copysign(self.least_kw, power_kw) if downwards == (power_kw < 0) else 0.0


class Dealing(Struct, frozen=True, kw_only=True):
    trading: Trading
    leeway: Storage | None
    """The SoCs within which the site may use it. With none, it gives no share."""
    charge_below: float = -STORAGE
    discharge_above: float = STORAGE
    ready_pct: float | None = None
    """Where it waits for the next peak, if no price tells it."""
    min_power_kw: float | None = None


class Stance(NamedTuple):
    """Where its law or order leaves it, at its meter."""

    base_kw: float
    soc_pct: float
    lowest_kw: float
    highest_kw: float
    """What it can be made to deliver for `FADE_S`, and then for a moment."""
    able_kw: tuple[float, float]
    up_kw: float
    down_kw: float
    """The reserves of its service."""


class BatteryTrade:
    def __init__(self, trader: Trader, dealing: Dealing, storage: Storage) -> None:
        self.trader = trader
        self.share_kw = 0.0
        """The part of the latest decision that is its site's."""
        self.allowed_kw = 0.0
        """All that the latest decision is to give at its meter."""
        self.deadband = Deadband(dealing.trading.rating_kw, dealing.min_power_kw)
        self._dealing = dealing
        self._storage = storage
        self._free_kw = self._easy_kw = 0.0, 0.0
        """The range of its share, and the part of that which leaves a forming unit its reserve."""
        self._own_kw = 0.0
        self._is_ordered = False

    def with_share(self, own: Decision, stance: Stance) -> Decision:
        trader = self.trader
        leeway = self._storage if trader.is_islanded else self._dealing.leeway
        self._free_kw = self._easy_kw = 0.0, 0.0
        if leeway and own.authority is Authority.LAW:
            lowest_kw, highest_kw = leeway.power_range_kw(stance.soc_pct, FADE_S)
            lowest_kw = max(lowest_kw, stance.lowest_kw + stance.down_kw - stance.base_kw)
            highest_kw = min(highest_kw, stance.highest_kw - stance.up_kw - stance.base_kw)
            self._free_kw = min(0.0, lowest_kw), max(0.0, highest_kw)
            self._easy_kw = self._beside_reserve_kw(stance) if trader.reserve_kw else self._free_kw
        called = trader.called()
        self.share_kw = clamp(called[0], *self._free_kw) if called else 0.0
        if called and self.share_kw and self.deadband.least_kw:  # Away from the nearer limit.
            whole_kw, downwards = own.power_kw + self.share_kw, called[1].is_nearer_export
            whole_kw = self.deadband.rounded_kw(whole_kw, downwards=downwards)
            self.share_kw = clamp(whole_kw - own.power_kw, *self._free_kw)
        if not (
            called
            and own.authority is Authority.LAW
            and (self.share_kw or trader.trading.is_priced)
        ):
            return own
        reason = f"with a share from {trader.masters.giver}"
        reason = f"{own.reason}, {reason}" if own.power_kw or stance.up_kw else reason
        return Decision(own.power_kw + self.share_kw, own.expires_at_s, Authority.MASTER, reason)

    def _beside_reserve_kw(self, stance: Stance) -> tuple[float, float]:
        storage, reserve_kw = self._storage, self.trader.reserve_kw
        most_pct = (storage.max_pct - storage.min_pct) / 4
        kept_pct = min(most_pct, -storage.soc_change_pct(reserve_kw, _RESERVE_S))
        lowest_kw = storage.power_range_kw(stance.soc_pct + kept_pct, FADE_S)[0]
        highest_kw = storage.power_range_kw(stance.soc_pct - kept_pct, FADE_S)[1]
        lowest_kw = max(lowest_kw, stance.able_kw[0] + stance.down_kw - stance.base_kw + reserve_kw)
        highest_kw = min(highest_kw, stance.able_kw[1] - stance.up_kw - stance.base_kw - reserve_kw)
        return clamp(lowest_kw, self._free_kw[0], 0.0), clamp(highest_kw, 0.0, self._free_kw[1])

    def within_connection(self, wanted: Decision, stance: Stance, present_kw: float) -> Decision:
        trader, trading = self.trader, self.trader.trading
        self._is_ordered = wanted.authority is Authority.DISPATCH
        if self._is_ordered:
            self.share_kw, self._free_kw, self._easy_kw = 0.0, (0.0, 0.0), (0.0, 0.0)
        self._own_kw = clamp(wanted.power_kw - self.share_kw, *stance.able_kw)
        if trader.is_starting:
            allowed = Decision(present_kw, wanted.expires_at_s, Authority.LAW, "awaiting a share")
        elif trader.called():
            allowed = wanted
            if cut_kw := trader.cut_kw():
                power_kw = self._own_kw + clamp(cut_kw, *self._range_kw(stance))
                allowed = limited(wanted, power_kw, AT_THE_LIMIT)
        else:
            base_kw, power_kw = 0.0 if self._is_ordered else stance.base_kw, wanted.power_kw
            if trading.limits_import:
                power_kw = max(power_kw, min(base_kw, 0.0) - stance.down_kw)
            if trading.alone_kw is not None:
                power_kw = min(power_kw, max(base_kw, 0.0) + stance.up_kw + trading.alone_kw)
            allowed = limited(wanted, power_kw, UNSEEN)
        self.allowed_kw = clamp(allowed.power_kw, *stance.able_kw)
        return allowed

    def deal(
        self,
        stance: Stance | None,
        power_kw: float | None,
        frequency_hz: float | None,
        shadow: bool,
    ) -> None:
        """Call it after each decision. A battery that cannot be steered has no `stance`."""
        trader = self.trader
        trader.note(self.allowed_kw if stance and not shadow else None, power_kw)
        if trader.is_due and stance and power_kw is not None:
            trader.offer(self._lot(stance), power_kw, shadow=shadow, frequency_hz=frequency_hz)
        elif trader.is_due:
            trader.offer(frequency_hz=frequency_hz)

    def troubles(self, soc_pct: float | None) -> dict[str, Trouble]:
        found, storage = self.trader.troubles(), self._storage
        if self.trader.is_forming and within(soc_pct, storage.min_pct, storage.max_pct) is None:
            text = "it forms the island beyond a SoC limit, where no setpoint can hold it back"
            found["island"] = Trouble(text, "critical")
        return found

    def _lot(self, stance: Stance) -> Lot:
        (lowest_kw, highest_kw), (free_low_kw, free_high_kw) = self._range_kw(stance), self._free_kw
        floor_kw, steps = curve(
            lowest_kw,
            (-ORDERS, free_low_kw - lowest_kw),
            (-RESERVES, self._easy_kw[0] - free_low_kw),
            *self._easy_steps(stance.soc_pct),
            (RESERVES, free_high_kw - self._easy_kw[1]),
            (ORDERS, highest_kw - free_high_kw),
        )
        base_kw = clamp(stance.base_kw, *stance.able_kw)
        response_kw = self._own_kw - base_kw
        return Lot(
            floor_kw,
            steps,
            base_kw + self.trader.error_kw,
            response_kw,
            stance.up_kw,
            stance.down_kw,
            forming_kw_per_hz=self.trader.forming_kw_per_hz,
        )

    def _range_kw(self, stance: Stance) -> tuple[float, float]:
        """Of its share, with all that may be cut. An order is only cut towards zero."""
        own_kw = self._own_kw
        if self._is_ordered:
            return min(0.0, -own_kw), max(0.0, -own_kw)
        lowest_kw, highest_kw = stance.lowest_kw - own_kw, stance.highest_kw - own_kw
        return min(lowest_kw, self._free_kw[0]), max(highest_kw, self._free_kw[1])

    def _easy_steps(self, soc_pct: float) -> list[Step]:
        dealing, (lowest_kw, highest_kw) = self._dealing, self._easy_kw
        back_kw = 0.0
        if dealing.leeway and dealing.ready_pct is not None:
            kw_per_point = 36 * dealing.leeway.energy_kwh / _RECOVERY_S
            back_kw = clamp((soc_pct - dealing.ready_pct) * kw_per_point, lowest_kw, highest_kw)
        return [
            (dealing.charge_below, min(back_kw, 0.0) - lowest_kw),
            (-RECOVERY, back_kw),
            (RECOVERY, -back_kw),
            (dealing.discharge_above, highest_kw - max(back_kw, 0.0)),
        ]
