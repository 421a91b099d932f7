"""PJM's prices, and the credit that they give for a performance score and a mileage."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from gridring.core.quantities import NotNegative

Method = Literal["2017", "2025"]
Hourly = NotNegative | Annotated[tuple[NotNegative, ...], Meta(min_length=24, max_length=24)]

PAID_FROM = 0.25
LEAST_REGA_MILEAGE = 0.1
"""The RegA mileage to use instead of zero, to keep the mileage ratio finite."""
INTERVAL_S = 300
"""The length of a settlement interval under the rules of 2025."""


class Prices(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """PJM's prices and hourly mileages. Each is one number, or 24 for the hours of the day."""

    rmccp: Hourly
    rmpcp: Hourly
    rega_mileage: Hourly | None = None
    historic_mileage: Hourly | None = None

    def credit(
        self,
        hour: int,
        megawatts: float,
        performance: float,
        mileage: float,
        method: Method = "2017",
    ) -> float:
        """Return PJM's payment for a whole hour at this performance score and mileage."""
        usual = self.historic_mileage if method == "2025" else None
        rmccp, rmpcp, usual_mileage = (
            price[hour] if isinstance(price, tuple) else price
            for price in (self.rmccp, self.rmpcp, usual or self.rega_mileage or 0.0)
        )
        ratio = mileage / (usual_mileage or LEAST_REGA_MILEAGE)
        return (
            megawatts * performance * (rmccp + ratio * rmpcp) if performance >= PAID_FROM else 0.0
        )
