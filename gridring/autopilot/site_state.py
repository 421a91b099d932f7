"""The measured state from which an autopilot plans, and a planner's store in that state."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from gridring.autopilot.records import POWER, SOC, Records, quarter_of
from gridring.autopilot.settings import AutopilotSite, Member
from gridring.core.awards import Book
from gridring.core.daily_windows import QUARTER_S, QUARTERS_A_DAY
from gridring.core.messages.autopilot import UnitReport
from gridring.core.quantities import clamp
from gridring.core.storage import pooled
from gridring.planner.schema import Store

_LEARNT_QUARTERS = 14 * QUARTERS_A_DAY
_TELLING_PCT, _TRUSTED_PCT = 1.5, 30.0
"""The least move of the SoC that is learnt from, and the moves that the data sheet counts as."""


class SiteState(NamedTuple):
    utc_s: float
    units: Mapping[str, UnitReport]
    """The latest report of each unit that is heard."""
    peak_kw: float = 0.0
    in_service_utc_s: float = 0.0
    """The time before which nothing may be sold, as a simulated site does not yet run."""

    def available(self, members: Mapping[str, Member]) -> dict[str, Member]:
        """Return the batteries that can be planned for."""
        reports = ((name, self.units.get(name)) for name in members)
        return {
            n: members[n] for n, it in reports if it and it.is_available and it.soc_pct is not None
        }

    def awards(self, site: AutopilotSite, seller: str) -> Book:
        """Return the awards that a unit holds, or the latest that any of a portfolio's holds."""
        members = site.sellers[seller].members if seller in site.sellers else ()
        books = (self.units[it].awards for it in members if it in self.units)
        return max(
            books, key=lambda book: max((it.issued_utc_s for it in book), default=-1), default=()
        )

    def auxiliary_kw(self, members: Mapping[str, Member]) -> float:
        return sum(max(0.0, self.units[it].auxiliary_kw) for it in self.available(members))

    def stores(self, site: AutopilotSite, records: Records) -> dict[str, Store]:
        """Return the stores with their available batteries, at their SoC and as they
        really work."""
        into, out_of = self._soc_rates(site, records)
        size, efficiency, found = 1 / math.sqrt(into * out_of), math.sqrt(into / out_of), {}
        for name, store in site.planned.stores.items():
            if not (members := self.available(site.members[name])):
                continue
            energies_mwh = {n: size * it.storage.energy_kwh / 1000 for n, it in members.items()}
            share, ranges_kw = sum(energies_mwh.values()) / store.capacity_mwh, []
            for unit, member in members.items():
                report, (lowest_kw, highest_kw) = self.units[unit], member.range_kw
                low_kw, high_kw = (
                    it + report.auxiliary_kw for it in report.range_kw or member.range_kw
                )
                ranges_kw.append((clamp(-low_kw, 0, -lowest_kw), clamp(high_kw, 0, highest_kw)))
            charge_kw, discharge_kw = map(sum, zip(*ranges_kw, strict=True))
            found[name] = replace(
                store,
                energy_mwh=share * store.capacity_mwh,
                min_mwh=share * store.min_mwh,
                max_mwh=share * store.max_mwh,
                start_mwh=sum((self.units[n].soc_pct or 0.0) * it for n, it in energies_mwh.items())
                / 100,
                charge_mw=charge_kw / 1000,
                discharge_mw=discharge_kw / 1000,
                charge_efficiency_pct=min(100.0, efficiency * store.charge_efficiency_pct),
                discharge_efficiency_pct=min(100.0, efficiency * store.discharge_efficiency_pct),
            )
        return found

    def _soc_rates(self, site: AutopilotSite, records: Records) -> tuple[float, float]:
        """Return how much faster than the data sheet says the SoC has lately risen, and fallen."""
        members = {n: it for each in site.members.values() for n, it in each.items()}
        if not members or len(members) != list(site.roles.values()).count("store"):
            return 1.0, 1.0
        end, storage = quarter_of(self.utc_s), pooled([it.storage for it in members.values()])
        moved_pct = np.diff(records.get(SOC, end - _LEARNT_QUARTERS - 1, end))
        powers_kw = records.get(POWER, end - _LEARNT_QUARTERS, end) + self.auxiliary_kw(members)
        rates = []
        for way in (-1, 1):
            due_pct = way * powers_kw * abs(storage.soc_change_pct(way, QUARTER_S))
            is_telling = (due_pct > _TELLING_PCT) & (np.abs(-way * moved_pct - due_pct) < due_pct)
            seen_pct, due = -way * moved_pct[is_telling].sum(), due_pct[is_telling].sum()
            rates.append(
                round(clamp(float((seen_pct + _TRUSTED_PCT) / (due + _TRUSTED_PCT)), 0.7, 1.6), 3)
            )
        return rates[0], rates[1]
