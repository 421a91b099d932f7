"""The addresses of a running site's nodes and actors, and the results of orders sent to them."""

from msgspec import Struct, structs

DEMO = "demo"
"""The recipient name to which the web console sends commands for a demo's simulated plant."""


class ActorEntry(Struct, frozen=True):
    kind: str
    node: str
    address: str


class StoppedOutput(Struct, frozen=True):
    """The power thresholds for confirming that a unit has stopped. None means not applicable."""

    pcs_kw: float | None = 0.0
    meter_kw: float | None = None
    """The largest absolute power that a stopped unit's meter may show. `pcs_kw` is for its PCS."""
    fall_kw_per_s: float | None = None
    """The slowest fall in output that counts as ramping down."""


class SiteDirectory(Struct, frozen=True, kw_only=True):
    site: str
    nodes: dict[str, str]
    actors: dict[str, ActorEntry]
    heads: dict[str, str]
    """The name of the actor that takes each unit's orders."""
    timeout_s: float
    console_url: str | None = None
    history_file: str | None = None
    """The path of the history database, which is set only for a demo."""
    fingerprint: str = ""
    keys: str | None = None
    caller: str | None = None
    """The name of the operator or node whose key authenticates requests to the site."""
    rests: dict[str, StoppedOutput] = {}
    points: dict[str, tuple[str, ...]] = {}
    sites: tuple[str, ...] = ()
    """The names of the member sites, if this site is an aggregation of several."""
    is_demo: bool = False

    @property
    def historian(self) -> str | None:
        return next((name for name, it in self.actors.items() if it.kind == "historian"), None)

    @property
    def label(self) -> dict[str, object]:
        """Return `{"is_demo": True}` for a demo site, or else {}, to merge into JSON output."""
        return {"is_demo": True} if self.is_demo else {}

    def place(self, name: str) -> tuple[str, str]:
        actor = self.actors.get(name)
        return (actor.node, actor.address) if actor else (name, self.nodes[name])

    def homes(self) -> dict[str, str]:
        """Return the node that each actor and supervisor runs on, by name."""
        supervisors = {f"{node}.supervisor": node for node in self.nodes}
        homes = supervisors | {name: actor.node for name, actor in self.actors.items()}
        console = next((it for it in self.actors.values() if it.kind == "console"), None)
        return homes | {DEMO: console.node} if console else homes


class StopStatus(Struct, frozen=True):
    """The units that accepted a stop order, grouped as safe, still ramping down or unsafe."""

    safe: list[str]
    falling: dict[str, float]
    """The present output in kW of each unit that is still ramping down."""
    unsafe: dict[str, str]


class OrderOutcome(Struct, frozen=True):
    refusals: dict[str, str | None]
    """The reason why each recipient refused the order, or None if it accepted."""
    keepers: list[str] = []
    """The nodes that stored the stop order, to relay it later to units that did not answer."""
    unsent: dict[str, bytes] = {}
    """The encoded stop order that nodes store for each unreachable actor. b"" withdraws it."""
    notices: dict[str, str] = {}
    stopping: StopStatus | None = None
    faults: dict[str, str | None] | None = None
    """The fault that remains on each unit after a reset, or None if the unit is clear."""
    unsaved: dict[str, str] = {}
    """The disk error of each recipient that accepted the order but could not save it."""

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
