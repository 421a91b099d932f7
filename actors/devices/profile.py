"""A device's registers as data: the schema of a profile file."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, structs

ReadName = Literal[
    "frequency_hz",
    "power_kw",
    "reactive_kvar",
    "demand_kw",
    "import_kw",
    "metered_kw",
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
Register = Annotated[int, Meta(ge=0, le=1_000_000)]
Transport = Literal["tcp", "rtu"]
Baud = Annotated[int, Meta(ge=300, le=4_000_000)]
Parity = Literal["N", "E", "O"]

SIGNED = ("power_kw", "reactive_kvar", "demand_kw", "import_kw", "metered_kw")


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
    sunspec: bool = False
    """The device tells where its points are, so none is listed."""
    base_register: Annotated[int, Meta(ge=0, le=65_530)] | None = None
    model: int | None = None
    """The one to take AC values from, where it has several."""
    sign: Literal[1, -1] = 1
    """Of all its active and reactive power."""
    transport: Transport = "tcp"
    baud: Baud = 9600
    parity: Parity = "E"
    stop_bits: Literal[1, 2] = 1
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
        """A SunSpec device is taken to have one, until it says that it has not."""
        return self.sunspec or "heartbeat" in self.write or "watchdog_s" in self.write

    def measuring(self, quantity: ReadName) -> "Profile":
        """A meter for any use measures what it is put to: an output, a load or an import."""
        if quantity in self.read:
            return self
        read = {quantity if name == "metered_kw" else name: it for name, it in self.read.items()}
        return structs.replace(self, read=read)


class Device(Struct, frozen=True):
    """Where a device is, and how to speak to it."""

    host: str
    port: int
    """0 for a serial line, whose path is then the host."""
    unit_id: int
    timeout_s: float
    profile: Profile
    measures: ReadName | None = None
    """What a meter's active power stands for. None for a PCS."""
    read_only: bool = False

    @property
    def address(self) -> str:
        return f"{self.host}:{self.port}" if self.port else self.host

    @property
    def is_rtu(self) -> bool:
        return self.profile.transport == "rtu" or not self.port

    @property
    def line(self) -> tuple[str, int | None]:
        """Devices with the same line must share one connection, and so one process."""
        return self.address, None if self.is_rtu else self.unit_id
