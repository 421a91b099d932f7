"""The messages between units and their masters, and between the peers of a ring."""

from msgspec import field

from gridring.core.bid import Bid
from gridring.core.bid_curve import ClearingResult
from gridring.core.messages.base import Message
from gridring.core.quantities import Real
from gridring.core.ring_sums import RoundSums, RoundTerms
from gridring.core.unit_schedule import PlanVersion, UnitSchedule


class Offer(Message, frozen=True, tag="Offer"):
    """A unit to each of its masters, at every poll."""

    taken_at_s: Real
    bid: Bid
    master: str | None = None
    """The one that it follows, whose stamp it quotes."""
    quoted_at_s: Real = 0.0


class Share(Message, frozen=True, tag="Share"):
    """A master's answer to an offer. By itself it says only that the master hears the unit.

    Each subclass adds one kind of share. They all have one tag, and name their figures alike on the
    wire, because the topology settles which kind a master may send to a unit.
    """

    made_at_s: Real
    quoted_at_s: Real


class OutputShare(Share, frozen=True, tag="Share"):
    """The output that a generator is to give."""

    power_kw: Real


class AwardShare(Share, frozen=True, tag="Share"):
    """The parts of a portfolio's award that one battery is to deliver, in each direction."""

    discharge_kw: Real = field(name="power_kw")
    charge_kw: Real


class DroopShare(Share, frozen=True, tag="Share"):
    """The slopes with which a parking area is to answer a deviation of frequency."""

    discharge_kw_per_pu: Real = field(name="power_kw")
    charge_kw_per_pu: Real = field(name="charge_kw")


class PriceShare(Share, frozen=True, tag="Share"):
    """The point on its bid curve at which a unit has cleared, with the result of the clearing."""

    power_kw: Real
    clearing: ClearingResult = field(name="call")


SHARES = OutputShare, AwardShare, DroopShare, PriceShare


class PlansHeld(Message, frozen=True, tag="Holding"):
    """The plans that a unit has, to each coordinator, or that a ring peer has, to the next."""

    taken_at_s: Real
    issues: tuple[PlanVersion, ...]


class PlanAssignment(Message, frozen=True, tag="Assignment"):
    """A coordinator to a unit: the parts that it lacks."""

    quoted_at_s: Real
    parts: tuple[UnitSchedule, ...]


class PlanHandover(Message, frozen=True, tag="Handover"):
    """A ring peer's answer to `PlansHeld`: one whole plan that the other lacks, or none."""

    quoted_at_s: Real
    parts: dict[str, UnitSchedule]


class Hello(Message, frozen=True, tag="Hello"):
    """A ring peer asks whether a later one is there."""

    made_at_s: Real


class HelloReply(Message, frozen=True, tag="Here"):
    quoted_at_s: Real


class Lap(Message, frozen=True):
    """What goes round a ring. The opener's rank and stamp name the round."""

    opener: int
    opened_at_s: Real


class Token(Lap, frozen=True, tag="Token"):
    bids: tuple[tuple[str, Real, Bid], ...]
    """Each unit so far, with the stamp of its offer."""
    sums: RoundSums | None = None
    """The running sums, which take the place of the bids under a rule that has them."""


class RingPlan(Lap, frozen=True, tag="Plan"):
    demand_kw: Real
    shares: dict[str, tuple[Real, Real, Real]]
    """For each unit, the stamp of its offer and the two figures of its share."""
    terms: RoundTerms | None = None
    """In the place of the shares: each peer works out its own."""


class DispatchState(Message, frozen=True, tag="DispatchState"):
    """The latest plan that a coordinator made, or that a ring peer was part of."""

    taken_at_s: Real
    units: int
    demand_kw: Real
    successor: str | None = None
    price: Real | None = None
