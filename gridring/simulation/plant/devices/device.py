"""A simulated Modbus device: the values that it reports and accepts, and how it can fail."""

from collections.abc import Callable, Iterable, Mapping
from typing import Literal

from gridring.devices.modbus import request_plan
from gridring.devices.modbus.register_block import RegisterBlock, Values
from gridring.devices.profiles.register_types import TYPES
from gridring.devices.profiles.schema import Device, Profile
from gridring.links.points import QUANTITIES
from gridring.simulation.plant.meter_errors import Distortion

Measure = Callable[[float], Values]
Command = Callable[[float, Values], None]
DeviceFault = Literal["frozen", "garbage", "deaf"]

_PLAIN_READS = {*QUANTITIES, "demand_kw", "import_kw", "metered_kw", "soc_pct", "fault"}
_PLAIN_READS |= {"max_charge_kw", "max_discharge_kw", "breaker_open", "level_pct"}
_PLAIN_WRITES = {"setpoint_kw", "setpoint_kvar", "heartbeat", "watchdog_s", "fallback_kw"}
_RESTART_S = 0.5


def is_plain(place: Device) -> bool:
    """Return whether the device's driver only rounds values, so that a simulation can skip it."""
    it = place.profile
    if place.role == "bms" or it.start or it.stop or it.constants or it.states or it.force:
        return False
    if it.sunspec:
        return not (it.read or it.write or it.control_model)
    reads = (point.is_coded or point.optional or point.registers[1:] for point in it.read.values())
    writes = (point.factor_register or point.registers[1:] for point in it.write.values())
    is_known = _PLAIN_READS.issuperset(it.read) and _PLAIN_WRITES.issuperset(it.write)
    return is_known and not (any(reads) or any(writes))


class SimulatedDevice:
    """A simulated Modbus device, whose values are rounded to the resolution of its registers."""

    def __init__(self, profile: Profile, measure: Measure, command: Command | None) -> None:
        self.profile = profile
        self.silent = False
        """Whether the device has stopped answering, as if its cable were cut."""
        self.fault: DeviceFault | None = None
        self.refuses = False
        """Whether the device rejects every write. It still answers reads."""
        self.refuses_charging = self.refuses_settings = False
        self.busy_share = 0.0
        """The fraction of requests that the device answers with the Modbus "busy" exception."""
        self.accept_s = 0.0
        """The delay in accepting a TCP connection. Setting one also drops existing connections."""
        self.restarts: dict[float, bool] = {}
        """The time of each restart, mapped to whether that restart shifted the register map."""
        self.stuck_points: set[str] = set()
        self.missing_points: set[str] = set()
        """The data points that read as "not available"."""
        self.distortion = Distortion()
        self.truth = measure
        self.rating_kw = 0.0
        self._command = command
        self._reads = _packed(profile, request_plan.reads(profile))
        self._writes = _packed(
            profile,
            request_plan.writes(profile, stored=True) + request_plan.writes(profile, stored=False),
        )
        self._last: Values = {}
        self._garbled = 0

    def restart(self, at_s: float, *, moves_map: bool, now_s: float | None = None) -> None:
        """Simulate a reboot at `at_s`, leaving connections open. A repeated `at_s` is ignored."""
        if at_s not in self.restarts:
            self.restarts[at_s] = moves_map
            if self._command:
                self._command(now_s or at_s, {"restart": 1})

    def is_down(self, at_s: float) -> bool:
        return self.silent or any(at_s < it + _RESTART_S for it in self.restarts)

    def measure(self, at_s: float) -> Values:
        if self.fault == "garbage":
            self._garbled += 1
            return dict.fromkeys(self.truth(at_s), (None, 1e9, -1e9)[self._garbled % 3])
        if self.fault != "frozen" or not self._last:
            before, self._last = self._last, self.truth(at_s)
            if self.distortion:
                self._last = self.distortion.of(self._last, at_s)
            if self.stuck_points:
                self._last = self._last | {it: before[it] for it in self.stuck_points & {*before}}
        if self.missing_points:
            return self._last | dict.fromkeys(self.missing_points & {*self._last})
        return self._last

    def command(self, at_s: float, values: Values) -> None:
        """Pass written values to the simulated unit. A "deaf" fault discards the setpoints."""
        assert self._command
        if self.fault == "deaf":
            values = {name: it for name, it in values.items() if not name.startswith("setpoint")}
            values["heartbeat"] = at_s
        self._command(at_s, values)

    def counts_per_unit(self, point: str, *, is_written: bool = False) -> float:
        """Return how many steps a point's register has for each unit, or 0 if it is not coarse."""
        block = self._writes if is_written else self._reads
        fields = (it for it in (block.fields if block else ()) if it.name == point)
        return next((abs(1 / it.scale) for it in fields if "int" in it.type and not it.factor), 0)

    def read(self, at_s: float) -> Values:
        if self.silent:
            raise TimeoutError("gave no answer")
        return self._reads.rounded(self.measure(at_s)) if self._reads else {}

    def write(self, at_s: float, values: Mapping[str, float]) -> None:
        if self.silent or not self._writes:
            raise TimeoutError("gave no answer")
        if self.refuses:
            raise PermissionError("refused the write")
        self.command(at_s, self._writes.rounded(values, strict=True))
        if "step" in values:
            self.command(at_s, {"step": values["step"]})


def _packed(profile: Profile, blocks: Iterable[RegisterBlock]) -> RegisterBlock | None:
    """Merge register blocks into one, used only to round values. Addresses are not kept."""
    fields, address = [], 0
    for field in (field for block in blocks for field in block.fields):
        fields.append(field._replace(address=address))
        address += TYPES[field.type].width
    return RegisterBlock(profile, "holding", fields) if fields else None
