"""The topology keys of an I/O module's contacts."""

from typing import Annotated, Literal

from msgspec import Meta

from gridring.core.quantities import Percent
from gridring.links.settings import UnitNames
from gridring.site.topology.plant_settings import Elapsed
from gridring.site.topology.shared_tables import DeviceRef, Name, SettingsTable

CONTACTS = "contacts"
_Input = Annotated[
    str,
    Meta(pattern=r"^(not )?[a-z][a-z0-9_]*\Z", description='an input, as "input1" or "not input1"'),
]


class ContactsTable(SettingsTable, frozen=True, kw_only=True):
    node: Name
    module: DeviceRef
    serves: Literal["site"] | UnitNames = "site"
    steps: dict[str, Percent] = {}
    """The cap on export that each input selects, in per cent of the rating."""
    stop: _Input | None = None
    stops: Literal["site"] | UnitNames = "site"
    """The units that `stop` stops. `serves` has those that the steps cap."""
    breaker_open: _Input | None = None
    lost_pct: Percent | None = None
    """The step while the module is lost. By default it is the lowest."""
    plant: dict[str, tuple[tuple[Elapsed, Elapsed], ...]] = {}
    """For each input, the (start, end) of the times in which the simulated contact counts."""

    @property
    def inputs(self) -> dict[str, str]:
        """Each input as it is written, by its key."""
        keys = {"stop": self.stop, "breaker_open": self.breaker_open}
        return {f"steps.{it}": it for it in self.steps} | {k: it for k, it in keys.items() if it}

    def counts(self, text: str, at_s: float) -> bool:
        """Return whether the simulated contact is active."""
        spans_s = self.plant.get(text.removeprefix("not "), ())
        return any(from_s <= at_s < to_s for from_s, to_s in spans_s)
