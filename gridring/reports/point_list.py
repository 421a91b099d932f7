"""Builds a site's SCADA point list, for the grid operators or aggregators that connect to it."""

from collections.abc import Iterator

from gridring.data.csv_text import csv_text
from gridring.data.history.export import as_text
from gridring.links.points import POINTS, unit_of
from gridring.site.topology.load import Config
from gridring.site.topology.operator_links import OperatorLink, points_of

COLUMNS = (
    *("link", "serves", "protocol", "station", "point", "direction", "address", "type"),
    *("unit", "scale", "deadband", "meaning"),
)


def point_rows(config: Config) -> list[tuple[object, ...]]:
    """Return a table row for each data point that the site exchanges with a SCADA master."""
    return [row for link in config.links.values() for row in _rows(config, link)]


def point_list(config: Config) -> str:
    rows = (
        [as_text(it) if isinstance(it, str) else it for it in row] for row in point_rows(config)
    )
    return csv_text(COLUMNS, rows)


def _rows(config: Config, link: OperatorLink) -> Iterator[tuple[object, ...]]:
    table = link.table
    for name, place in points_of(config.topology, link).items():
        point, listed = POINTS[name], table.listed(name, place.address)
        has_deadband = listed.has_deadband and not (point.is_input or point.is_binary)
        yield (
            *(link.name, link.serves, table.protocol, listed.station, listed.name),
            *("in" if point.is_input else "out", listed.address, listed.kind, unit_of(name)),
            *(place.factor, round(place.deadband, 9) if has_deadband else None, listed.meaning),
        )
