"""The interface of a control law, and what a law is told about its unit and the present moment."""

from datetime import tzinfo
from typing import Any

from msgspec import Struct, field

from gridring.core.awards import (
    Awards,
)
from gridring.core.errors import LawError
from gridring.core.market_record import BasePointBlocks
from gridring.core.order_status import OrderObstacle
from gridring.core.storage import FUEL, Storage
from gridring.core.unit_schedule import Timetable

Memory = dict[str, Any]
"""The state that a control law keeps across a restart, as plain data."""

SIGNAL_LIFE_S = 6.0

AWAITED_S = 5.0
"""How long a newly started control law waits for its first regulation signal before it warns."""
NO_SIGNAL = "no regulation signal is arriving, so the unit does not regulate. Check its EMS link"


class Unit(Struct, frozen=True):
    """The facts that a control law may know about its unit."""

    nominal_hz: float
    zone: tzinfo
    power_kw: float
    storage: Storage
    charge_kw: float | None = None
    """The charging limit, if the unit can charge faster than `power_kw`."""
    award_kw: float | None = None
    """The awarded power, set only for a user's own control law."""
    serves_its_site: bool = False
    """Whether the unit's own site may use the battery capacity not sold, and so move its SoC."""
    awards: Awards = field(default_factory=Awards)
    """The unit's market awards for specific periods, which can change while it runs."""

    @property
    def range_kw(self) -> tuple[float, float]:
        return 0.0 if self.is_fuelled else -(self.charge_kw or self.power_kw), self.power_kw

    @property
    def is_fuelled(self) -> bool:
        return self.storage == FUEL


class Situation(Struct):
    """The inputs to one decision of a control law, already checked to be fresh and plausible."""

    now_s: float
    utc_s: float
    frequency_hz: float
    soc_pct: float
    ordered_kw: float | None = None
    """The power of the dispatch order in force, if any. It replaces the control law's schedule."""
    signal: float | None = None
    timetable: Timetable = ()
    stopped: bool = False
    """Whether the unit is stopped. The control law still runs, but its output is ignored."""
    auxiliary_kw: float = 0.0
    """The auxiliary load: the power that the battery must output for its meter to read zero."""
    between_pct: float = 0.0
    """The estimated true SoC minus `soc_pct`, for a BMS that reports in coarse steps."""

    @property
    def fine_soc_pct(self) -> float:
        """The best estimate of SoC, for SoC control. Market thresholds use the BMS's `soc_pct`."""
        return self.soc_pct + self.between_pct


class Law:
    reason = ""
    """A short explanation of the control law's latest decision."""
    warning: str | None = None
    """A description of a problem that the control law foresees, if any."""
    is_failing = False
    """Whether `warning` means that the service is already failing, and not only at risk."""
    base_kw = 0.0
    """The part of the latest output that is an announced base point."""
    sold_kw = 0.0
    """The part of the latest output that delivers an energy award."""
    announced: BasePointBlocks = ()
    obstacle: OrderObstacle | None = None
    """Why the service paused or limited the dispatch order in the latest decision, or None."""
    failure: LawError | None = None
    """The error from a user's failed control law. While set, only dispatch orders are followed."""

    def __init__(self) -> None:
        self.memory: Memory = {}
        """The state to keep across a restart. Assign a new dict: changes in place are not saved."""

    def decide(self, situation: Situation) -> float:
        """Return the output in kW, before device and SoC limits."""
        raise NotImplementedError
