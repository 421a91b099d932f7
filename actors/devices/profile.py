"""A device's registers as data: the schema of a profile file."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

ReadName = Literal[
    "frequency_hz",
    "power_kw",
    "reactive_kvar",
    "demand_kw",
    "import_kw",
    "voltage_v",
    "voltage2_v",
    "voltage3_v",
    "current_a",
    "current2_a",
    "current3_a",
    "soc_pct",
    "max_charge_kw",
    "max_discharge_kw",
    "fault",
]
WriteName = Literal["setpoint_kw", "setpoint_kvar", "heartbeat", "watchdog_s", "fallback_kw"]
Table = Literal["holding", "input"]
Register = Annotated[int, Meta(ge=0)]


class Point(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    register: Register
    type: Literal["int16", "uint16", "int32", "uint32", "float32", "float64"]
    scale: float = 1.0
    """Our value = the device's x scale. It is negative for a device with the opposite sign."""


class ReadPoint(Point, frozen=True, kw_only=True):
    table: Table = "holding"
    factor_register: Register | None = None
    """Holds a power of ten by which the value is multiplied as well."""


class WritePoint(Point, frozen=True, kw_only=True):
    stored: bool = False
    """The device keeps it in flash, which wears: it is written only when it differs."""


class Profile(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    format: int
    description: str = ""
    first_register: Register = 0
    """What the device's manual calls the holding register at wire address 0: 0, 1 or 40001."""
    first_input_register: Register | None = None
    """The same for input registers, where it differs: 30001, say."""
    word_order: Literal["high-first", "low-first"] = "high-first"
    byte_order: Literal["high-first", "low-first"] = "high-first"
    max_gap: Register = 0
    """How many unlisted registers a read may span. Many devices refuse to give any."""
    max_read: Annotated[int, Meta(ge=1, le=125)] = 125
    read: dict[ReadName, ReadPoint] = {}
    write: dict[WriteName, WritePoint] = {}

    def wire_address(self, register: int, table: Table) -> int:
        if table == "input" and self.first_input_register is not None:
            return register - self.first_input_register
        return register - self.first_register

    @property
    def has_watchdog(self) -> bool:
        return "heartbeat" in self.write or "watchdog_s" in self.write


class Device(Struct, frozen=True):
    """Where a device is, and how to speak to it."""

    host: str
    port: int
    unit_id: int
    timeout_s: float
    profile: Profile
