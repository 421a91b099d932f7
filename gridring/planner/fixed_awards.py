"""Market awards that are already won, which the plan must deliver rather than optimise."""

from collections import defaultdict
from datetime import tzinfo

from gridring.core.awards import Awards, ProductName, Sale
from gridring.core.errors import suggest
from gridring.data.inputs.awards import AwardRow, read_awards
from gridring.data.inputs.seller_awards import book_of
from gridring.data.series.options import InputFile, quoted
from gridring.planner.horizon import Horizon
from gridring.planner.schema import PlannerSite


class FixedAwards:
    def __init__(self, input_file: InputFile, zone: tzinfo, site: PlannerSite) -> None:
        self.input_file = input_file
        rows, able = read_awards(input_file, zone), _products(site)
        own: dict[tuple[str, ProductName], list[AwardRow]] = defaultdict(list)
        for row in rows:
            name = row.unit or (next(iter(able)) if len(able) == 1 else "")
            if name not in able:
                cure = suggest(name, able)
                raise input_file.error(f"{quoted(name)} is not a unit that sells. {cure}", row.line)
            if row.product not in able[name]:
                cure = f"Choose from: {', '.join(able[name])}."
                raise input_file.error(
                    f"{name} sells no {row.product} in this site. {cure}", row.line
                )
            own[name, row.product].append(row)
        span_s = min(it.start_utc_s for it in rows), max(it.end_utc_s for it in rows)
        self.books = {key: Awards(book_of(input_file, its, span_s)) for key, its in own.items()}

    def apply_to(self, horizon: Horizon) -> None:
        edges_s = horizon.edges_utc_s
        for (name, product), awards in self.books.items():
            sales: list[Sale | None] = []
            for step, from_s in enumerate(edges_s[:-1]):
                if awards.until_s(from_s) < edges_s[step + 1]:
                    raise self.input_file.error(
                        f"the {product} of {name} changes within the step from "
                        f"{horizon.when([step])}. Give a shorter --step."
                    )
                period = awards.at(from_s)
                sales.append(period.sold.get(product, Sale()) if period else None)
            if any(sale is not None for sale in sales):
                horizon.awarded[name, product] = sales


def _products(site: PlannerSite) -> dict[str, list[ProductName]]:
    able: dict[str, list[ProductName]] = {name: ["energy"] for name in site.stores_on_grid}
    for name in site.regulating("all"):
        able.setdefault(name, []).append("regulation")
    for name, terms in site.reserving("all").items():
        able[name] += (it.product for it in terms.products)
    return able
