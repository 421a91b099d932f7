"""From the points that one master writes to its wishes, in a protocol that has only numbers.

An order is too much for one number. Its three figures are written first, and `order` gives it.
"""

import math

from gridring.core.messages.links import Wish
from gridring.links.context import Office
from gridring.links.points import Result

_FIGURES = "order_kw", "order_delay_s", "order_length_s"
_KEPT_S = 60.0
"""A figure that is older belongs to no order."""
_LARGEST = 1e11


class Keypad:
    def __init__(self, office: Office) -> None:
        self._office = office
        self._figures: dict[str, tuple[float, float]] = {}
        """Each with the time at which it was written."""

    def check(self, name: str, number: float) -> Wish | Result:
        """What writing the number would come to. `TAKEN` is for one that needs no wish."""
        value = number * self._office.points[name].factor
        if not abs(value) <= _LARGEST:
            return Result.OUT_OF_RANGE
        wish = self._wish(name, value)
        return (self._office.objection(wish) or wish) if isinstance(wish, Wish) else wish

    def press(self, name: str, number: float) -> Wish | Result:
        outcome = self.check(name, number)
        if name in _FIGURES:
            value = number * self._office.points[name].factor
            self._figures[name] = value, self._office.utc_s
            if outcome is not Result.TAKEN:  # An order must not go out with the figure before.
                del self._figures[name]
        elif name == "order":
            self._figures = {}
        if isinstance(outcome, Result) and outcome is not Result.TAKEN:
            self._office.refused(name, outcome)
        return outcome

    def _wish(self, name: str, value: float) -> Wish | Result:
        match name:
            case "signal":  # A float of 32 bits, or a scale, may miss 1 by a hair.
                return Wish("signal", round(value, 6))
            case "setpoint_kw":
                return Wish("setpoint", round(value, 3))
            case "cap_kw":
                return Wish("cap", export_kw=value, import_kw=value)
            case "export_cap_kw":
                return Wish("cap", export_kw=value)
            case "import_cap_kw":
                return Wish("cap", import_kw=value)
            case "release" if value:
                return Wish("release")
            case "order":
                return self._order() if value else Wish("cancel")
        return Result.TAKEN

    def _order(self) -> Wish | Result:
        utc_s = self._office.utc_s
        fresh = {n: it for n, (it, at_s) in self._figures.items() if abs(utc_s - at_s) <= _KEPT_S}
        if "order_kw" not in fresh or "order_length_s" not in fresh:
            return Result.NOT_WHOLE
        if "order_delay_s" in self._office.points and "order_delay_s" not in fresh:
            return Result.NOT_WHOLE
        start_utc_s = math.floor(1000 * (utc_s + fresh.get("order_delay_s", 0.0))) / 1000
        end_utc_s = start_utc_s + fresh["order_length_s"]
        return Wish("order", round(fresh["order_kw"], 3), start_utc_s, end_utc_s)
