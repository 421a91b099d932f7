"""Reads a feed's file into series, each as (starts, ends, values)."""

from functools import reduce

import numpy as np

from gridring.autopilot.publications import FEATURES, FORECASTS, MEASURED, PRICES, RESULTS
from gridring.autopilot.records import (
    FEATURE,
    GIVEN,
    MARGINAL,
    PRICE,
    by_quarter,
    quarter_of,
    steps_of,
)
from gridring.autopilot.settings import AutopilotSite
from gridring.core.arrays import Floats, floats
from gridring.data.inputs import prices
from gridring.data.inputs.loads import loads_kw, stem
from gridring.data.inputs.spot_prices import spot_steps
from gridring.data.series.column_names import words
from gridring.data.series.numeric_column import numeric
from gridring.data.series.options import InputFile
from gridring.data.series.series import Series, to_series
from gridring.data.series.table import TimeTable
from gridring.markets.catalogue import AUCTIONS
from gridring.planner.inputs import CAPACITY, Curve
from gridring.planner.reserve_inputs import marginal_column, read_input, reserve_columns

_MOST_FEATURES = 8
_LONGEST_S = 30 * 366 * 86_400


def read_series(
    site: AutopilotSite, feed: str, input_file: InputFile, names: tuple[str, ...] = ()
) -> dict[str, Floats]:
    """`names` are the loads or units whose columns a file of powers may have."""
    zone = site.zone
    if feed in (PRICES, "price_forecast"):
        steps = floats(spot_steps(input_file, zone, site.currency or None)).T
        return {PRICE if feed == PRICES else GIVEN.format(PRICE): steps}
    if feed in RESULTS:
        return _results(site, RESULTS[feed], input_file)
    _, table = read_input(input_file, zone)
    if table.anchor != "utc" or not table.step_s:
        raise input_file.error("needs two rows or more, each with its date and time. Add them.")
    if table.times_s[-1] - table.times_s[0] > _LONGEST_S:
        raise input_file.error("spans over 30 years. Correct or remove the stray rows.")
    if feed == FEATURES:
        return _features(input_file, table)
    own = feed.partition("_")[0]
    is_summed = feed in FORECASTS and (
        not names or any(stem(it.name) == own for it in table.columns)
    )
    wanted = dict.fromkeys([own] if is_summed or not names else names, False)
    each = [_steps(table, it) for it in loads_kw(input_file, table, wanted).values()]
    first, end = quarter_of(min(it[0, 0] for it in each)), quarter_of(max(it[1, -1] for it in each))
    sums_kw = reduce(np.add, (by_quarter(it, first, end) for it in each))
    return {(MEASURED | FORECASTS)[feed]: steps_of(first, sums_kw)}


def _results(site: AutopilotSite, auction: str, input_file: InputFile) -> dict[str, Floats]:
    zone, found = site.day_ahead.zone, {}
    reserves = [it for it in site.planned.reserve_products if it.auction == auction]
    for reserve, (name, usual) in zip(
        reserves, reserve_columns(input_file, zone, reserves), strict=True
    ):
        stated = prices.stated_currency(*usual)
        if stated and site.currency and not prices.may_mean(stated, site.currency):
            cure = "Convert them, or correct site.currency."
            raise input_file.error(
                f"its prices are in {stated}, and the site's in {site.currency}. {cure}"
            )
        found[reserve.product] = Curve(usual, CAPACITY, zone).steps
        if AUCTIONS[auction][1].is_paid_as_bid:
            if highest := marginal_column(usual, name):
                found[MARGINAL.format(reserve.product)] = Curve(highest, CAPACITY, zone).steps
            else:
                input_file.note("has no marginal price, so only a bid below its own price wins")
        input_file.notes += (it for it in usual.input_file.notes if it not in input_file.notes)
    return found


def _features(input_file: InputFile, table: TimeTable) -> dict[str, Floats]:
    told = {name: numeric(input_file, table, it) for name, it in input_file.options.columns.items()}
    if input_file.options.column is not None:
        column = numeric(input_file, table, input_file.options.column)
        told[column.name] = column
    columns = told or {it.name: it for it in table.columns if not _is_a_price(it.name)}
    if left_out := [it.name for it in table.columns if not told and it.name not in columns]:
        input_file.note(f"{', '.join(left_out)} is no feature, as a price is not known in advance")
    if not 0 < len(columns) <= _MOST_FEATURES:
        raise input_file.error(
            f"has {len(columns)} columns to learn from. Name 1 to {_MOST_FEATURES}, each with "
            f"{input_file.spell('columns.NAME', 'COLUMN')}."
        )
    return {
        FEATURE.format(name): _steps(table, to_series(input_file, table, it, it.values))
        for name, it in columns.items()
    }


def _is_a_price(name: str) -> bool:
    """A price must not be a feature, as it would then be known before it is published."""
    return bool(prices.currency_in(name) or {"price", "preis"} & set(words(name)))


def _steps(table: TimeTable, series: Series) -> Floats:
    starts_s = np.frombuffer(series.times_s) - table.step_s * table.stamps_end
    apart_s = np.diff(starts_s, append=np.inf)
    lengths_s = np.where(apart_s <= 1.5 * series.step_s, apart_s, series.step_s)
    return np.array([starts_s, starts_s + lengths_s, np.frombuffer(series.values)])
