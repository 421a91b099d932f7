"""The list of a site's points, to hand to the operator at the other end of each link."""

from collections.abc import Iterator

from gridring.data.csv_text import csv_text
from gridring.data.history.export import as_text
from gridring.links.point_addresses import kind_of
from gridring.links.points import POINTS, unit_of
from gridring.links.settings import Dnp3, Iec104, Mqtt
from gridring.site.topology.load import Config
from gridring.site.topology.operator_links import OperatorLink, points_of

COLUMNS = (
    *("link", "serves", "protocol", "station", "point", "direction", "address", "type"),
    *("unit", "scale", "deadband", "meaning"),
)
_MQTT_FIELDS = {
    "signal": "value",
    "order_kw": "power_kw",
    "order_delay_s": "start_utc_s",
    "order_length_s": "end_utc_s",
    "order": "cancel",
}
_MQTT_MEANINGS = {
    "order_kw": "the power of an order",
    "order_delay_s": "its start, in Unix seconds",
    "order_length_s": "its end, in Unix seconds",
    "order": "true cancels all orders",
    "release": "true ends the setpoint at once",
}


def point_rows(config: Config) -> list[tuple[object, ...]]:
    """A number on the wire times its scale is the value, in its unit."""
    return [row for link in config.links.values() for row in _rows(config, link)]


def point_list(config: Config) -> str:
    rows = (
        [as_text(it) if isinstance(it, str) else it for it in row] for row in point_rows(config)
    )
    return csv_text(COLUMNS, rows)


def _rows(config: Config, link: OperatorLink) -> Iterator[tuple[object, ...]]:
    table = link.table
    for name, place in points_of(config.topology, link).items():
        point, called, meaning = POINTS[name], name, POINTS[name].meaning
        deadband = None if point.is_input or point.is_binary else round(place.deadband, 9)
        station: object
        address: object = place.address
        match table:
            case Iec104():
                station, kind = table.common_address, kind_of(table, name)
            case Dnp3():
                station, kind = table.outstation, kind_of(table, name)
            case Mqtt():
                topic = "signal" if name == "signal" else "order" if point.is_input else "telemetry"
                station, address, deadband = table.client_id, f"{table.topic}/{topic}", None
                called, meaning = _MQTT_FIELDS.get(name, name), _MQTT_MEANINGS.get(name, meaning)
                kind = "true or false" if point.is_binary else "number"
        yield (
            *(link.name, link.serves, table.protocol, station, called),
            *("in" if point.is_input else "out", address, kind),
            *(unit_of(name), place.factor, deadband, meaning),
        )
