"""A grid operator's cap on a unit's export and import."""

from collections.abc import Collection
from typing import Annotated

from msgspec import Meta, Struct

from gridring.core.quantities import clamp

UNCAPPED_KW = 1e9
CapSize = Annotated[float, Meta(ge=0, le=UNCAPPED_KW)]


class Cap(Struct, frozen=True, omit_defaults=True):
    export_kw: CapSize = UNCAPPED_KW
    import_kw: CapSize = UNCAPPED_KW

    def changed(self, export_kw: float | None, import_kw: float | None) -> "Cap":
        return Cap(
            self.export_kw if export_kw is None else export_kw,
            self.import_kw if import_kw is None else import_kw,
        )

    def held_kw(self, power_kw: float) -> float:
        return clamp(power_kw, -self.import_kw, self.export_kw) + 0.0

    def reason(self, power_kw: float) -> str:
        way, size_kw = ("export", self.export_kw) if power_kw > 0 else ("import", self.import_kw)
        return f"the grid operator caps its {way} at {size_kw:g} kW"


NO_CAP = Cap()


def tightest(caps: Collection[Cap]) -> Cap:
    if not caps:
        return NO_CAP
    return Cap(min(it.export_kw for it in caps), min(it.import_kw for it in caps))
