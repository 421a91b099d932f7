"""Compares planned revenue with what the units earned, and splits the difference by cause."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gridring.core.arrays import known_or
from gridring.data.inputs.plans import PlanTable
from gridring.data.trace import Row
from gridring.data.trace_block import TracedSeconds
from gridring.markets.catalogue import REGULATION
from gridring.markets.hourly_figures import HourlyFigures
from gridring.markets.ledger import Entry, cents, cost_entries, variance
from gridring.markets.scorer import HourlyScorer, Verdict
from gridring.markets.scoring_block import ScoringBlock
from gridring.reports.summary.site_cost import SiteCost, why_unmeasured
from gridring.site.topology.schema import Topology

SLOW = "slow_signal"

_ACCOUNTS = {"energy_revenue": 1, "regulation_revenue": 1, "running_cost": -1}
_CAUSES = {
    "score": "Score, against the planned one",
    "mileage": "Mileage ratio, against the planned one",
    "no_signal": "Time with no signal or no score",
    "signal_energy": "Energy of following the signal",
    "soc_steering": "Energy of steering SoC",
    "deviation": "Other energy: ramps, limits and faults",
    "running_cost": "Fuel and wear",
}
_ITEMS = {
    "score": "score",
    "mileage": "mileage",
    "no_signal": "no_data",
    "signal_energy": "activation",
    "soc_steering": "steering",
    "deviation": "imbalance",
    "running_cost": "wear",
}
_COST = "running_cost"


class _Tally:
    """A unit's totals over the overlap of one plan step and one market hour. Energy is in MWh."""

    def __init__(self) -> None:
        self.hours = self.signal_hours = 0.0
        self.out = self.into = self.by_signal = self.by_steering = 0.0


class _Unit:
    def __init__(self, name: str, columns: Mapping[str, int], scorer: HourlyScorer) -> None:
        self.scorer = scorer
        self.is_fast = f"{name}.soc_pct" in columns
        self.tallies: dict[tuple[int, int], _Tally] = defaultdict(_Tally)
        self.places = [columns[f"{name}.{it}"] for it in ("power_kw", "plan_kw", "regulation_kw")]
        self.base_at = columns.get(f"{name}.base_kw", self.places[1])
        self.signal_at = columns.get("signal" if self.is_fast else SLOW)


