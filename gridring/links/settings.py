"""The settings that all links share, and what each protocol's settings must answer.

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
    """What is left out is as the protocol has it by default."""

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
    """These two are only for a link that is not a unit's own."""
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
    """The key that holds the addresses in `dials`."""
    library: ClassVar[str]
    """The module that its extra installs."""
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
        """Yield each of the protocol's own settings that cannot work."""
        yield from ()

    def file_faults(self) -> Iterator[Fault]:
        """Yield each of the protocol's own files that this computer cannot use."""
        yield from ()

    def exclusive(self, serves: str) -> dict[str, object]:
        """Return the values that no other link of the site may share, by their keys."""
        return {}

    def completed(self, site: str, serves: str, name: str) -> Self:
        """Return the settings with the defaults that depend on the site's and the link's names."""
        return self

    def usual_address(self, name: str, place: int) -> int:
        """Return a point's default address. `place` counts among the inputs, or the outputs."""
        return place

    def usual_encoding(self, name: str) -> tuple[float, int]:
        """Return a point's default scale and sign."""
        return 1.0, 1

    def listed(self, name: str, address: int) -> ListedPoint:
        raise NotImplementedError


class NumberedTable(LinkTable, frozen=True, kw_only=True):
    """Of a protocol that knows its points by their numbers."""

    points: Annotated[dict[str, _Number | PointTable], Meta(min_length=1)] | None = None

    def has_input(self, *needs: Need) -> bool:
        return any(INPUTS[it].needs in needs for it in self.points or INPUTS if it in INPUTS)

    def address_space(self, name: str) -> str:
        """Return a name for the points among which this point's address must be unique."""
        return ""

    def address_fault(self, address: int) -> str | None:
        return None
