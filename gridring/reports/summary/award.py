"""Computes the performance score and revenue of a market award held by a unit or a portfolio."""

from collections.abc import Sequence
from typing import Any

from msgspec.structs import replace

from gridring.core.arrays import Floats
from gridring.markets.law import Unit
from gridring.markets.ledger import REASONS
from gridring.markets.revenue import Revenue
from gridring.markets.scorer import Unscored, Verdict
from gridring.markets.scoring_block import ScoringBlock, pooled_block
from gridring.markets.service import NoService, Service
from gridring.reports.headings import heading
from gridring.reports.summary.unit import UnitSummary

_TOO_COARSE = "a score needs steps of 1 s"


class AwardSummary:
    def __init__(
        self,
        service: Service,
        unit: Unit,
        members: Sequence[UnitSummary[Any]],
        currency: str,
        wear_per_mwh: float,
        ready_at: Sequence[int | None],
        *,
        is_scored: bool,
    ) -> None:
        """Set up the scoring. `ready_at` has the trace column of each member unit's ready flag."""
        self._ready_at = ready_at
        self.kind, self.title = service.kind, service.title or service.kind
        if not is_scored:
            service = NoService()
        self.scorer = service.scorer(unit) if is_scored else Unscored(_TOO_COARSE)
        self.revenue = Revenue(service, unit, self.scorer)
        self.currency, self._wear_per_mwh = currency, wear_per_mwh
        self.curves = self.scorer.curves
        self.latest: float | None = None
        """The first of the scores of the latest second, if that second was scored."""
        self.members = members
        self.traced, self.charts = service.traced, service.charts
        self._traced_at = [list(self.scorer.traced).index(name) for name in self.traced]
        self._is_fuelled = unit.is_fuelled
        self._weights = [member.energy_kwh / unit.storage.energy_kwh for member in members]

    def add(self, blocks: Sequence[ScoringBlock], ended: Floats) -> tuple[Floats, Floats]:
        """Score the same seconds of each member, given the trace's columns at their ends.

        Return the values of `curves` and of `traced` in each second.
        """
        members = [
            (weight, replace(block, ready=1.0 * (ended[at] != 0)) if at else block)
            for weight, block, at in zip(self._weights, blocks, self._ready_at, strict=True)
        ]
        scores = self.scorer.add(block := pooled_block(members))
        self.revenue.add(block)
        self.latest = self.scorer.shown(scores.points[0, -1:])[0] if self.curves else None
        return scores.points, scores.traced[self._traced_at]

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
