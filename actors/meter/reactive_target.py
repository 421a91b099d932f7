"""Works out the reactive power that is due at a grid meter, from each of its readings."""

import math
from statistics import fmean

from gridring.control.reactive_law import BELIEVED_PU, ReactiveLaw, ReactiveTable
from gridring.core.actor import Host
from gridring.core.messages.links import ReactiveOrder
from gridring.core.messages.unit import Reading
from gridring.core.quantities import within
from gridring.core.reactive import ReactiveState

_NO_ORDER = ReactiveOrder("", -math.inf, 0.0, None)
_LONGEST_GAP_S = 10.0


class ReactiveTarget:
    def __init__(self, host: Host, table: ReactiveTable, poll_s: float) -> None:
        self.trouble: str | None = None
        self._host, self._poll_s = host, poll_s
        self._law, self._own_terms = ReactiveLaw(table), table.terms
        self._link, self._order = "", _NO_ORDER
        self._terms = table.terms
        self._filtered_kvar: float | None = None
        self._at_s = -math.inf

    def take(self, link: str, order: ReactiveOrder) -> None:
        """Take a link's order, unless it is stale or another link's is in force."""
        is_free = link == self._link or not self._is_ordered
        if is_free and self._order.quoted_at_s <= order.quoted_at_s <= self._host.now_s:
            self._link, self._order = link, order

    @property
    def _is_ordered(self) -> bool:
        order = self._order
        return bool(order.terms) and self._host.now_s < order.quoted_at_s + order.lasts_s

    def state(self, reading: Reading) -> ReactiveState:
        link = self._link if self._is_ordered else ""
        terms = (link and self._order.terms) or self._own_terms
        if terms != self._terms:
            self._terms, what = terms, f"the reactive mode is {terms.mode}"
            what += f", at {terms.setpoint_kvar:g} kvar" * (terms.mode == "setpoint")
            what += f", at {terms.power_factor:g}" * (terms.mode == "power-factor")
            self._host.log("info", f"{what}, as {link or 'the topology'} says", "order", link)
        return ReactiveState(terms, self._target_kvar(reading), link, self._order.id)

    def _target_kvar(self, reading: Reading) -> float | None:
        law, mode, self.trouble, wanted_kvar = self._law, self._terms.mode, None, None
        if mode != "off" and reading.import_kw is not None and not reading.is_islanded:
            if reading.reactive_kvar is None:
                self.trouble = "reports no reactive_kvar. Check it and its profile"
            else:
                voltage_v = self._voltage_v(reading) if mode == "q-u" else None
                wanted_kvar = law.wanted_kvar(self._terms, -reading.import_kw, voltage_v)
        elapsed_s, self._at_s = reading.taken_at_s - self._at_s, reading.taken_at_s
        if wanted_kvar is None or reading.reactive_kvar is None:
            self._filtered_kvar = None
            return None
        if self._filtered_kvar is None or elapsed_s > max(_LONGEST_GAP_S, 2 * self._poll_s):
            self._filtered_kvar, elapsed_s = reading.reactive_kvar, 0.0  # Begin with no jump.
        self._filtered_kvar += law.stride(elapsed_s) * (wanted_kvar - self._filtered_kvar)
        return self._filtered_kvar

    def _voltage_v(self, reading: Reading) -> float | None:
        phases_v = [it for it in (reading.voltage_v, reading.voltage2_v, reading.voltage3_v) if it]
        voltage_v, reference_v = fmean(phases_v or [0.0]), self._law.reference_v
        if within(voltage_v / reference_v, *BELIEVED_PU) is not None:
            return voltage_v
        self.trouble = (
            f"shows {voltage_v:.0f} V, which is far from the reference of {reference_v:g} V. "
            "If the grid is sound, set grid.reactive.reference_v"
        )
        return None
