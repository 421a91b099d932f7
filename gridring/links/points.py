"""The data points that every operator link protocol carries, as `docs/links.md` lists them."""

from enum import IntEnum
from typing import Literal, NamedTuple

from gridring.core.messages.unit import Authority
from gridring.core.order_status import OrderStatus
from gridring.core.reactive import MODES

FRESH_S = 5.0
"""The age beyond which a value is sent flagged invalid."""
MODBUS = "the Modbus map"

QUANTITIES = (
    *("frequency_hz", "voltage_v", "voltage2_v", "voltage3_v"),
    *("current_a", "current2_a", "current3_a", "power_kw", "reactive_kvar"),
)
STATES = {authority: number for number, authority in enumerate(Authority, 1)}
ORDER_STATUSES = {order_status: number for number, order_status in enumerate(OrderStatus)}


class CommandResult(IntEnum):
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


Need = Literal["", "storage", "grid", "signal", "commands", "caps", "reactive"]


_RESULTS = ", ".join(f"{it} {it.words}" for it in CommandResult)
_MODES = ", ".join(f"{number} {mode}" for number, mode in enumerate(MODES) if number)
_SIGNED = "negative if reactive power flows against active power"


class LinkPoint(NamedTuple):
    meaning: str
    needs: Need = ""
    """The equipment or permission that an operator link needs in order to carry this data point."""
    is_input: bool = False
    is_binary: bool = False


def _input(meaning: str, needs: Need, is_binary: bool = False) -> LinkPoint:
    return LinkPoint(meaning, needs, True, is_binary)


# A point's position gives its default address, so add new points at the end of their table.
OUTPUTS = {
    "frequency_hz": LinkPoint("frequency"),
    "power_kw": LinkPoint("active power of the units, with no load; positive is output"),
    "soc_pct": LinkPoint("state of charge", "storage"),
    "reactive_kvar": LinkPoint("reactive power, positive into the grid"),
    "voltage_v": LinkPoint("voltage of phase 1"),
    "voltage2_v": LinkPoint("voltage of phase 2"),
    "voltage3_v": LinkPoint("voltage of phase 3"),
    "current_a": LinkPoint("current of phase 1"),
    "current2_a": LinkPoint("current of phase 2"),
    "current3_a": LinkPoint("current of phase 3"),
    "import_kw": LinkPoint("power at the grid connection, positive from the grid", "grid"),
    "stored_kwh": LinkPoint("stored energy", "storage"),
    "discharge_kwh": LinkPoint("energy available to discharge", "storage"),
    "charge_kwh": LinkPoint("room left to charge", "storage"),
    "max_discharge_kw": LinkPoint("available discharge power"),
    "max_charge_kw": LinkPoint("available charge power"),
    "base_kw": LinkPoint("base point"),
    "reserve_up_kw": LinkPoint("upward reserve held"),
    "reserve_down_kw": LinkPoint("downward reserve held"),
    "state": LinkPoint(f"what controls it: {', '.join(f'{n} {it}' for it, n in STATES.items())}"),
    "result": LinkPoint(f"result of the last command: {_RESULTS}"),
    "order_state": LinkPoint(
        f"setpoint or order status: {', '.join(f'{n} {it}' for it, n in ORDER_STATUSES.items())}"
    ),
    "signal_mirror": LinkPoint("the signal in force; invalid if none", "signal"),
    "setpoint_mirror_kw": LinkPoint("the setpoint in force; invalid if none"),
    "order_mirror_kw": LinkPoint("the order in force; invalid if none"),
    "cap_mirror_kw": LinkPoint("the lower of this link's two caps, or the rating", "caps"),
    "export_cap_mirror_kw": LinkPoint("this link's cap on export, or the rating", "caps"),
    "import_cap_mirror_kw": LinkPoint("this link's cap on import, or the rating", "caps"),
    "ready": LinkPoint("the unit can deliver", is_binary=True),
    "capped": LinkPoint("a cap is in force", is_binary=True),
    "available_kw": LinkPoint("the power that could be given with no cap"),
    "cap_mirror_pct": LinkPoint("this link's cap on export, in per cent of the rating", "caps"),
    "grid_power_factor": LinkPoint(f"power factor at the grid connection, {_SIGNED}", "grid"),
    "reactive_mode_mirror": LinkPoint(f"the reactive mode in force: 0 off, {_MODES}", "reactive"),
    "setpoint_mirror_kvar": LinkPoint("the setpoint of the mode setpoint", "reactive"),
    "power_factor_mirror": LinkPoint("the power factor of the mode power-factor", "reactive"),
    "target_kvar": LinkPoint("the reactive power that is due; invalid if none", "reactive"),
}
INPUTS = {
    "setpoint_kw": _input("a setpoint, which lapses unless it is renewed", "commands"),
    "cap_kw": _input("a cap both ways; the rating or more lifts it", "caps"),
    "export_cap_kw": _input("a cap on export alone", "caps"),
    "import_cap_kw": _input("a cap on import alone", "caps"),
    "signal": _input("the regulation signal, from -1 to 1", "signal"),
    "order_kw": _input("the power of the next order", "commands"),
    "order_delay_s": _input("the delay before the next order starts", "commands"),
    "order_length_s": _input("how long the next order lasts", "commands"),
    "order": _input("on gives the order; off cancels all", "commands", is_binary=True),
    "release": _input("on ends the setpoint at once", "commands", is_binary=True),
    "cap_pct": _input(
        "a cap on export, in per cent of all its units' rating; 100 lifts it", "caps"
    ),
    "reactive_mode": _input(f"the reactive mode: 0 the site's own, {_MODES}", "reactive"),
    "setpoint_kvar": _input("reactive power into the grid; selects the mode setpoint", "reactive"),
    "power_factor": _input(f"power factor from 0.8 to 1, {_SIGNED}; selects its mode", "reactive"),
}
POINTS = OUTPUTS | INPUTS
MIRRORS = {
    "setpoint_kw": "setpoint_mirror_kw",
    "signal": "signal_mirror",
    "cap_kw": "cap_mirror_kw",
    "export_cap_kw": "export_cap_mirror_kw",
    "import_cap_kw": "import_cap_mirror_kw",
    "cap_pct": "cap_mirror_pct",
    "reactive_mode": "reactive_mode_mirror",
    "setpoint_kvar": "setpoint_mirror_kvar",
    "power_factor": "power_factor_mirror",
}
"""For each writable data point, the read-only one that reports the value now in force."""

_UNITS = {"hz": "Hz", "kw": "kW", "kvar": "kvar", "kwh": "kWh", "v": "V", "a": "A", "s": "s"}


def unit_of(name: str) -> str:
    return (_UNITS | {"pct": "%"}).get(name.rpartition("_")[2], "")
