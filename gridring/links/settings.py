"""The settings that all links share, and the methods that each protocol's settings provide.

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
_Number = Annotated[int, Meta(ge=0, le=2**24 - 1)]


class PointTable(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A point's address and encoding in the topology. Omitted keys take the protocol's defaults."""

    address: _Number
    scale: Annotated[float, Meta(ge=1e-9, le=1e9)] | None = None
    sign: Literal[1, -1] | None = None
    deadband: Annotated[float, Meta(ge=0)] | None = None


class ListedPoint(NamedTuple):
    """How a point appears in the list that is handed to the operator at the other end."""

    station: object
    name: str
    address: object
    kind: str
    """The point's type, in the protocol's own words."""
    meaning: str
    has_deadband: bool = True


class LinkTable(
    Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, tag_field="protocol"
):
    serves: Literal["site", "portfolio"] | None = None
    node: str | None = None
    """`serves` and `node` apply only to a link that does not belong to a single unit."""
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
    """The topology key that holds the addresses in `dials`."""
    library: ClassVar[str]
    """The module that the protocol's optional dependency installs."""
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
        """Return the values that no other link of the site may share, by their keys."""
        return {}

    def completed(self, site: str, serves: str, name: str) -> Self:
        """Return the settings with the defaults filled in that depend on site and link names."""
        return self

    def usual_address(self, name: str, place: int) -> int:
        """Return a point's default address. `place` is its index among the inputs or outputs."""
        return place

    def usual_encoding(self, name: str) -> tuple[float, int]:
        """Return a point's default scale and sign."""
        return 1.0, 1

    def listed(self, name: str, address: int) -> ListedPoint:
        raise NotImplementedError


class NumberedTable(LinkTable, frozen=True, kw_only=True):
    """The settings of a link whose protocol addresses points by number."""

    points: Annotated[dict[str, _Number | PointTable], Meta(min_length=1)] | None = None

    def has_input(self, *needs: Need) -> bool:
        return any(INPUTS[it].needs in needs for it in self.points or INPUTS if it in INPUTS)

    def address_space(self, name: str) -> str:
        """Return the name of the group of points within which this point's address is unique."""
        return ""

    def address_fault(self, address: int) -> str | None:
        return None
