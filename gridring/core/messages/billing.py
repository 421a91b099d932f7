"""What the actors of a main and a standby grid meter tell each other about the site's bill."""

from msgspec import Struct

from gridring.core.awards import Book
from gridring.core.messages.base import Message
from gridring.core.quantities import Real


class PeakCount(Struct, frozen=True):
    """The peaks of the latest billing periods, and the import of the present interval so far."""

    first_period: str
    """The billing period in which the site first started."""
    peaks_kw: dict[str, Real] = {}
    start_utc_s: Real = 0.0
    counted_s: Real = 0.0
    imported_kws: Real = 0.0


class BillingRecord(Message, frozen=True, tag="BillingRecord"):
    peaks: PeakCount | None
    book: Book
    """The spot prices and planned peaks of the next few days."""
