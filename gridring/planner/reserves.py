"""The parts of the planning model that sell regulation and reserve capacity."""

from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridring.core.arrays import Floats
from gridring.core.awards import ProductName
from gridring.planner.horizon import Horizon
from gridring.planner.schema import RMCCP, RMPCP, Regulation, SoldReserve, Store
from gridring.planner.solver import Program, Term, Variables


class ReservedCapacity(NamedTuple):
    """The headroom that a unit keeps for regulation and reserves: MW and MWh, both up and down."""

    up: list[Term]
    down: list[Term]
    above_floor: list[Term]
    below_ceiling: list[Term]


def regulation_prices(horizon: Horizon, name: str, terms: Regulation) -> Floats:
    """Return each step's regulation price per MW per hour, at a performance score of 1."""
    capability, performance = (np.array(horizon.series_or_zeros(it)) for it in (RMCCP, RMPCP))
    usual = capability + terms.mileage_ratio * performance
    return np.array(horizon.prices(name, "regulation", usual.tolist()))


def reserve_prices(horizon: Horizon, name: str, reserve: SoldReserve) -> Floats:
    usual = horizon.series_or_zeros(f"{reserve.stem}_price")
    return np.array(horizon.prices(name, reserve.product, usual))


def offer_series(name: str) -> str:
    """Return the name of the optional series of the most reserve that a store may offer."""
    return f"{name}.most_offered_mw"


def bounds_mw(
    horizon: Horizon, name: str, product: ProductName, most_mw: ArrayLike
) -> tuple[Floats, Floats]:
    """Return each step's least and most MW to sell: the award if any, or else 0 and `most_mw`."""
    awards = horizon.awards(name, product)
    awarded_mw = np.array([np.nan if it is None else it.power_kw / 1000 for it in awards])
    is_free = np.isnan(awarded_mw)
    return np.where(is_free, 0.0, awarded_mw), np.where(is_free, most_mw, awarded_mw)


def sell_reserves(
    program: Program, horizon: Horizon, name: str, store: Store, may_sell: NDArray[np.bool_]
) -> tuple[dict[str, Variables], ReservedCapacity]:
    """Add a storage unit's reserve sales to the model, in the steps where `may_sell` is true.
    Return the variables for MW sold, by plan column name, and the headroom that the sales need."""
    terms, columns = store.reserves, {}
    assert terms
    kept = ReservedCapacity([], [], [], [])
    into, out_of = store.charge_efficiency_pct / 100, 100 / store.discharge_efficiency_pct
    for reserve in terms.products:
        product, stem = reserve.product, reserve.stem
        blocks, is_whole = _blocks(horizon, reserve.block_h)
        most_mw = min(reserve.max_mw, store.charge_mw + store.discharge_mw)
        most_mw *= f"{stem}_price" in horizon.series
        offered_mw = np.minimum(most_mw, horizon.series.get(offer_series(name), most_mw))
        lowest_mw, highest_mw = bounds_mw(horizon, name, product, offered_mw * is_whole * may_sell)
        earns = reserve_prices(horizon, name, reserve) * horizon.hours
        sold = program.variables(len(blocks), lowest_mw, highest_mw, -earns)
        columns[f"{name}.{stem}_mw"] = sold
        if (is_free := np.array([it is None for it in horizon.awards(name, product)])).any():
            most_lots = most_mw // terms.lot_mw + 1
            is_offered = np.arange(blocks[-1] + 1) <= blocks[-1 - horizon.look_ahead]
            lots = program.variables(blocks[-1] + 1, 0, most_lots, whole=is_offered)
            program.require([(1, sold[is_free]), (-terms.lot_mw, lots[blocks[is_free]])], 0, 0)
        if reserve.direction != "down":
            kept.up.append((reserve.power_pct / 100, sold))
            kept.above_floor.append((reserve.energy_h * out_of, sold))
        if reserve.direction != "up":
            kept.down.append((reserve.power_pct / 100, sold))
            kept.below_ceiling.append((reserve.energy_h * into, sold))
    return columns, kept


def _blocks(horizon: Horizon, block_h: int) -> tuple[Variables, NDArray[np.bool_]]:
    """Return each step's auction block number, and whether the horizon covers that whole block."""
    walls = [datetime.fromtimestamp(it, horizon.zone) for it in horizon.edges_utc_s]
    names = [(wall.date(), wall.hour // block_h) for wall in walls]
    opens = np.array([not (it.hour % block_h or it.minute or it.second) for it in walls])
    is_first = np.array([at == 0 or names[at] != names[at - 1] for at in range(len(names) - 1)])
    blocks, firsts = np.cumsum(is_first) - 1, np.flatnonzero(is_first)
    is_whole = opens[firsts] & opens[np.append(firsts[1:], len(is_first))]
    return blocks, is_whole[blocks]
