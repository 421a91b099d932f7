"""Exports a plan as `awards.csv`, which a site executes, and `offers.csv`, for PJM's market."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, groupby
from operator import itemgetter

from gridring.data.csv_text import csv_text
from gridring.data.inputs import awards
from gridring.planner.study import Study

OFFER_COLUMNS = (
    *("start", "end", "name", "signal", "mw", "score"),
    *("capability_offer", "performance_offer", "mileage", "lost_opportunity_cost"),
)


def plan_tables(study: Study) -> dict[str, str]:
    site, tables = study.file.site, {}
    if site.reserving("all") if study.plan_inputs.is_bid else site.stores_on_grid:
        tables["awards.csv"] = csv_text(awards.COLUMNS, _awards(study))
    if site.regulating(study.mode) and study.plan_inputs.sells_regulation:
        tables["offers.csv"] = csv_text(OFFER_COLUMNS, _offers(study))
    return tables


def _spans(study: Study) -> list[tuple[str, str]]:
    def shown(utc_s: float) -> str:
        return study.plan_inputs.shown(round(utc_s))

    steps = zip(study.starts_utc_s, study.columns["hours"], strict=True)
    return [(shown(start_s), shown(start_s + 3600 * hours)) for start_s, hours in steps]


def _awards(study: Study) -> Iterator[Sequence[object]]:
    """Yield the rows of `awards.csv`. Energy rows are kept even at 0 kW, to record the price."""
    site, columns, spans = study.file.site, study.columns, _spans(study)
    stems = {"regulation": "regulation"} | {it.product: it.stem for it in site.reserve_products}
    for name in site.stores_on_grid:
        for product, stem in stems.items():
            sales = zip(
                columns.get(f"{name}.{stem}_mw", ()),
                columns.get(f"{name}.{stem}_price", ()),
                strict=True,
            )
            runs = [
                (*it[:2], round(1000 * it[2][0], 3), it[2][1]) for it in _runs(list(sales), spans)
            ]
            sold = [
                (a, b, name, product, _plain(kw), _plain(price)) for a, b, kw, price in runs if kw
            ]
            yield from sold
            # A 0 kW row withdraws an earlier award.
            if not sold and any(price for *_, price in runs):
                yield spans[0][0], spans[-1][1], name, product, 0, ""
        # A fleet that bids its plan trades no energy of its own.
        for step, power_mw in enumerate(
            () if study.plan_inputs.is_bid else columns[f"{name}.power_mw"]
        ):
            price = columns["buy_price" if power_mw < 0 else "sell_price"][step]
            yield *spans[step], name, "energy", _plain(round(1000 * power_mw, 3)), _plain(price)


def _runs(
    sales: Sequence[tuple[float, float]], spans: Sequence[tuple[str, str]]
) -> Iterator[tuple[str, str, tuple[float, float]]]:
    """Merge adjacent time steps with the same (MW, price), and yield (start, end, (MW, price))."""
    breaks = accumulate(at > 0 and spans[at - 1][1] != spans[at][0] for at in range(len(sales)))
    for (sale, _), group in groupby(enumerate(zip(sales, breaks, strict=True)), itemgetter(1)):
        steps = [step for step, _ in group]
        yield spans[steps[0]][0], spans[steps[-1]][1], sale


def _offers(study: Study) -> Iterator[Sequence[object]]:
    """Yield the rows of `offers.csv`, each priced at its cost: wear plus lost energy revenue."""
    site, columns = study.file.site, study.columns
    for step, span in enumerate(_spans(study)):
        for name, terms in site.regulating(study.mode).items():
            offer_mw, store = columns[f"{name}.regulation_mw"][step], site.stores.get(name)
            offered_mwh = offer_mw * columns["hours"][step]
            lost = columns[f"{name}.lost_opportunity"][step] / offered_mwh if offered_mwh else 0.0
            wear = (
                store.wear_per_mwh * store.regulation.wear_mwh_per_mwh
                if store and store.regulation
                else 0.0
            )
            figures = offer_mw, max(terms.score, 0.01), wear, 0.0, terms.mileage_ratio, lost
            yield *span, name, "RegD" if store else "RegA", *map(_plain, figures)


def _plain(value: float) -> str:
    return f"{value + 0.0:z.6f}".rstrip("0").rstrip(".")
