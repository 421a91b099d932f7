"""What has become of a dispatch order."""

from enum import StrEnum

from msgspec import Struct


class Heed(StrEnum):
    """What has become of a source's order. The EMS link numbers them from 0, in this order."""

    NONE = "none"
    PENDING = "pending"
    IN_FORCE = "in force"
    OVERRIDDEN = "overridden"
    PAUSED = "paused"
    CLAMPED = "clamped"
    LIMITED = "limited"
    STOPPED = "stopped"
    FAILING = "not delivered"


class Hindrance(Struct, frozen=True):
    """Why an order is not carried out in full."""

    heed: Heed
    why: str
