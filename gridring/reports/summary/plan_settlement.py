"""A plan against what the plant did, in money, with the difference split by its causes."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from gridring.core.awards import Product
from gridring.data.inputs.plans import PlanTable
from gridring.data.trace import Row
from gridring.markets.hourly_figures import HourlyFigures
from gridring.markets.ledger import Entry, Item
from gridring.markets.pjm.score import LEAST_REGA_MILEAGE, PAID_FROM, RegulationScorer
from gridring.markets.service import ScoringSample, Verdict
from gridring.reports.summary.site_cost import SiteCost, why_unmeasured
from gridring.site.topology.schema import Topology

SLOW = "slow_signal"

_ACCOUNTS = {"energy_revenue": 1, "regulation_revenue": 1, "running_cost": -1}
"""With the sign of each in the net revenue."""
_CAUSES = {
    "score": "Score, against the planned one",
    "mileage": "Mileage ratio, against the planned one",
    "no_signal": "Time with no signal or no score",
    "signal_energy": "Energy of following the signal",
    "soc_steering": "Energy of steering SoC",
    "deviation": "Other energy: ramps, limits and faults",
    "running_cost": "Fuel and wear",
}
_ITEMS: dict[str, tuple[Product, Item]] = {
    "score": ("regulation", "score"),
    "mileage": ("regulation", "mileage"),
    "no_signal": ("regulation", "no_data"),
    "signal_energy": ("energy", "activation"),
    "soc_steering": ("energy", "steering"),
    "deviation": ("energy", "imbalance"),
}
"""Each cause as a statement books it."""


class _Tally:
    """One unit in one step of the plan and one hour of the market. Energies are in MWh."""

    def __init__(self) -> None:
        self.hours = self.signal_hours = 0.0
        self.out = self.into = self.by_signal = self.by_steering = 0.0


class _Unit:
    def __init__(self, name: str, columns: Mapping[str, int], scorer: RegulationScorer) -> None:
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
        scorers: Mapping[str, RegulationScorer],
        has_buses: bool,
    ) -> None:
        """It feeds the generators' scorers. Those of batteries are fed as any award's is."""
        zone = topology.site.zone
        self._sheet = sheet
        self.units = {
            name: _Unit(
                name,
                columns,
                scorers.get(name) or RegulationScorer(it.power_kw, zone, "2017", None),
            )
            for name, it in topology.planned.items()
            if it.engine or it.storage
        }
        """Those that trade their own output, and can regulate."""
        is_whole = has_buses and not why_unmeasured(topology, sheet)
        self.site = SiteCost(topology, sheet, columns) if is_whole else None
        self._hours: dict[int, float] = defaultdict(float)
        self._signals_at = [columns.get(name) for name in ("signal", SLOW)]
        self._mileages = HourlyFigures(zone, lambda: [0.0, 0.0])

    def add(self, utc_s: int, before: Row, row: Row) -> None:
        """The second that ends at `utc_s`."""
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
                if not unit.is_fast:
                    unit.scorer.add(
                        ScoringSample(
                            utc_s - 1, None, 0, 0, power_kw, None, plan_kw, signal, regulation_kw
                        )
                    )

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
        """What each unit earned, by product."""
        earned = {}
        for name, unit in self.units.items():
            delivered = self._account(name, unit)["delivered"]
            products = {it: delivered[f"{it}_revenue"] for it in ("regulation", "energy")}
            earned[name] = {"total": sum(products.values())} | products
        return _rounded(earned)

    def entries(self) -> Iterator[tuple[str, Entry]]:
        """Yield each unit's money, step by step."""
        for name, unit in self.units.items():
            scores = unit.scorer.performances()
            for key, tally in unit.tallies.items():
                at_s, account = (
                    self._sheet.starts_utc_s[key[0]],
                    self._sum(name, {key: tally}, scores),
                )
                planned, causes = account["planned"], account["difference"]
                yield name, Entry(at_s, "energy", "awarded", planned["energy_revenue"])
                yield name, Entry(at_s, "regulation", "awarded", planned["regulation_revenue"])
                for cause, (product, item) in _ITEMS.items():
                    yield name, Entry(at_s, product, item, causes[cause])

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
        return self._sum(name, unit.tallies, unit.scorer.performances())

    def _sum(
        self,
        name: str,
        tallies: Mapping[tuple[int, int], _Tally],
        scores: Mapping[float, float | None],
    ) -> dict[str, dict[str, float]]:
        planned, delivered = dict.fromkeys(_ACCOUNTS, 0.0), dict.fromkeys(_ACCOUNTS, 0.0)
        causes, value, unit = dict.fromkeys(_CAUSES, 0.0), self._sheet.value, self.units[name]
        for (step, hour), it in tallies.items():
            buy, sell, rmccp, rmpcp = (
                value(key, step) for key in ("buy_price", "sell_price", "rmccp", "rmpcp")
            )
            # The site's exchange sets the price of a unit's MWh, whichever way that goes.
            price = buy if value("grid.import_mw", step, -1) > 0 else sell
            base_mwh, offer_mw = (
                value(f"{name}.power_mw", step) * it.hours,
                value(f"{name}.regulation_mw", step),
            )
            planned["energy_revenue"] += price * base_mwh
            delivered["energy_revenue"] += price * (it.out - it.into)
            causes["signal_energy"] += price * it.by_signal
            causes["soc_steering"] += price * it.by_steering
            causes["deviation"] += price * (
                it.out - it.into - base_mwh - it.by_signal - it.by_steering
            )
            planned["running_cost"] += value(f"{name}.cost", step) * it.hours / value("hours", step)
            delivered["running_cost"] += value(f"{name}.cost_per_mwh", step) * (it.out + it.into)
            hoped, hoped_ratio = (
                value(f"{name}.score", step, 1),
                value(f"{name}.mileage_ratio", step, 1),
            )
            hoped_price = rmccp + hoped_ratio * rmpcp
            score = scores.get(self._mileages.starts[hour].timestamp())
            paid_mwh = offer_mw * it.signal_hours * (score is not None)
            score = score if score and score >= PAID_FROM else 0.0
            fast, slow = self._mileages.all[hour]
            ratio = fast / (slow or LEAST_REGA_MILEAGE) if unit.is_fast else 1.0
            planned["regulation_revenue"] += offer_mw * it.hours * hoped * hoped_price
            delivered["regulation_revenue"] += paid_mwh * score * (rmccp + ratio * rmpcp)
            causes["no_signal"] -= (offer_mw * it.hours - paid_mwh) * hoped * hoped_price
            causes["score"] += paid_mwh * (score - hoped) * hoped_price
            causes["mileage"] += paid_mwh * score * (ratio - hoped_ratio) * rmpcp
        causes["running_cost"] = planned["running_cost"] - delivered["running_cost"]
        for side in (planned, delivered):
            side["net_revenue"] = sum(sign * side[key] for key, sign in _ACCOUNTS.items())
        return {"planned": planned, "delivered": delivered, "difference": causes}


def _rounded(sides: Mapping[str, Mapping[str, float]]) -> dict[str, Any]:
    return {
        side: {key: round(it, 2) + 0.0 for key, it in figures.items()}
        for side, figures in sides.items()
    }
