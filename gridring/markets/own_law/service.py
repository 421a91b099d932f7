"""The `python` service, which runs a user's own control law, optionally scored by a market."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from msgspec import Meta, field, structs

from gridring.core.awards import ProductName, Sold
from gridring.core.daily_windows import Window
from gridring.core.market_record import BasePointNotice
from gridring.core.quantities import Award
from gridring.markets.catalogue import MarketService
from gridring.markets.headroom import Headroom
from gridring.markets.law import Law, Memory, Unit
from gridring.markets.own_law.loader import LawCode
from gridring.markets.service import Service

if TYPE_CHECKING:
    from gridring.markets.scorer import Scorer

LawName = Annotated[
    str,
    Meta(
        pattern=r"^(.+\.py|[A-Za-z_]\w*(\.[A-Za-z_]\w*)*):\w+\Z",
        description='a file or a module, and a class, such as "mine.py:Gentle"',
    ),
]


class OwnLawService(Service, frozen=True, kw_only=True, tag="python"):
    law_name: LawName = field(name="law")
    award_kw: Award
    options: dict[str, Any] = field(default_factory=dict)
    scored_as: MarketService | None = None
    """The market service whose scoring, signal and base-point rules apply to the control law."""

    title: ClassVar[str] = "a law of its own"

    @property
    def code(self) -> LawCode:
        """The control law's source code, which is empty until the topology has been loaded."""
        return LawCode()

    @property
    def notice(self) -> BasePointNotice | None:
        return self.scored_as.notice if self.scored_as else None

    @property
    def signal_lasts_s(self) -> float | None:
        return self.scored_as.signal_lasts_s if self.scored_as else None

    @property
    def takes_setpoint(self) -> bool:
        return bool(self.scored_as and self.scored_as.takes_setpoint)

    @property
    def follows_frequency(self) -> bool:
        return not self.scored_as or self.scored_as.follows_frequency

    @property
    def products(self) -> tuple[ProductName, ...]:
        return self.scored_as.products if self.scored_as else ()

    @property
    def market(self) -> Service:
        return self.scored_as or self

    def daily(self, unit: Unit, utc_s: float) -> Sold:
        return self.scored_as.daily(unit, utc_s) if self.scored_as else {}

    def claim(self, unit: Unit, sold: Sold) -> Headroom:
        return self.scored_as.claim(unit, sold) if self.scored_as else Headroom()

    def peak_kw(self, unit: Unit) -> float:
        return self.award_kw

    def envelope_kw(self, unit: Unit, utc_s: float) -> list[tuple[float, float, float]]:
        return self.scored_as.envelope_kw(unit, utc_s) if self.scored_as else []

    def windows(self) -> Sequence[Window]:
        return self.scored_as.windows() if self.scored_as else ()

    def law(self, unit: Unit, memory: Memory, now_s: float, utc_s: float) -> Law:
        from gridring.markets.own_law.guarded_law import (
            GuardedLaw,  # Imported late, as most controllers never need it.
        )

        unit = structs.replace(unit, award_kw=self.award_kw)
        return GuardedLaw(self.law_name, self.code, unit, self.options, memory)

    def scorer(self, unit: Unit) -> "Scorer":
        from gridring.markets.scorer import Unscored

        if self.scored_as:
            return self.scored_as.scorer(unit)
        return Unscored("its service has no scored_as")

    def faults(self, unit: Unit) -> Iterator[tuple[str, str]]:
        own = list(super().faults(unit))
        yield from own
        if self.scored_as and not own:
            yield from ((f"scored_as.{key}", text) for key, text in self.scored_as.faults(unit))


class LoadedOwnLawService(OwnLawService, frozen=True, kw_only=True, tag="loaded python"):
    """The `python` service with the control law's source code attached, as sent to a controller."""

    code: LawCode

    @property
    def kind(self) -> str:
        return "python"
