"""When the site has no grid."""

from collections.abc import Iterable


class Mains:
    def __init__(self, outages: Iterable[tuple[float, float]] = ()) -> None:
        self.outages = list(outages)
        """The start and the end of each. Add one to cause it."""

    def is_out(self, at_s: float) -> bool:
        return bool(self.outages) and any(from_s <= at_s < to_s for from_s, to_s in self.outages)
