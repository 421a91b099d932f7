"""A battery's bidding, for dispatch by price and for keeping within the grid connection's limits.

The battery bids the power and energy that its market service leaves free. The power that it wins is
added to its control law's output. Only as a last resort does a connection limit cut the service.
"""

import math
from typing import NamedTuple

from msgspec import Struct

from actors.controller.battery.energy_pricing import FADE_S, EnergyPricing
from gridring.control.authority import Decision
from gridring.control.bidder import AT_THE_LIMIT, UNSEEN, Bidder, BidderSettings, limited
from gridring.core.actor import AlarmCondition, Host
from gridring.core.bid_curve import (
    ORDERS,
    PEAK,
    RESERVES,
    BidCurve,
    PeakShaving,
    curve,
)
from gridring.core.messages.unit import Authority
from gridring.core.quantities import clamp, within
from gridring.core.storage import Storage

_RESERVE_S = 900.0
"""How long a grid-forming battery must be able to deliver its reserve, in each direction."""

_AT_REST, _SMALLEST, _LARGEST = 0.002, 0.01, 0.25
"""Fractions of rated power: what counts as zero, the least setpoint tested, the widest deadband."""
_RAISE = 1.25


class PcsDeadband:
    """Learns the deadband of a PCS that ignores small setpoints.

    An ignored setpoint is raised until the PCS responds, and is then lowered again. If the output
    returns to zero, the PCS has a deadband. Otherwise it was only asleep or slow.
    """

    def __init__(self, rating_kw: float, given_kw: float | None) -> None:
        self.least_kw = given_kw or 0.0
        """The smallest setpoint to send: the known deadband, or a larger value under test."""
        self._rating_kw = rating_kw
        self._known_kw = self._answered_kw = self.least_kw
        self._ignored_since_s = math.inf
        self._was_giving = self._has_given_up = False

    def observe(self, asked_kw: float | None, power_kw: float, now_s: float, wait_s: float) -> None:
        """Update the deadband from the PCS's output. The PCS has `wait_s` to obey a setpoint."""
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
        """Round a power that lies inside the PCS's deadband to zero or to the deadband's edge."""
        if not _AT_REST * self._rating_kw < abs(power_kw) < self.least_kw:
            return power_kw
        return math.copysign(self.least_kw, power_kw) if downwards == (power_kw < 0) else 0.0


class BatteryBidSettings(Struct, frozen=True, kw_only=True):
    bidder_settings: BidderSettings
    serves_its_site: bool
    pricing: EnergyPricing
    min_power_kw: float | None = None


class OperatingEnvelope(NamedTuple):
    """A battery's base point, SoC, power limits and reserves. Powers are at its meter."""

    base_kw: float
    soc_pct: float
    lowest_kw: float
    highest_kw: float
    """The power range sustainable for `FADE_S`. The wider `able_kw` is sustainable briefly."""
    able_kw: tuple[float, float]
    up_kw: float
    down_kw: float
    """`up_kw` and `down_kw` are the reserves that the battery's market service needs."""
    site_window: Storage | None = None
    """The SoC range in which the battery may serve its own site's load, or None if it may not."""
    auxiliary_kw: float = 0.0


