"""The schema of a device profile: a TOML file that maps Modbus registers to named data points."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Literal, TypeVar

from msgspec import Meta, Struct, structs

ReadName = Literal[
    "frequency_hz",
    "power_kw",
    "reactive_kvar",
    "demand_kw",
    "import_kw",
    "metered_kw",
    "load_kw",
    "voltage_v",
    "voltage2_v",
    "voltage3_v",
    "current_a",
    "current2_a",
    "current3_a",
    "soc_pct",
    "level_pct",
    "max_charge_kw",
    "max_discharge_kw",
    "fault",
    "charge_kw",
    "discharge_kw",
    "rating_kw",
    "max_charge_a",
    "max_discharge_a",
    "dc_voltage_v",
    "min_dc_v",
    "max_dc_v",
    "running",
    "warning",
    "local",
    "charging",
    "breaker_open",
]
WriteName = Literal[
    "setpoint_kw",
    "setpoint_kvar",
    "heartbeat",
    "watchdog_s",
    "fallback_kw",
    "setpoint_pct",
    "size_kw",
    "direction",
    "charge_kw",
    "discharge_kw",
    "soc_pct",
    "max_charge_kw",
    "max_discharge_kw",
    "max_charge_a",
    "max_discharge_a",
    "min_dc_v",
    "max_dc_v",
]
Table = Literal["holding", "input", "coil", "discrete"]
Type = Literal["int16", "uint16", "int32", "uint32", "float32", "float64"]
Register = Annotated[int, Meta(ge=0, le=1_000_000)]
Transport = Literal["tcp", "rtu"]
Baud = Annotated[int, Meta(ge=300, le=4_000_000)]
Parity = Literal["N", "E", "O"]
UnitId = Annotated[int, Meta(ge=0, le=255)]
WatchdogTime = Annotated[float, Meta(ge=0.1, le=3600)]
Role = Literal["storage", "inverter", "bms", "source", "capped", "sink"]
Course = Literal["start", "stop", "reset"]

_Code = Annotated[int, Meta(ge=-0x8000_0000, le=0xFFFF_FFFF)]
_Model = Annotated[int, Meta(ge=1, le=65_534)]
_Number = Annotated[
    str,
    Meta(
        pattern=r"^(0|[1-9][0-9]{0,9}|0x[0-9A-Fa-f]{1,8})\Z",
        description="a whole number, such as 7 or 0x0100",
    ),
]
_Words = Annotated[str, Meta(min_length=1, max_length=200)]
_StateName = Annotated[
    str, Meta(pattern=r"^[a-z][a-z0-9_]{0,39}\Z", description='a name such as "standby"')
]

CURRENTS = ("current_a", "current2_a", "current3_a")
SIGNED = ("power_kw", "reactive_kvar", "demand_kw", "import_kw", "metered_kw")
STATES = ("fault", "running", "warning", "local", "charging", "breaker_open")
SETPOINTS = ("setpoint_kw", "setpoint_pct", "size_kw", "direction", "charge_kw", "discharge_kw")
"""The data points that can carry the active power setpoint. A profile uses one or two of them."""
PASSED_ON = (
    *("soc_pct", "max_charge_kw", "max_discharge_kw"),
    *("max_charge_a", "max_discharge_a", "min_dc_v", "max_dc_v"),
)
"""The BMS values that can be forwarded to a PCS."""
SEQUENCES: tuple[Course, ...] = ("start", "stop", "reset")


class _Place(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    model: _Model | None = None
    """If set, this entry's register numbers are offsets from the start of this SunSpec model."""


class ProfilePoint(_Place, frozen=True, kw_only=True):
    register: Register | Annotated[tuple[Register, ...], Meta(min_length=1)]
    """The value's register. With several, reads are summed and writes are split equally."""
    type: Type
    scale: float = 1.0
    """The multiplier from the raw register value to Gridring's units. It may be negative."""
    factor_register: Register | None = None
    """The register that holds a power of ten by which the value is also multiplied."""
    optional: bool = False
    """Whether a device that lacks this data point can still be used."""

    @property
    def registers(self) -> tuple[int, ...]:
        return (self.register,) if isinstance(self.register, int) else self.register


