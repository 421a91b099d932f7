"""What has become of a dispatch order."""

from enum import StrEnum

from msgspec import Struct


class OrderStatus(StrEnum):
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


class OrderObstacle(Struct, frozen=True):
    """Why an order is not carried out in full."""

    order_status: OrderStatus
    why: str