class BatteryBidding:
    def __init__(
        self, host: Host, bidder: Bidder, bid_settings: BatteryBidSettings, storage: Storage
    ) -> None:
        self._host, self.bidder = host, bidder
        self.share_kw = 0.0
        """The part of the battery's latest power target that serves its own site's load."""
        self.allowed_kw = 0.0
        """The battery's latest power target at its meter, after grid connection limits."""
        self.deadband = PcsDeadband(
            bid_settings.bidder_settings.rating_kw, bid_settings.min_power_kw
        )
        self._settings = bid_settings
        self._storage = storage
        self._free_kw = self._easy_kw = 0.0, 0.0
        """The power range free for site load, before and after keeping a grid-forming reserve."""
        self._own_kw = 0.0
        self._is_ordered = False

    def with_share(self, own: Decision, envelope: OperatingEnvelope) -> Decision:
        bidder = self.bidder
        site_window = self._storage if bidder.is_islanded else envelope.site_window
        self._free_kw = self._easy_kw = 0.0, 0.0
        is_free = own.authority in (Authority.LAW, Authority.MASTER)
        if site_window and is_free:
            lowest_kw, highest_kw = site_window.power_range_kw(envelope.soc_pct, FADE_S)
            lowest_kw = max(lowest_kw, envelope.lowest_kw + envelope.down_kw - envelope.base_kw)
            highest_kw = min(highest_kw, envelope.highest_kw - envelope.up_kw - envelope.base_kw)
            self._free_kw = min(0.0, lowest_kw), max(0.0, highest_kw)
            self._easy_kw = (
                self._beside_reserve_kw(envelope) if bidder.reserve_kw else self._free_kw
            )
        cleared = bidder.cleared()
        self.share_kw = clamp(cleared[0], *self._free_kw) if cleared else 0.0
        # Round away from the nearer connection limit.
        if cleared and self.share_kw and self.deadband.least_kw:
            whole_kw, downwards = own.power_kw + self.share_kw, cleared[1].is_nearer_export
            whole_kw = self.deadband.rounded_kw(whole_kw, downwards=downwards)
            self.share_kw = clamp(whole_kw - own.power_kw, *self._free_kw)
        if not (cleared and is_free and (self.share_kw or bidder.bidder_settings.is_priced)):
            return own
        reason = f"with a share from {bidder.masters.source_master}"
        reason = f"{own.reason}, {reason}" if own.power_kw or envelope.up_kw else reason
        return Decision(own.power_kw + self.share_kw, own.expires_at_s, Authority.MASTER, reason)

    def _beside_reserve_kw(self, envelope: OperatingEnvelope) -> tuple[float, float]:
        storage, reserve_kw = self._storage, self.bidder.reserve_kw
        most_pct = (storage.max_pct - storage.min_pct) / 4
        kept_pct = min(most_pct, -storage.soc_change_pct(reserve_kw, _RESERVE_S))
        lowest_kw = storage.power_range_kw(envelope.soc_pct + kept_pct, FADE_S)[0]
        highest_kw = storage.power_range_kw(envelope.soc_pct - kept_pct, FADE_S)[1]
        lowest_kw = max(
            lowest_kw, envelope.able_kw[0] + envelope.down_kw - envelope.base_kw + reserve_kw
        )
        highest_kw = min(
            highest_kw, envelope.able_kw[1] - envelope.up_kw - envelope.base_kw - reserve_kw
        )
        return clamp(lowest_kw, self._free_kw[0], 0.0), clamp(highest_kw, 0.0, self._free_kw[1])

    def within_connection(
        self, wanted: Decision, envelope: OperatingEnvelope, present_kw: float
    ) -> Decision:
        bidder, bidder_settings = self.bidder, self.bidder.bidder_settings
        self._is_ordered = wanted.authority is Authority.DISPATCH
        if self._is_ordered:
            self.share_kw, self._free_kw, self._easy_kw = 0.0, (0.0, 0.0), (0.0, 0.0)
        self._own_kw = clamp(wanted.power_kw - self.share_kw, *envelope.able_kw)
        if bidder.is_starting:
            allowed = Decision(present_kw, wanted.expires_at_s, Authority.LAW, "awaiting a share")
        elif bidder.cleared():
            allowed = wanted
            if cut_kw := bidder.cut_kw():
                power_kw = self._own_kw + clamp(cut_kw, *self._range_kw(envelope))
                allowed = limited(wanted, power_kw, AT_THE_LIMIT)
        else:
            base_kw, power_kw = 0.0 if self._is_ordered else envelope.base_kw, wanted.power_kw
            if bidder_settings.limits_import:
                power_kw = max(power_kw, min(base_kw, 0.0) - envelope.down_kw)
            if bidder_settings.alone_kw is not None:
                power_kw = min(
                    power_kw, max(base_kw, 0.0) + envelope.up_kw + bidder_settings.alone_kw
                )
            allowed = limited(wanted, power_kw, UNSEEN)
        self.allowed_kw = clamp(allowed.power_kw, *envelope.able_kw)
        return allowed

    def make_offer(
        self,
        envelope: OperatingEnvelope | None,
        power_kw: float | None,
        frequency_hz: float | None,
        shadow: bool,
    ) -> None:
        """Track the battery's output, and send a bid if one is due (empty with no `envelope`)."""
        bidder = self.bidder
        bidder.note(self.allowed_kw if envelope and not shadow else None, power_kw)
        if bidder.is_due and envelope and power_kw is not None:
            bidder.offer(
                self._bid_curve(envelope, power_kw),
                power_kw,
                shadow=shadow,
                frequency_hz=frequency_hz,
            )
        elif bidder.is_due:
            bidder.offer(frequency_hz=frequency_hz)

    def troubles(self, soc_pct: float | None) -> dict[str, AlarmCondition]:
        found, storage = self.bidder.troubles(), self._storage
        if self.bidder.is_forming and within(soc_pct, storage.min_pct, storage.max_pct) is None:
            text = "it forms the island beyond a SoC limit, where no setpoint can hold it back"
            found["island"] = AlarmCondition(text, "critical")
        return found

    def _bid_curve(self, envelope: OperatingEnvelope, power_kw: float) -> BidCurve:
        pricing, utc_s = self._settings.pricing, self._host.utc_s
        storage, soc_pct, auxiliary_kw = self._storage, envelope.soc_pct, envelope.auxiliary_kw
        timetable = self.bidder.timetable + self.bidder.autopilots
        plan = pricing.planned(timetable, storage, soc_pct, auxiliary_kw, utc_s)
        easy_steps = pricing.steps(envelope.site_window or storage, soc_pct, self._easy_kw, plan)
        shaving = None
        if pricing.interval_s:
            offered_kw = self._easy_kw[0] + sum([kw for price, kw in easy_steps if price < PEAK])
            shaving = PeakShaving(
                power_kw - self._own_kw, offered_kw, plan.lacking_kw if plan else 0.0
            )
        (lowest_kw, highest_kw), (free_low_kw, free_high_kw) = (
            self._range_kw(envelope),
            self._free_kw,
        )
        floor_kw, steps = curve(
            lowest_kw,
            (-ORDERS, free_low_kw - lowest_kw),
            (-RESERVES, self._easy_kw[0] - free_low_kw),
            *easy_steps,
            (RESERVES, free_high_kw - self._easy_kw[1]),
            (ORDERS, highest_kw - free_high_kw),
        )
        base_kw = clamp(envelope.base_kw, *envelope.able_kw)
        response_kw = self._own_kw - base_kw
        return BidCurve(
            floor_kw,
            steps,
            base_kw + self.bidder.error_kw,
            response_kw,
            envelope.up_kw,
            envelope.down_kw,
            forming_kw_per_hz=self.bidder.forming_kw_per_hz,
            shaving=shaving,
        )

    def _range_kw(self, envelope: OperatingEnvelope) -> tuple[float, float]:
        """Return how far the fleet may move the output. Ordered power may only move towards 0."""
        own_kw = self._own_kw
        if self._is_ordered:
            return min(0.0, -own_kw), max(0.0, -own_kw)
        lowest_kw, highest_kw = envelope.lowest_kw - own_kw, envelope.highest_kw - own_kw
        return min(lowest_kw, self._free_kw[0]), max(highest_kw, self._free_kw[1])
