"""A device's registers as data: the schema of a profile file."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Literal, NamedTuple, TypeVar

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
"""The points that are true or false."""
SETPOINTS = ("setpoint_kw", "setpoint_pct", "size_kw", "direction", "charge_kw", "discharge_kw")
"""The points of which one or two carry the active power that is asked for."""
PASSED_ON = (
    *("soc_pct", "max_charge_kw", "max_discharge_kw"),
    *("max_charge_a", "max_discharge_a", "min_dc_v", "max_dc_v"),
)
"""What a PCS may be told of its BMS."""
SEQUENCES: tuple[Course, ...] = ("start", "stop", "reset")


_FLOAT32_MAX = 3.4e38


class _Type(NamedTuple):
    code: str
    width: int
    lowest: float
    highest: float
    missing: float
    """The "not available" code. It lies outside the range, like the infinities."""


TYPES = {
    "int16": _Type("h", 1, -0x7FFF, 0x7FFF, -0x8000),
    "uint16": _Type("H", 1, 0, 0xFFFE, 0xFFFF),
    "int32": _Type("i", 2, -0x7FFFFFFF, 0x7FFFFFFF, -0x80000000),
    "uint32": _Type("I", 2, 0, 0xFFFFFFFE, 0xFFFFFFFF),
    "float32": _Type("f", 2, -_FLOAT32_MAX, _FLOAT32_MAX, math.nan),
    "float64": _Type("d", 4, -1e300, 1e300, math.nan),
}


class _Place(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    model: _Model | None = None
    """With one, registers are counted from the id of this SunSpec model."""


class ProfilePoint(_Place, frozen=True, kw_only=True):
    register: Register | Annotated[tuple[Register, ...], Meta(min_length=1)]
    """Several are summed when read, and share the value equally when written."""
    type: Type
    scale: float = 1.0
    """Our value = the device's x scale. It is negative for a device with the opposite sign."""
    factor_register: Register | None = None
    """Holds a power of ten by which the value is multiplied as well."""
    optional: bool = False
    """A device that does not have it is used without it."""

    @property
    def registers(self) -> tuple[int, ...]:
        return (self.register,) if isinstance(self.register, int) else self.register


class ReadPoint(ProfilePoint, frozen=True, kw_only=True):
    table: Table = "holding"
    invalid: tuple[_Code, ...] = ()
    """The maker's own codes for "not available"."""
    mask: _Code | None = None
    values: tuple[_Code, ...] | dict[_Number, _Words] = ()
    bits: dict[_Number, _Words] = {}
    """A state holds at any of its `values`, or with any of its `bits` or of its `mask` set."""

    @property
    def is_coded(self) -> bool:
        return bool(self.mask is not None or self.values or self.bits)

    @property
    def codes(self) -> dict[int, str]:
        """Its values, each with the maker's words or none."""
        if isinstance(self.values, tuple):
            return dict.fromkeys(self.values, "")
        return {int(code, 0): words for code, words in self.values.items()}

    def meaning(self, raw: int) -> str | None:
        """The maker's words for a state that holds, which may be empty. Else None."""
        if self.bits:
            found = [words for bit, words in self.bits.items() if raw >> int(bit, 0) & 1]
            return ", ".join(found) if found else None
        raw = raw if self.mask is None else raw & self.mask
        if self.values:
            return self.codes.get(raw)
        return "" if raw else None


