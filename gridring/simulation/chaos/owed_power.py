"""Tracks the power that each market award requires, according to the market's own scoring rules."""

import math
from collections.abc import Mapping, Sequence

from gridring.core.awards import Book
from gridring.markets.law import Unit
from gridring.markets.scoring_block import ScoringBlock
from gridring.markets.service import Service
from gridring.simulation.chaos.expected_orders import ExpectedOrders
from gridring.simulation.chaos.plant_samples import PlantSample
from gridring.site.topology.schema import Topology
from gridring.site.topology.sellers import seller_name

Band = tuple[float, float]
"""The lowest and highest acceptable output, in kW."""


class OwedPower:
    def __init__(self, members: Sequence[str], service: Service, unit: Unit, shared: bool) -> None:
        self.members = members
        self.shared = shared
        self.follows_a_signal = service.signal_lasts_s is not None
        self.bands: list[Band | None] = []
        """The acceptable output in each second, or None where it is unknown or nothing is owed."""
        self.given_kw: list[float] = []
        """The metered output in each second, excluding units stopped or dispatched individually."""
        self._is_fuelled = unit.is_fuelled
        self._scorer = service.scorer(unit)

    def add(self, began: PlantSample, ended: PlantSample, expected_orders: ExpectedOrders) -> None:
        """Record the required and the delivered power for the second between two samples."""
        own = {name: expected_orders.of(name, ended.at_s - 0.01) for name in self.members}
        alone = [
            name
            for name, it in own.items()
            if it.is_stopped or (self.shared and it.order and it.order.kind == "dispatch")
        ]
        orders = {it.order for name, it in own.items() if name not in alone}
        is_known = all(it.is_known for it in own.values()) and len(orders) == 1
        order = orders.pop() if is_known else None
        # A dispatch order is not an activation of the reserve.
        if self._is_fuelled and order and order.kind == "dispatch":
            is_known, order = False, None
        given_kw = sum(ended.metered_kw[name] for name in self.members if name not in alone)
        soc_pct = sum(ended.socs_pct.get(name, 100.0) for name in self.members) / len(self.members)
        markets = [ended.terms[name] for name in self.members if name in ended.terms]
        told = [began.terms[name] for name in self.members if name in began.terms]
        second = ScoringBlock.of(
            [round(began.utc_s)],
            frequency_hz=began.frequency_hz,
            soc_pct=soc_pct,
            end_soc_pct=soc_pct,
            end_power_kw=given_kw,
            ordered_kw=order.size if order else next((it.ordered_kw for it in markets), None),
            base_kw=sum(it.base_kw for it in markets),
            signal=next((it.signal for it in told if it.signal is not None), began.signal),
            assigned_kw=next((it.regulation_kw for it in markets), None),
        )
        lowest_kw, highest_kw = self._scorer.add(second).owed_kw[:, 0].tolist()
        is_known &= not math.isnan(lowest_kw)
        self.bands.append((lowest_kw, highest_kw) if is_known else None)
        self.given_kw.append(given_kw)


def dues_of(topology: Topology, books: Mapping[str, Book]) -> list[OwedPower]:
    services, members = topology.services(), list(topology.members)
    for name, (_, unit) in services.items():
        unit.awards.take(books.get(seller_name(topology, name), ()))
    dues = [
        OwedPower([name], *it, shared=False) for name, it in services.items() if name not in members
    ]
    return [*dues, OwedPower(members, *services[members[0]], shared=True)] if members else dues
