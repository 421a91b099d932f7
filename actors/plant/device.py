"""A simulated device as its registers show it."""

from collections.abc import Callable, Mapping

from actors.devices import requests
from actors.devices.block import Values
from actors.devices.profile import Profile

Measure = Callable[[float], Values]
Command = Callable[[float, Values], None]


class SimulatedDevice:
    """Values pass through the profile's registers on both hosts, so both round them alike."""

    def __init__(self, profile: Profile, measure: Measure, command: Command | None = None) -> None:
        self.measure = measure
        self.command = command
        self.reads = requests.reads(profile)
        self.writes = requests.writes(profile, stored=True) + requests.writes(profile, stored=False)
        self.silent = False
        """Set it to cut the device's cable."""

    def read(self, at_s: float) -> Values:
        if self.silent:
            raise TimeoutError("gave no answer")
        measured, values = self.measure(at_s), {}
        for block in self.reads:
            values.update(block.decode(block.encode(measured)))
        return values

    def write(self, at_s: float, values: Mapping[str, float]) -> None:
        if self.silent or not self.command:
            raise TimeoutError("gave no answer")
        for block in self.writes:
            self.command(at_s, block.decode(block.encode(values, strict=True)))
