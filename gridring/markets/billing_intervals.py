"""Adds up a site's energies and costs in each billing interval, beside those of its baseline.

The baseline has the same load, sun and wind. Its batteries are idle and its gensets off. It sheds
no load, and curtails only for the export limit and the grid operator's caps.
"""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from msgspec import Struct

from gridring.core.arrays import Floats, floats, known_or
from gridring.core.awards import Awards, Book
from gridring.core.daily_windows import QUARTER_S
from gridring.core.engine import Engine
from gridring.core.tariff import BillingTerms, DemandCharge, spot_per_kwh

CONNECTION = "grid"


class BillingInterval(Struct, kw_only=True):
    """The sums of one interval, over the time in which the grid meter was read."""

    start_utc_s: int
    length_s: int
    demand_charge: DemandCharge | None
    recorded_h: float = 0.0
    measured_h: float = 0.0
    import_kwh: float = 0.0
    export_kwh: float = 0.0
    baseline_import_kwh: float = 0.0
    baseline_export_kwh: float = 0.0
    renewable_kwh: float = 0.0
    renewable_exported_kwh: float = 0.0
    curtailed_kwh: float = 0.0
    shed_kwh: float = 0.0
    charged_kwh: float = 0.0
    discharged_kwh: float = 0.0
    generated_kwh: float = 0.0
    fuel_kwh: float = 0.0
    unpriced_kwh: float = 0.0
    """The energy for which no spot price is known. It is billed as if that price were zero."""
    buy_price_h: float = 0.0
    sell_price_h: float = 0.0
    """The prices times the hours for which they held."""
    energy_cost: float = 0.0
    baseline_energy_cost: float = 0.0
    fuel_cost: float = 0.0
    wear_cost: float = 0.0
    renewable_worth: float = 0.0
    generated_worth: float = 0.0
    shed_worth: float = 0.0
    """The worth of PV and wind beyond the baseline's, of gensets' output, and of what was shed."""
    capped_h: float = 0.0
    capped_kwh: float = 0.0
    """The time in which a cap on export stood, and the PV and wind that were lost to it."""