class PlanSettlement:
    def __init__(
        self,
        topology: Topology,
        sheet: PlanTable,
        columns: Mapping[str, int],
        scorers: Mapping[str, HourlyScorer],
        has_buses: bool,
    ) -> None:
        """Set up the settlement. A unit with no entry in `scorers` gets a new regulation scorer."""
        zone = topology.site.zone
        self._sheet = sheet
        self.units = {
            name: _Unit(
                name,
                columns,
                scorers.get(name) or REGULATION.scorer(it.power_kw, zone),
            )
            for name, it in topology.planned.items()
            if it.engine or it.storage
        }
        """The batteries and generators that the plan schedules for energy or regulation."""
        is_whole = has_buses and not why_unmeasured(topology, sheet)
        self.site = SiteCost(topology, sheet, columns) if is_whole else None
        self._hours: dict[int, float] = defaultdict(float)
        self._signals_at = [columns.get(name) for name in ("signal", SLOW)]
        self._mileages = HourlyFigures(zone, lambda: [0.0, 0.0])

    def add(self, utc_s: int, before: Row, row: Row) -> None:
        """Add each unit's energy and regulation for the second ending at `utc_s` to its totals."""
        mileages = self._mileages.at(utc_s - 1)
        for kind, at in enumerate(self._signals_at):
            if at and (first := before[at]) is not None and (second := row[at]) is not None:
                mileages[kind] += abs(second - first)
        if (step := self._sheet.row_at(utc_s - 0.5)) is None:
            return
        self._hours[step] += 1 / 3600
        for unit in self.units.values():
            power_kw, plan_kw, regulation_kw = [row[at] or 0.0 for at in unit.places]
            signal = before[unit.signal_at] if unit.signal_at and regulation_kw else None
            tally = unit.tallies[step, len(self._mileages.all) - 1]
            tally.hours += 1 / 3600
            tally.out += max(power_kw, 0.0) / 3.6e6
            tally.into -= min(power_kw, 0.0) / 3.6e6
            tally.by_steering += ((row[unit.base_at] or 0.0) - plan_kw) / 3.6e6
            if signal is not None:
                tally.signal_hours += 1 / 3600
                tally.by_signal += signal * regulation_kw / 3.6e6

    def add_seconds(self, seconds: TracedSeconds) -> None:
        """Score the regulation of generators. A battery's is scored as its service."""
        for unit in self.units.values():
            if unit.signal_at and not unit.is_fast:
                power_kw, plan_kw, regulation_kw = known_or(seconds.ended[unit.places])
                block = ScoringBlock.of(
                    seconds.utc_s,
                    end_power_kw=power_kw,
                    base_kw=plan_kw,
                    signal=seconds.began[unit.signal_at],
                    assigned_kw=regulation_kw,
                )
                is_planned = [self._sheet.row_at(it + 0.5) is not None for it in block.utc_s]
                unit.scorer.add(block[(regulation_kw != 0) & ~np.isnan(block.signal) & is_planned])

    def figures(self) -> dict[str, Any]:
        units = {name: self._account(name, unit) for name, unit in self.units.items()}
        accounts = [*_ACCOUNTS, "net_revenue"]
        sides = {"planned": accounts, "delivered": accounts, "difference": list(_CAUSES)}
        whole: dict[str, dict[str, float]] = {
            side: {key: sum(it[side][key] for it in units.values()) for key in keys}
            for side, keys in sides.items()
        }
        sheet, measured = self._sheet, {}
        cost = sum(
            sheet.value("total_cost", step) * hours / sheet.value("hours", step)
            for step, hours in self._hours.items()
        )
        if "total_cost" in sheet.columns:
            whole["planned"]["site_cost"] = cost
            whole["delivered"]["site_cost"] = cost - sum(whole["difference"].values())
        if self.site:
            site = _rounded(self.site.figures(whole["delivered"]["regulation_revenue"]))
            whole["delivered"]["site_cost"] = site["measured"]["total_cost"]
            measured = {"site_cost": site["measured"]["total_cost"], "site": site}
        by_unit = {name: _rounded(it) for name, it in units.items()}
        return measured | _rounded(whole) | {"units": by_unit}

    def money(self) -> dict[str, dict[str, float]]:
        earned = {}
        for name, unit in self.units.items():
            delivered = self._account(name, unit)["delivered"]
            products = {it: delivered[f"{it}_revenue"] for it in ("regulation", "energy")}
            earned[name] = {"total": sum(products.values())} | products
        return _rounded(earned)

    def entries(self) -> Iterator[tuple[str, Entry]]:
        """Yield (unit name, revenue entry) for each step of the plan, excluding running costs."""
        for name, unit in self.units.items():
            yield from ((name, it) for it in self._entries(name, unit) if it.product != _COST)

    def verdict(self) -> Verdict:
        figures = self.figures()
        planned, delivered = (figures[side]["net_revenue"] for side in ("planned", "delivered"))
        cause, size = max(figures["difference"].items(), key=lambda it: abs(it[1]))
        whose = "The net revenue of batteries and generators" if self.site else "Net revenue"
        text = f"{whose} was {delivered:,.2f}, against a plan of {planned:,.2f}."
        if size:
            text += f" The largest cause, at {size:+,.2f}: {_CAUSES[cause].lower()}."
        owners = {"All": figures, **figures["units"]}
        lines = [
            *(
                (f"{key.replace('_', ' ').capitalize()}, {side}", side, key)
                for key in (*_ACCOUNTS, "net_revenue")
                for side in ("planned", "delivered")
            ),
            *(
                (f"Difference: {label[0].lower()}{label[1:]}", "difference", key)
                for key, label in _CAUSES.items()
            ),
        ]
        periods = [
            {"": label} | {name: it[side][key] for name, it in owners.items()}
            for label, side, key in lines
        ]
        headline = {"Net revenue, planned": planned, "Net revenue, delivered": delivered}
        headline |= {label: figures["difference"][key] for key, label in _CAUSES.items()}
        return Verdict(True, text, headline, periods)

    def _account(self, name: str, unit: _Unit) -> dict[str, dict[str, float]]:
        planned, actual, causes = variance(self._entries(name, unit))
        sides = {
            side: {
                key: sign * sums[key.removesuffix("_revenue")] for key, sign in _ACCOUNTS.items()
            }
            | {"net_revenue": sum(sums.values())}
            for side, sums in (("planned", planned), ("delivered", actual))
        }
        return sides | {"difference": {key: causes[item] for key, item in _ITEMS.items()}}

    def _entries(self, name: str, unit: _Unit) -> Iterator[Entry]:
        scores = unit.scorer.performances()
        for (step, hour), tally in unit.tallies.items():
            yield from self._energy_entries(name, step, tally)
            score = scores.get(self._mileages.starts[hour].timestamp())
            fast, slow = self._mileages.all[hour]
            ratio = fast / (slow or REGULATION.least_slow_mileage) if unit.is_fast else 1.0
            yield from self._regulation_entries(name, step, tally, score, ratio)

    def _energy_entries(self, name: str, step: int, tally: _Tally) -> Iterator[Entry]:
        value, at_s = self._sheet.value, self._sheet.starts_utc_s[step]
        # The site's planned grid flow picks the price, whether the unit charges or discharges.
        price = value("buy_price" if value("grid.import_mw", step, -1) > 0 else "sell_price", step)
        base_mwh = value(f"{name}.power_mw", step) * tally.hours
        other_mwh = tally.out - tally.into - base_mwh - tally.by_signal - tally.by_steering
        yield Entry(at_s, "energy", "awarded", price * base_mwh)
        yield Entry(at_s, "energy", "activation", price * tally.by_signal)
        yield Entry(at_s, "energy", "steering", price * tally.by_steering)
        yield Entry(at_s, "energy", "imbalance", price * other_mwh)
        planned = value(f"{name}.cost", step) * tally.hours / value("hours", step)
        actual = value(f"{name}.cost_per_mwh", step) * (tally.out + tally.into)
        yield from cost_entries(at_s, _COST, planned, actual, "wear")

    def _regulation_entries(
        self, name: str, step: int, tally: _Tally, score: float | None, mileage_ratio: float
    ) -> Iterator[Entry]:
        value, at_s = self._sheet.value, self._sheet.starts_utc_s[step]
        offer_mw, rmpcp = value(f"{name}.regulation_mw", step), value("rmpcp", step)
        planned_score = value(f"{name}.score", step, 1)
        planned_ratio = value(f"{name}.mileage_ratio", step, 1)
        price = value("rmccp", step) + planned_ratio * rmpcp
        offered_mwh = offer_mw * tally.hours
        paid_mwh = offer_mw * tally.signal_hours * (score is not None)
        score = score if score and score >= REGULATION.lowest_paid_score else 0.0
        by_mileage = paid_mwh * score * (mileage_ratio - planned_ratio) * rmpcp
        yield Entry(at_s, "regulation", "awarded", offered_mwh * planned_score * price)
        yield Entry(at_s, "regulation", "score", paid_mwh * (score - planned_score) * price)
        yield Entry(at_s, "regulation", "mileage", by_mileage)
        yield Entry(at_s, "regulation", "no_data", (paid_mwh - offered_mwh) * planned_score * price)


def _rounded(sides: Mapping[str, Mapping[str, float]]) -> dict[str, Any]:
    return {
        side: {key: cents(it) for key, it in figures.items()} for side, figures in sides.items()
    }
