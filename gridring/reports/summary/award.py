"""Computes the performance score and revenue of a market award held by a unit or a portfolio."""

from collections.abc import Sequence
from typing import Any

from gridring.data.trace import Row
from gridring.markets.law import Unit
from gridring.markets.ledger import REASONS
from gridring.markets.revenue import Revenue
from gridring.markets.scoring import Verdict, pooled_second
from gridring.markets.service import Service
from gridring.reports.headings import heading
from gridring.reports.summary.unit import UnitSummary


class AwardSummary:
    def __init__(
        self,
        service: Service,
        unit: Unit,
        members: Sequence[UnitSummary[Any]],
        currency: str,
        wear_per_mwh: float,
        ready_at: Sequence[int | None],
    ) -> None:
        """Set up the scoring. `ready_at` has the trace column of each member unit's ready flag."""
        self._readiness = [(it, at) for it, at in zip(members, ready_at, strict=False) if at]
        self.kind, self.title = service.kind, service.title or service.kind
        self.scorer = service.scorer(unit)
        self.revenue = Revenue(service, unit, self.scorer)
        self.currency, self._wear_per_mwh = currency, wear_per_mwh
        self.curves = self.scorer.curves
        self.latest: Sequence[float] | None = None
        self.members = members
        self.traced, self.charts = service.traced, service.charts
        self._is_fuelled = unit.is_fuelled
        self._weights = [member.energy_kwh / unit.storage.energy_kwh for member in members]

    def add(self, row: Row) -> None:
        """Score a trace row. Call this after updating each member unit's summary."""
        if first := self.members[0].second:
            for member, at in self._readiness:
                if row[at] == 0 and member.second:
                    member.second.ready = 0.0
            if len(self.members) > 1:
                seconds = (member.second or first for member in self.members)
                first = pooled_second(list(zip(self._weights, seconds, strict=True)))
            self.latest = self.scorer.add(first)
            self.revenue.add(first)

    def figures(self) -> dict[str, Any]:
        """Return the score and revenue, for the unit's or the portfolio's entry in the summary."""
        figures: dict[str, Any] = {"service": self.kind, "score": self.scorer.score()}
        if (money := self.revenue.money()) is None:
            return figures
        account = self.revenue.account(self._wear_per_mwh)
        account["caveats"] = self.revenue.caveats()
        figures |= {"money": money, "unpriced_mwh": self.revenue.unpriced_mwh()}
        return figures | {"currency": self.currency, "account": account}

    def earnings(self) -> Verdict | None:
        """Return a comparison of earned and awarded revenue, or None if nothing was sold."""
        money, account = self.revenue.money(), self.revenue.account(self._wear_per_mwh)
        unpriced_mwh = self.revenue.unpriced_mwh()
        if not money or not (account["awarded"] or any(money.values()) or unpriced_mwh):
            return None
        promised, made = account["planned_profit"], account["profit"]
        text = f"It earned {money['total']:,.2f} {self.currency}"
        if self._wear_per_mwh:
            text += f", which is {made:,.2f} after wear"
        text += f". Its awards promised {promised:,.2f}."
        if caveats := self.revenue.caveats():
            text += f" Note that {', and that '.join(caveats)}."
        reasons = REASONS | {"wear": "wear beyond that of the energy sold"}
        lines = {
            "Promised by the awards": promised,
            **{f"From {reasons[key]}": it for key, it in account["difference"].items() if it},
            "Made": made,
        }
        if stored := account["stored_energy"]:
            lines["Beside that, the worth of what is stored beyond the plan"] = stored
        periods = [{"": label, self.currency: amount} for label, amount in lines.items()]
        products: dict[str, float | None] = {
            heading(name): amount
            for name, amount in money.items()
            if name != "total" and (amount or name not in unpriced_mwh)
        }
        products |= {f"{heading(name)}, unpriced, MWh": it for name, it in unpriced_mwh.items()}
        products["Total, incomplete" if unpriced_mwh else "Total"] = money["total"]
        return Verdict(True, text, products, periods)

    def cells(self) -> Row:
        return [getattr(self.scorer, name) for name in self.traced]

    def totals(self) -> dict[str, str]:
        units = [member.figures() for member in self.members]
        if self._is_fuelled:
            return {"Generated, kWh": f"{units[0]['generated_kwh']:,.1f}"}
        lowest_pct = min(unit["soc_min_pct"] for unit in units)
        highest_pct = max(unit["soc_max_pct"] for unit in units)
        lost_pct = max(unit["capacity_loss_pct"] for unit in units)
        return {
            "SoC range, %": f"{lowest_pct:.1f} to {highest_pct:.1f}",
            "Charged, kWh": f"{sum(unit['charged_kwh'] for unit in units):,.1f}",
            "Discharged, kWh": f"{sum(unit['discharged_kwh'] for unit in units):,.1f}",
            "Full cycles": f"{max(unit['full_cycles'] for unit in units):,.2f}",
            "Capacity lost if new, estimated, %": f"{lost_pct:.3f}",
        }
