"""Where a running site's nodes and actors are: all that an operator's program needs to know."""

from msgspec import Struct, structs

DEMO = "demo"
"""The peer that takes a console's pokes."""


class ActorEntry(Struct, frozen=True):
    kind: str
    node: str
    address: str


class StoppedOutput(Struct, frozen=True):
    """How a unit's output looks under a stop. What does not tell of it is None."""

    pcs_kw: float | None = 0.0
    meter_kw: float | None = None
    """The most that each of the two may show, either way."""
    fall_kw_per_s: float | None = None
    """The least at which it falls on its ramp."""


class SiteDirectory(Struct, frozen=True, kw_only=True):
    site: str
    nodes: dict[str, str]
    actors: dict[str, ActorEntry]
    heads: dict[str, str]
    """The actor that takes each unit's orders."""
    timeout_s: float
    console_url: str | None = None
    history_file: str | None = None
    """Known only of a demo."""
    fingerprint: str = ""
    keys: str | None = None
    """Their folder, if the site has any."""
    caller: str | None = None
    """Whose key to ask with."""
    rests: dict[str, StoppedOutput] = {}
    points: dict[str, tuple[str, ...]] = {}
    """The charging points of each unit that has any."""
    sites: tuple[str, ...] = ()
    """Those of a fleet of fleets."""
    is_demo: bool = False

    @property
    def historian(self) -> str | None:
        return next((name for name, it in self.actors.items() if it.kind == "historian"), None)

    @property
    def label(self) -> dict[str, object]:
        """Return the keys that mark a JSON answer as that of a demo."""
        return {"is_demo": True} if self.is_demo else {}

    def place(self, name: str) -> tuple[str, str]:
        """The node and the address of an actor, or of a node."""
        actor = self.actors.get(name)
        return (actor.node, actor.address) if actor else (name, self.nodes[name])

    def homes(self) -> dict[str, str]:
        """The node of each sender."""
        supervisors = {f"{node}.supervisor": node for node in self.nodes}
        homes = supervisors | {name: actor.node for name, actor in self.actors.items()}
        console = next((it for it in self.actors.values() if it.kind == "console"), None)
        return homes | {DEMO: console.node} if console else homes


class StopStatus(Struct, frozen=True):
    """What was measured of the units that took a stop."""

    safe: list[str]
    falling: dict[str, float]
    """Those on their ramps, with the kW that each still gives."""
    unsafe: dict[str, str]


class OrderOutcome(Struct, frozen=True):
    """What became of an order."""

    refusals: dict[str, str | None]
    """None for each that took the order."""
    keepers: list[str] = []
    """The nodes that will pass a stop on to those that did not answer."""
    unsent: dict[str, bytes] = {}
    """What they are to keep."""
    notices: dict[str, str] = {}
    stopping: StopStatus | None = None
    faults: dict[str, str | None] | None = None
    """After a reset, what still stands of each unit that took it."""
    unsaved: dict[str, str] = {}
    """The disk's error, for each that has the order in force and would forget it in a restart."""

    @property
    def succeeded(self) -> bool:
        is_unsafe = self.stopping and self.stopping.unsafe
        return not (any(self.refusals.values()) or is_unsafe or self.faulted or self.unsaved)

    @property
    def faulted(self) -> dict[str, str]:
        return {unit: why for unit, why in (self.faults or {}).items() if why}

    def figures(self) -> dict[str, object]:
        taken = [name for name, why in self.refusals.items() if not why]
        clear = [unit for unit, why in (self.faults or {}).items() if not why]
        return {
            "acknowledged": [name for name in taken if name not in self.unsaved],
            "failed": {name: why for name, why in self.refusals.items() if why},
            "kept_by": self.keepers,
            **({"unsaved": self.unsaved} if self.unsaved else {}),
            **({"notices": self.notices} if self.notices else {}),
            **(structs.asdict(self.stopping) if self.stopping else {}),
            **({} if self.faults is None else {"clear": clear, "faulted": self.faulted}),
        }
