"""A simulated device as its registers show it, and the ways in which it can fail."""

from collections.abc import Callable, Iterable, Mapping
from typing import Literal

from actors.devices import requests
from actors.devices.block import TYPES, Block, Values
from actors.devices.profile import Profile

Measure = Callable[[float], Values]
Command = Callable[[float, Values], None]
Fault = Literal["frozen", "garbage", "deaf"]


class SimulatedDevice:
    """Values pass through the profile's registers on both hosts, so both round them alike."""

    def __init__(self, profile: Profile, measure: Measure, command: Command | None = None) -> None:
        self.profile = profile
        self.silent = False
        """Set it to cut the device's cable."""
        self.fault: Fault | None = None
        self.refuses = False
        """It answers reads, and every write with an error."""
        self.stuck_points: set[str] = set()
        self.missing_points: set[str] = set()
        """Single points that keep their last value, and that are "not available"."""
        self.truth = measure
        self._command = command
        self._reads = _packed(profile, requests.reads(profile))
        self._writes = _packed(
            profile, requests.writes(profile, stored=True) + requests.writes(profile, stored=False)
        )
        self._last: Values = {}
        self._garbled = 0

    def measure(self, at_s: float) -> Values:
        if self.fault == "garbage":
            self._garbled += 1
            return dict.fromkeys(self.truth(at_s), (None, 1e9, -1e9)[self._garbled % 3])
        if self.fault != "frozen" or not self._last:
            before, self._last = self._last, self.truth(at_s)
            if self.stuck_points:
                self._last = self._last | {it: before[it] for it in self.stuck_points & {*before}}
        if self.missing_points:
            return self._last | dict.fromkeys(self.missing_points & {*self._last})
        return self._last

    def command(self, at_s: float, values: Values) -> None:
        """A deaf one still minds its watchdog."""
        assert self._command
        if self.fault == "deaf":
            values = {name: it for name, it in values.items() if not name.startswith("setpoint")}
            values["heartbeat"] = at_s
        self._command(at_s, values)

    def read(self, at_s: float) -> Values:
        if self.silent:
            raise TimeoutError("gave no answer")
        return self._reads.decode(self._reads.encode(self.measure(at_s))) if self._reads else {}

    def write(self, at_s: float, values: Mapping[str, float]) -> None:
        if self.silent or not self._writes:
            raise TimeoutError("gave no answer")
        if self.refuses:
            raise OSError("refused the write")
        self.command(at_s, self._writes.decode(self._writes.encode(values, strict=True)))


def _packed(profile: Profile, blocks: Iterable[Block]) -> Block | None:
    """All as one, since in virtual time only their rounding matters."""
    fields, address = [], 0
    for field in (field for block in blocks for field in block.fields):
        fields.append(field._replace(address=address))
        address += TYPES[field.type].width
    return Block(profile, "holding", fields) if fields else None
