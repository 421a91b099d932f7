"""The status of a dispatch order, and the reason when it is not carried out."""

from enum import StrEnum

from msgspec import Struct


class OrderStatus(StrEnum):
    """The status of a dispatch order. The EMS link numbers the values from 0, as listed here."""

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