class AlarmBlock(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Holding registers that are packed with the levels of alarms. A device may lack them."""

    register: Register
    count: Annotated[int, Meta(ge=1, le=125)]
    bits_each: Literal[1, 2, 4, 8, 16]
    faults: Annotated[dict[_Number, _Words], Meta(min_length=1)]
    """The levels that are faults, each with the maker's words."""


class WritePoint(ProfilePoint, frozen=True, kw_only=True):
    stored: bool = False
    """The device keeps it in flash, which wears: it is written only when it differs."""
    read_back: bool = True
    most: Annotated[float, Meta(gt=0)] | None = None
    """Of a value that is passed on: the largest that the device takes."""
    charge: _Code | None = None
    discharge: _Code | None = None
    idle: _Code | None = None
    """The three codes of a `direction`."""


class Write(_Place, frozen=True, kw_only=True):
    """A fixed value, or several that follow one another in one request."""

    register: Register
    value: float | Annotated[tuple[float, ...], Meta(min_length=1)]
    type: Type = "uint16"
    table: Literal["holding", "coil"] = "holding"

    @property
    def values(self) -> tuple[float, ...]:
        return self.value if isinstance(self.value, tuple) else (self.value,)


class Constant(Write, frozen=True, kw_only=True):
    when: Literal["once", "always"] = "once"
    """Once is whenever the device does not hold it. Always is with each setpoint."""
    read_back: bool = True
    optional: bool = False
    """Setpoints act without it, so that its refusal is only an alarm."""


class ProfileStep(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Some writes, and then a wait."""

    write: tuple[Write, ...] = ()
    until: Annotated[str, Meta(max_length=50)] | None = None
    """A state, or "not" and a state."""
    within_s: Annotated[float, Meta(ge=0.1, le=3600)] = 30.0
    wait_s: Annotated[float, Meta(ge=0, le=3600)] = 0.0
    """The least that the step lasts."""

    @property
    def awaited(self) -> tuple[str, bool] | None:
        """The state, and whether it is to hold."""
        if self.until is None:
            return None
        return self.until.removeprefix("not "), not self.until.startswith("not ")


_Placed = TypeVar("_Placed", bound=ProfilePoint | Write)
_Name = TypeVar("_Name", bound=str)


class Profile(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    format: int
    description: str = ""
    sunspec: bool = False
    """The device tells where its standard points are. Any that are listed prevail."""
    base_register: Annotated[int, Meta(ge=0, le=65_530)] | None = None
    model: int | None = None
    """The one to take AC values from, where it has several."""
    control_model: Literal[704, 124, 123] | None = None
    """The one to command it through."""
    sign: Literal[1, -1] = 1
    """Of all its active and reactive power."""
    transport: Transport = "tcp"
    baud: Baud = 9600
    parity: Parity = "E"
    stop_bits: Literal[1, 2] = 1
    unit_id: UnitId | None = None
    """For a topology that names none."""
    write_function: Literal[6, 16] = 16
    connect_wait_s: Annotated[float, Meta(ge=0, le=30)] = 0.0
    request_gap_s: Annotated[float, Meta(ge=0, le=5)] = 0.0
    one_connection: bool = False
    """For all unit ids at its address."""
    first_register: Register = 0
    """What the device's manual calls the holding register at wire address 0: 0, 1 or 40001."""
    first_input_register: Register | None = None
    """The same for input registers, where it differs: 30001, say."""
    word_order: Literal["high-first", "low-first"] = "high-first"
    byte_order: Literal["high-first", "low-first"] = "high-first"
    max_gap: Register = 0
    """How many unlisted registers a read may span. Many devices refuse to give any."""
    max_read: Annotated[int, Meta(ge=1, le=125)] = 125
    invalid_top: Annotated[int, Meta(ge=0, le=100)] = 0
    """This many of the highest codes of each whole type are "not available"."""
    rating_kw: Annotated[float, Meta(ge=0.001, le=1e9)] | None = None
    """What `setpoint_pct` is a share of, where the device does not say."""
    up_to_kw: Annotated[float, Meta(ge=0.001, le=1e9)] | None = None
    """The largest rating that the profile is for."""
    reset_keeps_loads: bool = False
    """The device's reset cuts no loads, so a reset of the whole site may include the device."""
    watchdog_s: WatchdogTime | None = None
    """The device's own time. With no register for it, its setpoints lapse by themselves."""
    tries: Annotated[int, Meta(ge=1, le=10)] = 3
    auto_reset_s: Annotated[float, Meta(ge=0, le=86_400)] | None = None
    """A fault that has stood this long is reset with no operator."""
    read: dict[ReadName, ReadPoint] = {}
    states: dict[_StateName, ReadPoint] = {}
    """More states, for steps to wait for."""
    alarms: tuple[AlarmBlock, ...] = ()
    force: dict[ReadName, float] = {}
    """Values that stand, whatever the device says."""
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
        """A device that SunSpec commands is taken to have one, until it says that it has not."""
        is_standard = self.sunspec and not self.lists_setpoint and self.control_model != 123
        is_listed = "heartbeat" in self.write or "watchdog_s" in self.write
        return is_standard or is_listed or self.watchdog_s is not None

    @property
    def lists_setpoint(self) -> bool:
        return any(name in self.write for name in SETPOINTS)

    @property
    def is_switched(self) -> bool:
        """It takes no setpoint, and only starts and stops."""
        return bool(self.start and self.stop) and not (self.sunspec or self.lists_setpoint)

    @property
    def steps(self) -> list[tuple[Course, ProfileStep]]:
        """All of them. A step's number is its place here."""
        return [(course, step) for course in SEQUENCES for step in getattr(self, course)]

    @property
    def read_points(self) -> dict[str, ReadPoint]:
        return {**self.states, **{str(name): point for name, point in self.read.items()}}

    @property
    def models(self) -> list[int]:
        """The SunSpec models from which it counts any register."""
        return sorted({place.model for _, place in self.places() if place.model})

    def places(self) -> Iterator[tuple[str, ProfilePoint | Write]]:
        """All that names a register, by its key."""
        for section in ("read", "states", "write", "constants"):
            yield from ((f"{section}.{name}", it) for name, it in getattr(self, section).items())
        for course in SEQUENCES:
            for at, step in enumerate(getattr(self, course)):
                yield from ((f"{course}[{at}].write[{n}]", it) for n, it in enumerate(step.write))

    def gives(self, point: str) -> bool:
        """Whether it lists the point, or those that it is worked out from."""
        sources = {
            "power_kw": "discharge_kw",
            "max_charge_kw": "max_charge_a",
            "max_discharge_kw": "max_discharge_a",
        }
        return point in self.read or point in self.force or sources.get(point) in self.read

    def measuring(self, quantity: ReadName) -> "Profile":
        """A meter for any use measures what it is put to: an output, a load or an import."""
        if quantity in self.read:
            return self
        read = {quantity if name == "metered_kw" else name: it for name, it in self.read.items()}
        return structs.replace(self, read=read)

    def placed(self, addresses: Mapping[int, int]) -> "Profile":
        """With its models at these addresses. The points of any other model are left out.

        A step keeps such a write, still with its model, so that it fails and says why.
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
    """Where a device is, and how to speak to it."""

    host: str
    port: int
    """0 for a serial line, whose path is then the host."""
    unit_id: int
    timeout_s: float
    profile: Profile
    measures: ReadName | None = None
    """What a meter's active power stands for. None for any other device."""
    read_only: bool = False
    role: Role = "storage"
    """Of one that is no meter. Storage gives its own SoC, an inverter has a BMS beside it for
    that, and a source has no SoC and only gives power. So does one that is capped, whose setpoint
    is the most that it may give. A sink only takes power."""

    @property
    def address(self) -> str:
        return f"{self.host}:{self.port}" if self.port else self.host

    @property
    def is_rtu(self) -> bool:
        return self.profile.transport == "rtu" or not self.port

    @property
    def line(self) -> tuple[str, int | None]:
        """Devices with the same line must share one connection, and so one process."""
        return self.address, None if self.is_rtu or self.profile.one_connection else self.unit_id
