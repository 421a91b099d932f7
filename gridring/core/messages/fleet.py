"""The messages between units and their masters, and between the peers of a ring."""

from msgspec import field

from gridring.core.bid import Bid
from gridring.core.bid_curve import ClearingResult
from gridring.core.messages.base import Message
from gridring.core.quantities import Real
from gridring.core.ring_sums import RoundSums, RoundTerms
from gridring.core.unit_schedule import PlanVersion, UnitSchedule


class Offer(Message, frozen=True, tag="Offer"):
    """A unit's bid, sent to each of its masters at every poll."""

    taken_at_s: Real
    bid: Bid
    master: str | None = None
    """The master that the unit follows. `quoted_at_s` is that master's stamp."""
    quoted_at_s: Real = 0.0


class Share(Message, frozen=True, tag="Share"):
    """A master's answer to an offer. The base class only confirms that the offer arrived.

    Each subclass adds one kind of share. All use the same tag and field names on the wire, because
    the topology determines which kind a master may send to a unit.
    """

    made_at_s: Real
    quoted_at_s: Real


class OutputShare(Share, frozen=True, tag="Share"):
    power_kw: Real


class AwardShare(Share, frozen=True, tag="Share"):
    """The parts of a portfolio's award that one battery is to deliver, in each direction."""

    discharge_kw: Real = field(name="power_kw")
    charge_kw: Real


class DroopShare(Share, frozen=True, tag="Share"):
    """The droop slopes with which a parking area is to respond to a frequency deviation."""

    discharge_kw_per_pu: Real = field(name="power_kw")
    charge_kw_per_pu: Real = field(name="charge_kw")


class PriceShare(Share, frozen=True, tag="Share"):
    power_kw: Real
    clearing: ClearingResult = field(name="call")


SHARES = OutputShare, AwardShare, DroopShare, PriceShare


class PlansHeld(Message, frozen=True, tag="Holding"):
    """The versions of the plans held, sent by a unit to coordinators or by a peer to the next."""

    taken_at_s: Real
    issues: tuple[PlanVersion, ...]


class PlanAssignment(Message, frozen=True, tag="Assignment"):
    """The schedules that a unit lacks, sent to it by a coordinator."""

    quoted_at_s: Real
    parts: tuple[UnitSchedule, ...]


class PlanHandover(Message, frozen=True, tag="Handover"):
    """A ring peer's answer to `PlansHeld`: one whole plan that the sender lacks, or none."""

    quoted_at_s: Real
    parts: dict[str, UnitSchedule]


class Hello(Message, frozen=True, tag="Hello"):
    """A ring peer's check that a peer further round the ring is alive."""

    made_at_s: Real


class HelloReply(Message, frozen=True, tag="Here"):
    quoted_at_s: Real


class Lap(Message, frozen=True):
    """A message that travels round a ring. The opening peer's rank and stamp identify the round."""

    opener: int
    opened_at_s: Real


class Token(Lap, frozen=True, tag="Token"):
    bids: tuple[tuple[str, Real, Bid], ...]
    """The name, offer stamp and bid of each unit that the token has passed."""
    sums: RoundSums | None = None
    """The running sums that replace `bids`, under a dispatch rule that uses sums."""


class RingPlan(Lap, frozen=True, tag="Plan"):
    demand_kw: Real
    shares: dict[str, tuple[Real, Real, Real]]
    """For each unit, the stamp of its offer and the two figures of its share."""
    terms: RoundTerms | None = None
    """The terms from which each peer works out its own share, sent instead of `shares`."""


class DispatchState(Message, frozen=True, tag="DispatchState"):
    """A summary of the latest dispatch that a coordinator made or a ring peer took part in."""

    taken_at_s: Real
    units: int
    demand_kw: Real
    successor: str | None = None
    price: Real | None = None
