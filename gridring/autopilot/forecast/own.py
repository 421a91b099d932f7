"""The base class of a user's own forecast."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gridring.core.arrays import Floats


class Forecaster:
    """A forecast of your own, which an autopilot uses in place of the built-in one.

    Name the class in the topology, as `autopilot.forecaster = "mine.py:Mine"`.
    """

    def forecast(
        self, name: str, times_utc_s: "Floats", known: "Mapping[str, tuple[Floats, Floats]]"
    ) -> "Sequence[float] | Floats | None":
        """Return a value for each quarter-hour that starts at one of `times_utc_s`.

        `name` is "price", for a MWh, or "load" or "solar", in kW. `known` has the times and the
        values of all that is known so far, by name. Return None, or NaN for some of the times, to
        leave them to the built-in forecast.
        """
        return None
