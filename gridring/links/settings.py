"""The settings that all operator links share, and the methods that each protocol overrides.

`docs/links.md` says what each key means.
"""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

from msgspec import Meta, Struct

from gridring.core.errors import Fault
from gridring.links.points import INPUTS, Need

Address = Annotated[
    str,
    Meta(
        pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*:[0-9]{1,5}\Z",
        description='a host and a port, such as "127.0.0.1:15020"',
    ),
]
UnitNames = Annotated[tuple[str, ...], Meta(min_length=1)]
_Number = Annotated[int, Meta(ge=0, le=2**24 - 1)]


class PointTable(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A data point's configured address and scaling. Omitted keys take the protocol's defaults."""

    address: _Number
    scale: Annotated[float, Meta(ge=1e-9, le=1e9)] | None = None
    sign: Literal[1, -1] | None = None
    deadband: Annotated[float, Meta(ge=0)] | None = None


class ListedPoint(NamedTuple):
    """A row of the list of data points that is handed to the grid operator or aggregator."""

    station: object
    name: str
    address: object
    kind: str
    """The data point's type as the protocol names it, such as "analog input"."""
    meaning: str
    has_deadband: bool = True


class LinkTable(
    Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, tag_field="protocol"
):
    serves: Literal["site", "portfolio"] | UnitNames | None = None
    node: str | None = None
    """`serves` and `node` apply only to an operator link for a site, portfolio or group."""
    commands: bool = True
    caps: bool = True
    hold_s: Annotated[float, Meta(ge=1, le=86_400)] = 30.0
    allow: tuple[str, ...] = ()
    certificate: str | None = None
    key: str | None = None
    authority: str | None = None
    names: tuple[str, ...] = ()

    title: ClassVar[str]
    dial_key: ClassVar[str] = "address"
    """The name of the setting that holds the addresses to connect out to, for error messages."""
    library: ClassVar[str]
    """The Python module that must be installed for this protocol."""
    files: ClassVar[tuple[str, ...]] = ("certificate", "key", "authority")

    @property
    def protocol(self) -> str:
        return str(self.__struct_config__.tag)

    @property
    def may_command(self) -> bool:
        return self.commands and self.has_input("commands", "signal")

    @property
    def may_cap(self) -> bool:
        return self.caps and self.has_input("caps")

    @property
    def lists_reactive(self) -> bool:
        """Whether the link's own list of data points asks for reactive power to be steered."""
        return False

    def has_input(self, *needs: Need) -> bool:
        return True

    @property
    def listens_at(self) -> str | None:
        return None

    @property
    def dials(self) -> tuple[str, ...]:
        return ()

    @property
    def server_module(self) -> str:
        return f"gridring.links.{self.protocol}.server"

    def faults(self) -> Iterator[Fault]:
        """Yield a fault for each invalid protocol-specific setting."""
        yield from ()

    def file_faults(self) -> Iterator[Fault]:
        """Yield a fault for each protocol-specific file that this computer cannot use."""
        yield from ()

    def exclusive(self, serves: str) -> dict[str, object]:
        """Return the settings, such as an MQTT topic, that must differ between a site's links."""
        return {}

    def completed(self, site: str, serves: str, name: str) -> Self:
        """Return the settings with defaults that derive from the site, unit and link names."""
        return self

    def usual_address(self, name: str, place: int) -> int:
        """Return a data point's default address, given its index among the inputs or outputs."""
        return place

    def usual_encoding(self, name: str) -> tuple[float, int]:
        """Return a data point's default scale and sign."""
        return 1.0, 1

    def listed(self, name: str, address: int) -> ListedPoint:
        raise NotImplementedError


class NumberedTable(LinkTable, frozen=True, kw_only=True):
    """The settings of an operator link whose protocol addresses data points by number."""

    points: Annotated[dict[str, _Number | PointTable], Meta(min_length=1)] | None = None

    @property
    def lists_reactive(self) -> bool:
        return self.caps and bool(self.points) and self.has_input("reactive")

    def has_input(self, *needs: Need) -> bool:
        return any(INPUTS[it].needs in needs for it in self.points or INPUTS if it in INPUTS)

    def address_space(self, name: str) -> str:
        """Return the address space, such as "analog input", that a data point is numbered in."""
        return ""

    def address_fault(self, address: int) -> str | None:
        return None
