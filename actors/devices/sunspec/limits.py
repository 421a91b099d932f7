"""The limits, ratings and flags of a SunSpec device, which change seldom."""

from collections.abc import Iterable

from actors.devices.block import Values
from actors.devices.reader import narrow, narrow_to_amperes

_PRESENT = ("max_charge_kw", "max_discharge_kw", "max_charge_a", "max_discharge_a")


class Limits:
    def __init__(self) -> None:
        self._given: set[tuple[int, str]] = set()

    def merged(self, by_model: Iterable[tuple[int, Values]]) -> Values:
        """A limit that the device gave before, and now does not, is None and not its rating."""
        limits: Values = {}
        for number, values in by_model:
            if number == 802:  # It knows the battery's own rating better than the inverter does.
                values["discharge_rating_kw"] = values.get("max_discharge_kw")
            self._given |= {(number, it) for it in _PRESENT if values.get(it) is not None}
            known = {
                name: value
                for name, value in values.items()
                if value is not None or (number, name) in self._given
            }
            rated = {name.removeprefix("rated "): value for name, value in known.items()}
            limits = rated | {name: it for name, it in known.items() if name in rated} | limits
        if limits.get("dc_voltage_v") is not None:
            self._given.add((802, "dc_voltage_v"))
        if (802, "dc_voltage_v") in self._given:
            narrow_to_amperes(limits)
        return limits


def respect_cap(limits: Values, cap_pct: float | None) -> str | None:
    """A cap that is not ours may be the grid operator's, so it stays. Says what it does."""
    if cap_pct is None or cap_pct >= 100:
        return None
    if rating_kw := limits.get("rating_kw"):
        narrow(limits, "max_discharge_kw", max(0.0, cap_pct) / 100 * rating_kw)
    return f"has its output capped at {cap_pct:g} % by WMaxLimPct. Lift that, unless it is meant"
