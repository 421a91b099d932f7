"""Reads the spot prices of a site's tariff, from the input `prices` or an operator's file."""

from gridring.core.awards import Book, overlaid
from gridring.core.tariff import spot_book
from gridring.data.series.options import InputFile, input_file_of
from gridring.site.plan_input import PlanInput
from gridring.site.topology.load import Config


def read_prices(config: Config, input_file: InputFile) -> Book:
    from gridring.data.inputs.spot_prices import spot_steps  # Imported late, to save a node memory.

    topology = config.topology
    if not topology.uses_spot:
        cure = "Write buy_per_kwh = { spot = true, plus = FEES } in grid."
        raise input_file.error(f"the topology's tariff has no use for spot prices. {cure}")
    steps = spot_steps(input_file, config.stated_zone, topology.site.currency)
    return spot_book(steps, input_file.path.stat().st_mtime)


def own_prices(config: Config) -> tuple[InputFile | None, Book]:
    if not (options := config.inputs.get("prices")):
        return None, ()
    input_file = input_file_of("prices", options)
    return input_file, read_prices(config, input_file)


def grid_book(config: Config, plan: PlanInput | None) -> Book:
    """Return the spot prices and planned peaks that the topology's own files give."""
    return overlaid(own_prices(config)[1], plan.peaks if plan else ())
