"""The dispatch messages between units and their coordinators, and between the peers of a ring."""

from msgspec import field

from gridring.core.bid import Bid
from gridring.core.bid_curve import ClearingResult
from gridring.core.messages.base import Message
from gridring.core.quantities import Real
from gridring.core.ring_sums import RoundSums, RoundTerms
from gridring.core.unit_schedule import PlanVersion, UnitSchedule


class Offer(Message, frozen=True, tag="Offer"):
    """A unit's bid, sent to each of its coordinators or ring peers at every meter poll."""

    taken_at_s: Real
    bid: Bid
    master: str | None = None
    """The coordinator or ring peer that the unit follows, whose timestamp `quoted_at_s` echoes."""
    quoted_at_s: Real = 0.0


class Share(Message, frozen=True, tag="Share"):
    """A coordinator's or ring peer's answer to a unit's bid. The base class only confirms receipt.

    Each subclass adds one form of dispatch instruction. All look alike on the wire, because the
    topology determines which form a unit gets.
    """

    made_at_s: Real
    quoted_at_s: Real


class OutputShare(Share, frozen=True, tag="Share"):
    power_kw: Real


class AwardShare(Share, frozen=True, tag="Share"):
    """The parts of a portfolio's award that one battery is to deliver, in each direction."""

    discharge_kw: Real = field(name="power_kw")
    charge_kw: Real


class PoolShare(AwardShare, frozen=True, tag="PoolShare"):
    """An `AwardShare` under the rule `price`, which comes beside a `PriceShare`. Unlike that one,
    it needs no grid meter."""


class DroopShare(Share, frozen=True, tag="Share"):
    """The droop slopes with which a parking area is to respond to a frequency deviation."""

    discharge_kw_per_pu: Real = field(name="power_kw")
    charge_kw_per_pu: Real = field(name="charge_kw")


class PriceShare(Share, frozen=True, tag="Share"):
    power_kw: Real
    clearing: ClearingResult = field(name="call")


SHARES = OutputShare, AwardShare, DroopShare, PriceShare


class PlansHeld(Message, frozen=True, tag="Holding"):
    """The versions of the dispatch plans that a unit or ring peer holds, sent to get newer ones."""

    taken_at_s: Real
    issues: tuple[PlanVersion, ...]


class PlanAssignment(Message, frozen=True, tag="Assignment"):
    """The planned power schedules that a unit does not have yet, sent to it by a coordinator."""

    quoted_at_s: Real
    parts: tuple[UnitSchedule, ...]


class PlanHandover(Message, frozen=True, tag="Handover"):
    """A ring peer's answer to `PlansHeld`: at most one dispatch plan that the asker lacks."""

    quoted_at_s: Real
    parts: dict[str, UnitSchedule]


class Hello(Message, frozen=True, tag="Hello"):
    """A ring peer's check that a peer further round the ring is alive."""

    made_at_s: Real


class HelloReply(Message, frozen=True, tag="Here"):
    quoted_at_s: Real


class Lap(Message, frozen=True):
    """A message passed round the ring of peers, identified by which peer started it and when."""

    opener: int
    opened_at_s: Real


class Token(Lap, frozen=True, tag="Token"):
    bids: tuple[tuple[str, Real, Bid], ...]
    """The name, bid timestamp and bid of each unit that the ring's token has passed."""
    sums: RoundSums | None = None
    """The running sums that replace `bids`, under a dispatch rule that uses sums."""


class RingPlan(Lap, frozen=True, tag="Plan"):
    demand_kw: Real
    shares: dict[str, tuple[Real, Real, Real]]
    """For each unit, the timestamp of its bid and the `Allotment` dispatched to it."""
    terms: RoundTerms | None = None
    """The fleet-wide result from which each peer computes its own output. Replaces `shares`."""


class DispatchState(Message, frozen=True, tag="DispatchState"):
    """A summary of the latest dispatch that a coordinator made or a ring peer took part in."""

    taken_at_s: Real
    units: int
    demand_kw: Real
    successor: str | None = None
    price: Real | None = None
