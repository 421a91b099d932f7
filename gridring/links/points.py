"""The named points of a link, as `docs/links.md` lists them. A protocol is only their encoding."""

from enum import IntEnum
from typing import Literal, NamedTuple

from gridring.core.messages.unit import Authority
from gridring.core.order_status import OrderStatus

FRESH_S = 5.0
"""A value that is older goes out flagged invalid."""
MODBUS = "the Modbus map"
"""Its name, beside those of the other links."""

QUANTITIES = (
    *("frequency_hz", "voltage_v", "voltage2_v", "voltage3_v"),
    *("current_a", "current2_a", "current3_a", "power_kw", "reactive_kvar"),
)
"""Those of the meter."""
STATES = {authority: number for number, authority in enumerate(Authority, 1)}
ORDER_STATUSES = {order_status: number for number, order_status in enumerate(OrderStatus)}


class CommandResult(IntEnum):
    """Of a command."""

    NOTHING_YET = 0
    PENDING = 1
    TAKEN = 2
    NOT_WHOLE = 3
    OUT_OF_RANGE = 4
    BAD_TIMES = 5
    ALREADY_OVER = 6
    TOO_FAR_AHEAD = 7
    NO_ANSWER = 8
    ANOTHER_LINK_COMMANDS = 9
    NOT_ALLOWED = 10
    STALE = 11
    NOT_UNDERSTOOD = 12
    PARTLY_TAKEN = 13
    TOO_MANY = 14

    @property
    def words(self) -> str:
        return self.name.lower().replace("_", " ")


Need = Literal["", "storage", "grid", "signal", "commands", "caps"]


_RESULTS = ", ".join(f"{it} {it.words}" for it in CommandResult)


class LinkPoint(NamedTuple):
    meaning: str
    needs: Need = ""
    """What a link must serve, or be allowed, to have it."""
    is_input: bool = False
    is_binary: bool = False


def _input(meaning: str, needs: Need, is_binary: bool = False) -> LinkPoint:
    return LinkPoint(meaning, needs, True, is_binary)


# A point's place here gives its default address, so new ones go at the end of their table.
OUTPUTS = {
    "frequency_hz": LinkPoint("frequency"),
    "power_kw": LinkPoint("active power, positive into the grid"),
    "soc_pct": LinkPoint("state of charge", "storage"),
    "reactive_kvar": LinkPoint("reactive power"),
    "voltage_v": LinkPoint("voltage of phase 1"),
    "voltage2_v": LinkPoint("voltage of phase 2"),
    "voltage3_v": LinkPoint("voltage of phase 3"),
    "current_a": LinkPoint("current of phase 1"),
    "current2_a": LinkPoint("current of phase 2"),
    "current3_a": LinkPoint("current of phase 3"),
    "import_kw": LinkPoint("power at the grid connection, positive from the grid", "grid"),
    "stored_kwh": LinkPoint("stored energy", "storage"),
    "discharge_kwh": LinkPoint("energy that it can still give", "storage"),
    "charge_kwh": LinkPoint("energy that it can still take", "storage"),
    "max_discharge_kw": LinkPoint("power that it can give"),
    "max_charge_kw": LinkPoint("power that it can take"),
    "base_kw": LinkPoint("base point"),
    "reserve_up_kw": LinkPoint("reserve that it holds, upwards"),
    "reserve_down_kw": LinkPoint("reserve that it holds, downwards"),
    "state": LinkPoint(f"what rules it: {', '.join(f'{n} {it}' for it, n in STATES.items())}"),
    "result": LinkPoint(f"of the last command: {_RESULTS}"),
    "order_state": LinkPoint(
        f"of the setpoint or order: {', '.join(f'{n} {it}' for it, n in ORDER_STATUSES.items())}"
    ),
    "signal_mirror": LinkPoint("the signal that holds; invalid with none", "signal"),
    "setpoint_mirror_kw": LinkPoint("the setpoint that holds; invalid with none"),
    "order_mirror_kw": LinkPoint("the order that is in force; invalid with none"),
    "cap_mirror_kw": LinkPoint("the lower of this link's two caps, or the rating", "caps"),
    "export_cap_mirror_kw": LinkPoint("this link's cap on export, or the rating", "caps"),
    "import_cap_mirror_kw": LinkPoint("this link's cap on import, or the rating", "caps"),
    "ready": LinkPoint("it can deliver", is_binary=True),
    "capped": LinkPoint("a cap stands", is_binary=True),
}
INPUTS = {
    "setpoint_kw": _input("a setpoint, which lapses unless it is renewed", "commands"),
    "cap_kw": _input("a cap both ways; the rating or more lifts it", "caps"),
    "export_cap_kw": _input("a cap on export alone", "caps"),
    "import_cap_kw": _input("a cap on import alone", "caps"),
    "signal": _input("the regulation signal, from -1 to 1", "signal"),
    "order_kw": _input("the power of the next order", "commands"),
    "order_delay_s": _input("from the giving of the next order to its start", "commands"),
    "order_length_s": _input("how long the next order lasts", "commands"),
    "order": _input("on gives the order; off cancels all", "commands", is_binary=True),
    "release": _input("on ends the setpoint at once", "commands", is_binary=True),
}
POINTS = OUTPUTS | INPUTS
MIRRORS = {
    "setpoint_kw": "setpoint_mirror_kw",
    "signal": "signal_mirror",
    "cap_kw": "cap_mirror_kw",
    "export_cap_kw": "export_cap_mirror_kw",
    "import_cap_kw": "import_cap_mirror_kw",
}
"""The output that tells what holds now of each of these inputs."""

_UNITS = {"hz": "Hz", "kw": "kW", "kvar": "kvar", "kwh": "kWh", "v": "V", "a": "A", "s": "s"}


def unit_of(name: str) -> str:
    """A name ends in its unit."""
    return (_UNITS | {"pct": "%"}).get(name.rpartition("_")[2], "")
