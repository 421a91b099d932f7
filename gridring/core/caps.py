"""A grid operator's cap on the export and import of a unit, a group of units or a whole site."""

from collections.abc import Collection
from typing import Annotated

from msgspec import Meta, Struct

from gridring.core.quantities import clamp

UNCAPPED_KW = 1e9
CapSize = Annotated[float, Meta(ge=0, le=UNCAPPED_KW)]


class Cap(Struct, frozen=True, omit_defaults=True):
    """A cap as one unit holds it. The unit's own part binds unless its fleet keeps the whole."""

    export_kw: CapSize = UNCAPPED_KW
    import_kw: CapSize = UNCAPPED_KW
    site_export_kw: CapSize = UNCAPPED_KW
    site_import_kw: CapSize = UNCAPPED_KW
    """The caps at the grid connection, of which `export_kw` and `import_kw` are a part."""
    is_pooled: bool = False
    """Whether `export_kw` is a part of a group's cap, which is shared by what each can give."""

    @property
    def at_the_connection(self) -> "Cap":
        return Cap(self.site_export_kw, self.site_import_kw)

    @property
    def recorded_kw(self) -> list[float | None]:
        """The caps on export and on import as traces and the history have them: None if lifted."""
        return [None if it == UNCAPPED_KW else it for it in (self.export_kw, self.import_kw)]

    def held_kw(self, power_kw: float) -> float:
        return clamp(power_kw, -self.import_kw, self.export_kw) + 0.0

    def reason(self, power_kw: float) -> str:
        way, size_kw = ("export", self.export_kw) if power_kw > 0 else ("import", self.import_kw)
        return f"the grid operator caps its {way} at {round(size_kw, 1):g} kW"


NO_CAP = Cap()


def tightest(caps: Collection[Cap]) -> Cap:
    if not caps:
        return NO_CAP
    return Cap(
        min(it.export_kw for it in caps),
        min(it.import_kw for it in caps),
        min(it.site_export_kw for it in caps),
        min(it.site_import_kw for it in caps),
    )