class ReadPoint(ProfilePoint, frozen=True, kw_only=True):
    table: Table = "holding"
    invalid: tuple[_Code, ...] = ()
    mask: _Code | None = None
    values: tuple[_Code, ...] | dict[_Number, _Words] = ()
    bits: dict[_Number, _Words] = {}
    """The manufacturer's name for each bit number. The status is true if any of these is set."""

    @property
    def is_coded(self) -> bool:
        return bool(self.mask is not None or self.values or self.bits)

    @property
    def codes(self) -> dict[int, str]:
        """The status codes in `values`, each with the manufacturer's name for it, or ""."""
        if isinstance(self.values, tuple):
            return dict.fromkeys(self.values, "")
        return {int(code, 0): words for code, words in self.values.items()}

    def meaning(self, raw: int) -> str | None:
        """Return the name (perhaps "") of status code `raw`, or None if the status is false."""
        if self.bits:
            found = [words for bit, words in self.bits.items() if raw >> int(bit, 0) & 1]
            return ", ".join(found) if found else None
        raw = raw if self.mask is None else raw & self.mask
        if self.values:
            return self.codes.get(raw)
        return "" if raw else None


class AlarmBlock(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A range of holding registers in which each group of `bits_each` bits is one alarm's level."""

    register: Register
    count: Annotated[int, Meta(ge=1, le=125)]
    bits_each: Literal[1, 2, 4, 8, 16]
    faults: Annotated[dict[_Number, _Words], Meta(min_length=1)]
    """The alarm levels that count as faults, each with the maker's name for it."""


class WritePoint(ProfilePoint, frozen=True, kw_only=True):
    stored: bool = False
    """Whether the device stores this value in flash, so that it is written only when it differs."""
    read_back: bool = True
    most: Annotated[float, Meta(gt=0)] | None = None
    """The largest value that the device accepts, for a value that is forwarded from the BMS."""
    charge: _Code | None = None
    discharge: _Code | None = None
    idle: _Code | None = None
    """`charge`, `discharge` and `idle` are the codes to write to the `direction` register."""


class Write(_Place, frozen=True, kw_only=True):
    """A write of one fixed value, or of several to consecutive registers in one request."""

    register: Register
    value: float | Annotated[tuple[float, ...], Meta(min_length=1)]
    type: Type = "uint16"
    table: Literal["holding", "coil"] = "holding"

    @property
    def values(self) -> tuple[float, ...]:
        return self.value if isinstance(self.value, tuple) else (self.value,)


class Constant(Write, frozen=True, kw_only=True):
    when: Literal["once", "always"] = "once"
    """When to write: "once" means only if the device differs, and "always" with each setpoint."""
    read_back: bool = True
    optional: bool = False
    """Whether setpoints work without this constant, so that a refusal only raises an alarm."""


class ProfileStep(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A step of a start, stop or reset sequence: some writes, and then a wait."""

    write: tuple[Write, ...] = ()
    until: Annotated[str, Meta(max_length=50)] | None = None
    """The state to wait for, such as "running" or "not running"."""
    within_s: Annotated[float, Meta(ge=0.1, le=3600)] = 30.0
    wait_s: Annotated[float, Meta(ge=0, le=3600)] = 0.0
    """The minimum duration of the step."""

    @property
    def awaited(self) -> tuple[str, bool] | None:
        """The name of the state in `until`, and whether to wait for it to be true or false."""
        if self.until is None:
            return None
        return self.until.removeprefix("not "), not self.until.startswith("not ")


_Placed = TypeVar("_Placed", bound=ProfilePoint | Write)
_Name = TypeVar("_Name", bound=str)


class Profile(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    format: int
    description: str = ""
    sunspec: bool = False
    """Whether to discover data points by SunSpec. Those that the profile lists take priority."""
    base_register: Annotated[int, Meta(ge=0, le=65_530)] | None = None
    model: int | None = None
    """The SunSpec model to read AC values from, if the device has several."""
    control_model: Literal[704, 124, 123] | None = None
    """The SunSpec model to write setpoints to."""
    sign: Literal[1, -1] = 1
    """The sign of the device's active and reactive power: -1 if it is opposite to Gridring's."""
    transport: Transport = "tcp"
    baud: Baud = 9600
    parity: Parity = "E"
    stop_bits: Literal[1, 2] = 1
    unit_id: UnitId | None = None
    """The Modbus unit id to use if the topology gives none."""
    write_function: Literal[6, 16] = 16
    connect_wait_s: Annotated[float, Meta(ge=0, le=30)] = 0.0
    request_gap_s: Annotated[float, Meta(ge=0, le=5)] = 0.0
    one_connection: bool = False
    """Whether all unit ids at the device's address must share one connection."""
    first_register: Register = 0
    """The number that the manual gives the holding register at wire address 0, such as 40001."""
    first_input_register: Register | None = None
    """Like `first_register`, for input registers if they are numbered differently (say 30001)."""
    word_order: Literal["high-first", "low-first"] = "high-first"
    byte_order: Literal["high-first", "low-first"] = "high-first"
    max_gap: Register = 0
    """How many unlisted registers a read may include in order to join two register ranges."""
    max_read: Annotated[int, Meta(ge=1, le=125)] = 125
    invalid_top: Annotated[int, Meta(ge=0, le=100)] = 0
    """How many of the highest codes of each integer type mean "not available"."""
    rating_kw: Annotated[float, Meta(ge=0.001, le=1e9)] | None = None
    """The power that 100 % of `setpoint_pct` stands for, if the device reports no rating."""
    up_to_kw: Annotated[float, Meta(ge=0.001, le=1e9)] | None = None
    """The largest unit rating that the profile may be used for."""
    reset_keeps_loads: bool = False
    """Whether loads stay powered while the device resets, so a site-wide reset may include it."""
    watchdog_s: WatchdogTime | None = None
    """How long the device keeps a setpoint that is not renewed (its watchdog timeout)."""
    tries: Annotated[int, Meta(ge=1, le=10)] = 3
    auto_reset_s: Annotated[float, Meta(ge=0, le=86_400)] | None = None
    """How long a fault must last before it is reset automatically."""
    read: dict[ReadName, ReadPoint] = {}
    states: dict[_StateName, ReadPoint] = {}
    """Extra named device states that the start, stop and reset steps can wait for."""
    alarms: tuple[AlarmBlock, ...] = ()
    force: dict[ReadName, float] = {}
    """Fixed values that override the device's readings, by data point name."""
    write: dict[WriteName, WritePoint] = {}
    constants: dict[_StateName, Constant] = {}
    start: tuple[ProfileStep, ...] = ()
    stop: tuple[ProfileStep, ...] = ()
    reset: tuple[ProfileStep, ...] = ()

    def wire_address(self, register: int, table: Table) -> int:
        if table in ("coil", "discrete"):
            return register
        if table == "input" and self.first_input_register is not None:
            return register - self.first_input_register
        return register - self.first_register

    @property
    def has_watchdog(self) -> bool:
        """Whether the device drops a setpoint that is not renewed, as most SunSpec models do."""
        is_standard = self.sunspec and not self.lists_setpoint and self.control_model != 123
        is_listed = "heartbeat" in self.write or "watchdog_s" in self.write
        return is_standard or is_listed or self.watchdog_s is not None

    @property
    def lists_setpoint(self) -> bool:
        return any(name in self.write for name in SETPOINTS)

    @property
    def takes_reactive(self) -> bool:
        """Whether the device takes a reactive setpoint, as listed or in SunSpec's model 704."""
        is_standard = self.sunspec and not self.lists_setpoint and self.control_model in (None, 704)
        return is_standard or "setpoint_kvar" in self.write

    @property
    def is_switched(self) -> bool:
        """Whether the device can only be started and stopped, and takes no setpoint."""
        return bool(self.start and self.stop) and not (self.sunspec or self.lists_setpoint)

    @property
    def steps(self) -> list[tuple[Course, ProfileStep]]:
        """All start, stop and reset steps. A step's number is its index in this list."""
        return [(course, step) for course in SEQUENCES for step in getattr(self, course)]

    @property
    def read_points(self) -> dict[str, ReadPoint]:
        return {**self.states, **{str(name): point for name, point in self.read.items()}}

    @property
    def models(self) -> list[int]:
        """The SunSpec models that any of the profile's registers are relative to."""
        return sorted({place.model for _, place in self.places() if place.model})

    def places(self) -> Iterator[tuple[str, ProfilePoint | Write]]:
        """Yield each entry that names a register, with its TOML key, such as "read.power_kw"."""
        for section in ("read", "states", "write", "constants"):
            yield from ((f"{section}.{name}", it) for name, it in getattr(self, section).items())
        for course in SEQUENCES:
            for at, step in enumerate(getattr(self, course)):
                yield from ((f"{course}[{at}].write[{n}]", it) for n, it in enumerate(step.write))

    def gives(self, point: str) -> bool:
        """Whether the profile provides the data point `point`, directly or by derivation."""
        sources = {
            "power_kw": "discharge_kw",
            "max_charge_kw": "max_charge_a",
            "max_discharge_kw": "max_discharge_a",
        }
        return point in self.read or point in self.force or sources.get(point) in self.read

    def measuring(self, quantity: ReadName) -> "Profile":
        """Return the profile with a general-purpose meter's `metered_kw` renamed to `quantity`."""
        if quantity in self.read:
            return self
        read = {quantity if name == "metered_kw" else name: it for name, it in self.read.items()}
        return structs.replace(self, read=read)

    def placed(self, addresses: Mapping[int, int]) -> "Profile":
        """Return the profile with offsets into SunSpec models converted to register numbers.

        `addresses` gives each model's start. Entries for a missing model are dropped, except in
        start, stop and reset steps, which then fail with an error that names the model.
        """

        def place(it: _Placed) -> _Placed:
            if it.model not in addresses:
                return it
            assert it.model
            shift = addresses[it.model] + self.first_register
            if isinstance(it, Write):
                return structs.replace(it, model=None, register=it.register + shift)
            assert isinstance(it, ProfilePoint)
            return structs.replace(
                it,
                model=None,
                register=tuple(register + shift for register in it.registers),
                factor_register=None if it.factor_register is None else it.factor_register + shift,
            )

        def table(points: Mapping[_Name, _Placed]) -> dict[_Name, _Placed]:
            return {name: it for name, point in points.items() if not (it := place(point)).model}

        def course(steps: tuple[ProfileStep, ...]) -> tuple[ProfileStep, ...]:
            return tuple(structs.replace(it, write=tuple(map(place, it.write))) for it in steps)

        return structs.replace(
            self,
            read=table(self.read),
            states=table(self.states),
            write=table(self.write),
            constants=table(self.constants),
            **{name: course(getattr(self, name)) for name in SEQUENCES},
        )


class Device(Struct, frozen=True):
    """A Modbus device's address, profile and role."""

    host: str
    port: int
    """The TCP port, or 0 for a serial line. `host` is then the serial port's path."""
    unit_id: int
    timeout_s: float
    profile: Profile
    measures: ReadName | None = None
    """The name to report a meter's active power under, such as "import_kw". None if not a meter."""
    read_only: bool = False
    role: Role = "storage"
    """What the device is, unless it is a meter. "storage" reports its own SoC, and an "inverter"
    relies on a "bms" for it. A "source" has no SoC and only outputs power. "capped" is a source
    whose setpoint is an upper limit. A "sink" only consumes power."""

    @property
    def address(self) -> str:
        return f"{self.host}:{self.port}" if self.port else self.host

    @property
    def is_rtu(self) -> bool:
        return self.profile.transport == "rtu" or not self.port

    @property
    def line(self) -> tuple[str, int | None]:
        """The key of the device's Modbus connection. Its devices must all run in one process."""
        return self.address, None if self.is_rtu or self.profile.one_connection else self.unit_id