class IntervalCounter:
    def __init__(self, terms: BillingTerms, prices: Book) -> None:
        self.terms = terms
        """The terms in force, which the caller replaces when they change."""
        self.intervals: list[BillingInterval] = []
        self.prices = Awards(prices)

    def add(
        self,
        first_utc_s: int,
        import_kw: Floats,
        powers_kw: Mapping[str, Floats],
        potentials_kw: Mapping[str, Floats],
        step_s: int = 1,
        *,
        caps_kw: Mapping[str, Floats] = {},
    ) -> None:
        """Add samples that each hold for `step_s`. NaN is a value that was not measured.

        `potentials_kw` has what PV, wind and flexible loads would give or draw without a cap.
        `caps_kw` has the caps on the export of units and of `CONNECTION`, which are NaN with none.
        """
        utc_s = first_utc_s + step_s * np.arange(len(import_kw))
        is_measured, terms = ~np.isnan(import_kw), self.terms
        rates = self._of_units(len(utc_s), powers_kw, potentials_kw)
        for name, cap_kw in caps_kw.items():
            rates["capped_h"] = np.maximum(rates["capped_h"], ~np.isnan(cap_kw))
            if name in potentials_kw and self._is_renewable(name):
                held_kw = potentials_kw[name] - np.maximum(cap_kw, powers_kw[name])
                rates["capped_kwh"] += np.fmax(held_kw, 0)
        site_cap_kw = known_or(caps_kw[CONNECTION], math.inf) if CONNECTION in caps_kw else math.inf
        rates = rates | self._at_the_meter(utc_s, known_or(import_kw), rates, site_cap_kw)
        table = floats(
            [np.ones(len(utc_s)), is_measured, *(it * is_measured for it in rates.values())]
        )
        start_s, length_s = terms.interval_start(first_utc_s), terms.interval_s
        numbers = (utc_s - start_s) // length_s
        firsts = np.flatnonzero(np.diff(numbers, prepend=-1))
        sums = np.add.reduceat(table, firsts, axis=1) * step_s / 3600
        for number, values in zip(numbers[firsts].tolist(), sums.T.tolist(), strict=True):
            interval = self._interval(start_s + number * length_s)
            for name, value in zip(("recorded_h", "measured_h", *rates), values, strict=True):
                setattr(interval, name, getattr(interval, name) + value)

    def _is_renewable(self, name: str) -> bool:
        return bool((unit := (self.terms.units or {}).get(name)) and unit.role == "renewable")

    def _interval(self, start_s: int) -> BillingInterval:
        terms, last = self.terms, self.intervals[-1] if self.intervals else None
        if not last or (last.start_utc_s, last.length_s) != (start_s, terms.interval_s):
            last = BillingInterval(
                start_utc_s=start_s, length_s=terms.interval_s, demand_charge=None
            )
            self.intervals.append(last)
        last.demand_charge = terms.demand_charge
        return last

    def _of_units(
        self, count: int, powers_kw: Mapping[str, Floats], potentials_kw: Mapping[str, Floats]
    ) -> defaultdict[str, Floats]:
        """Return the units' powers and costs an hour, by the name of the sum that they go into."""
        rates = defaultdict[str, Floats](lambda: np.zeros(count))
        for name, unit in (self.terms.units or {}).items():
            if name not in powers_kw:
                continue
            power_kw = known_or(powers_kw[name])
            if unit.role == "storage":
                rates["charged_kwh"] += np.maximum(-power_kw, 0)
                rates["discharged_kwh"] += np.maximum(power_kw, 0)
                rates["wear_cost"] += unit.wear_per_kwh * np.abs(power_kw)
            elif unit.engine:
                rates["generated_kwh"] += power_kw
                rates["fuel_kwh"] += (fuel_kw := _fuel_kw(unit.engine, power_kw))
                rates["fuel_cost"] += unit.fuel_per_kwh * fuel_kw
            else:
                held_kw = np.abs(potentials_kw[name]) - np.abs(powers_kw[name])
                is_load = unit.role == "flexible"
                rates["shed_kwh" if is_load else "curtailed_kwh"] += np.fmax(held_kw, 0)
                rates["renewable_kwh"] += 0.0 if is_load else power_kw
        return rates

    def _at_the_meter(
        self,
        utc_s: np.ndarray,
        import_kw: Floats,
        units: Mapping[str, Floats],
        site_cap_kw: Floats | float,
    ) -> dict[str, Floats]:
        terms, (buy, sell, is_priced) = self.terms, self._prices(utc_s)
        stored_kw = units["discharged_kwh"] - units["charged_kwh"]
        free_kw = import_kw + stored_kw + units["generated_kwh"] + units["shed_kwh"]
        free_kw -= units["curtailed_kwh"]
        limit_kw = math.inf if terms.export_limit_kw is None else terms.export_limit_kw
        baseline_kw = np.maximum(free_kw + units["capped_kwh"], -np.minimum(limit_kw, site_cap_kw))
        # What the export limit or a negative price would have curtailed anyway is not lost.
        is_held = (site_cap_kw < limit_kw) & (sell >= 0)
        held_kw = np.where(is_held, units["curtailed_kwh"], units["capped_kwh"])
        price = np.where(import_kw < 0, sell, buy)
        return {
            "import_kwh": np.maximum(import_kw, 0),
            "export_kwh": np.maximum(-import_kw, 0),
            "baseline_import_kwh": np.maximum(baseline_kw, 0),
            "baseline_export_kwh": np.maximum(-baseline_kw, 0),
            "renewable_exported_kwh": np.clip(-import_kw, 0, np.maximum(units["renewable_kwh"], 0)),
            "unpriced_kwh": np.abs(import_kw) * ~is_priced,
            "buy_price_h": buy,
            "sell_price_h": sell,
            "energy_cost": import_kw * price,
            "baseline_energy_cost": baseline_kw * np.where(baseline_kw < 0, sell, buy),
            "renewable_worth": (baseline_kw - free_kw - units["curtailed_kwh"]) * buy,
            "generated_worth": units["generated_kwh"] * buy,
            "capped_kwh": np.minimum(held_kw, np.maximum(import_kw + limit_kw, 0)),
            "shed_worth": units["shed_kwh"] * buy,
        }

    def _prices(self, utc_s: np.ndarray) -> tuple[Floats, Floats, np.ndarray]:
        terms, quarters = self.terms, utc_s // QUARTER_S
        each = range(quarters[0], quarters[-1] + 1)
        buy, sell = floats([terms.at(it * QUARTER_S) for it in each])[quarters - quarters[0]].T
        if not terms.has_spot:
            return buy, sell, np.ones(len(utc_s), np.bool_)
        starts_s = [it for it, _ in self.prices.stretches(int(utc_s[0]), int(utc_s[-1]) + 1)]
        spot = floats([spot_per_kwh(self.prices, it) for it in starts_s])
        spot = spot[np.searchsorted(starts_s, utc_s, "right") - 1]
        is_priced, spot = ~np.isnan(spot), known_or(spot)
        return buy + spot * terms.buys_spot, sell + spot * terms.sells_spot, is_priced


def _fuel_kw(engine: Engine, power_kw: Floats) -> Floats:
    outputs_pct, efficiencies_pct = floats(engine.curve).T
    load_pct = 100 * np.maximum(power_kw, engine.min_kw) / engine.power_kw
    found: Floats = (
        100 * np.maximum(power_kw, 0) / np.interp(load_pct, outputs_pct, efficiencies_pct)
    )
    return found
