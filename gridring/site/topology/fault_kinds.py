"""The kinds of fault that a topology's fault script or `chaos` can inject into a simulation."""

from typing import NamedTuple

KINDS = {
    "crash": "{0} is killed",
    "freeze": "{0} is frozen",
    "power": "{0} has no power",
    "pause": "all of {0} is frozen",
    "delay": "messages {0} take {size:g} s",
    "loss": "{size:.0%} of messages {0} are lost",
    "duplicate": "{size:.0%} of messages {0} come twice",
    "reorder": "messages {0} take up to {size:g} s, in any order",
    "partition": "{all} cut off from the rest",
    "one-way": "nothing from {all} reaches the rest",
    "link": "nothing from {0} reaches {1}",
    "step": "the wall clock of {0} is off by {size:+g} s",
    "drift": "the clock of {0} runs at {size:g} times the true rate",
    "disk": "the disk of {0} takes {size:g} s for each write",
    "full": "the disk of {0} is full",
    "silent": "the device {0} is silent",
    "stuck": "the device {0} repeats its last values",
    "garbage": "the device {0} reports garbage",
    "deaf": "the device {0} ignores setpoints",
    "refuse": "the device {0} refuses writes",
    "register": "the device {0} repeats its last {1}",
    "missing": "the device {0} reports no {1}",
    "limit": "the device {0} reports no {1}",
    "derate": "the device {0} allows only {size:g} kW",
    "busy": "the device {0} is too busy for {size:.0%} of requests",
    "one-sided": "the device {0} refuses to charge",
    "picky": "the device {0} loses its settings, and refuses those that are optional",
    "slow": "the device {0} drops its connections, and takes {size:g} s to accept one",
    "forget": "the device {0} loses its settings",
    "remap": "the device {0} comes back with another SunSpec map",
    "late": "the device {0} acts on a setpoint only after {size:g} s",
    "lag": "the device {0} follows its setpoints with a lag of {size:g} s",
    "ramp": "the device {0} moves by at most {size:g} % of its rating a second",
    "sleep": "the device {0} sleeps when it is idle, and takes {size:g} s to wake",
    "deadband": "the device {0} ignores setpoints under {size:g} kW",
    "panel": "someone switches the device {0} off at its panel",
    "behind": "the meter {0} shows its values of {size:g} s ago",
    "refresh": "the meter {0} takes new values every {size:g} s",
    "average": "the meter {0} shows the mean of {size:g} s",
    "reversed": "the meter {0} shows its power with the wrong sign",
    "dead": "the meter {0} has lost its voltage, and shows zeros",
    "phase": "the meter {0} has lost the voltage of one phase",
    "one-phase": "some cars at {0} use only one phase",
    "asleep": "some cars at {0} stop, and take {size:g} s to begin again",
    "tapering": "some cars at {0} slow down",
    "sated": "some cars at {0} are full",
    "skewed": "the clocks of some {0} are off by {size:+g} s",
    "sluggish": "some {0} take {size:g} s to answer",
    "coarse": "some {0} report only a register, in steps of {size:g} Wh",
    "rigid": "some {0} refuse every profile",
    "cut": "nothing passes between {0} and {1}",
    "outage": "the grid is out",
    "feed-down": "the feed {0} does not answer",
    "feed-late": "the feed {0} lacks its latest day",
    "feed-lie": "the feed {0} gives {size:g} times the true values",
    "stop": "an operator stops {0}",
    "held": "a node holds a stop for {0}, after a resume from a clock that is off by {size:+g} s",
    "dispatch": "an operator orders {size:g} kW of {0}",
    "order": "the EMS orders {size:g} kW of {0}",
    "booking": "{1} books {size:g} kW of {0} for tomorrow",
    "cancel": "{1} cancels its orders for {0}",
}
STOPS = ("stop", "held")
ORDERS = (*STOPS, "dispatch", "order", "booking", "cancel")
"""The operator and EMS orders that a `chaos` run sends while it injects faults."""
BY_OPERATOR, BY_EMS = "an operator", "the EMS"
LIMITS = ("max_charge_kw", "max_discharge_kw")
WEATHER = ("delay", "loss", "duplicate", "reorder")
OF_DEVICES = ("silent", "stuck", "garbage", "deaf")
OF_POINTS = ("register", "missing", "limit")
QUIRKS = ("busy", "one-sided", "picky", "slow", "forget", "remap")
"""Modbus-level device faults. Simulating one runs the device's real Modbus driver."""
OF_CHARGERS = ("skewed", "sluggish", "coarse", "rigid")
"""OCPP-level charger faults. Simulating one runs the real OCPP server code."""
HABITS = ("one-phase", "asleep", "tapering", "sated", *OF_CHARGERS)
SLOW_UNITS = ("late", "lag", "ramp", "sleep", "deadband")
SLOW_METERS = ("behind", "refresh", "average")
OF_GRID_METERS = (*SLOW_METERS, "reversed", "dead", "phase")
OF_THE_FIELD = (*SLOW_UNITS, "panel", *OF_GRID_METERS)
"""Faults of working devices: slow response, wrong wiring, or being switched off by hand."""
OF_FEEDS = ("feed-down", "feed-late", "feed-lie")
OF_THE_PLANT = (*OF_DEVICES, *OF_POINTS, "refuse", "derate", "outage", *QUIRKS, *OF_THE_FIELD)
"""The faults that are injected into the simulated plant, and so also work in a demo."""
LIVE = ("crash", "freeze", "power", "pause", "partition", *OF_THE_PLANT)
_SETTLES = {"late": 1, "sleep": 1, "lag": 5, "behind": 7, "average": 7, "refresh": 2}
"""The extra settling time that each kind of fault allows, as a multiple of the fault's `size`. For
example, a first-order lag is within 1 % after five time constants."""
_FINDS_A_DEADBAND_S = 90.0
BETWEEN_NODES, EVERYWHERE = "between nodes", "everywhere"


class PlantFault(NamedTuple):
    at_s: float
    for_s: float
    kind: str
    targets: tuple[str, ...]
    size: float = 0.0

    @property
    def end_s(self) -> float:
        return self.at_s + self.for_s

    @property
    def what(self) -> str:
        return KINDS[self.kind].format(*self.targets, all=", ".join(self.targets), size=self.size)

    @property
    def slows_by_s(self) -> float:
        """The extra time that a fleet may need to settle while a device has this fault."""
        if self.kind == "ramp":
            return 200 / self.size
        return (
            _FINDS_A_DEADBAND_S
            if self.kind == "deadband"
            else _SETTLES.get(self.kind, 0) * self.size
        )

    def is_active(self, at_s: float) -> bool:
        return self.at_s <= at_s < self.end_s

    def __str__(self) -> str:
        return f"from {self.at_s:g} s to {self.end_s:g} s, {self.what}"
