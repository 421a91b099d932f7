"""The tables of a topology's links. `docs/links.md` says what each key means."""

from typing import Annotated, ClassVar, Literal

from msgspec import Meta, Struct

from gridring.links.points import INPUTS, Need

Address = Annotated[
    str,
    Meta(
        pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*:[0-9]{1,5}\Z",
        description='a host and a port, such as "127.0.0.1:15020"',
    ),
]
_Seconds = Annotated[float, Meta(ge=0.1, le=172_800)]
_Window = Annotated[int, Meta(ge=1, le=1000)]
_Station = Annotated[int, Meta(ge=0, le=65_519)]
_Number = Annotated[int, Meta(ge=0, le=2**24 - 1)]
_Topic = Annotated[
    str,
    Meta(
        pattern=r"^[^$+#/\x00-\x1f][^+#\x00-\x1f]{0,200}(?<!/)\Z",
        description='a topic with no wildcard, such as "plants/north/bess1"',
    ),
]


class PointTable(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """What is left out is as the protocol has it by default."""

    address: _Number
    scale: Annotated[float, Meta(ge=1e-9, le=1e9)] | None = None
    sign: Literal[1, -1] | None = None
    deadband: Annotated[float, Meta(ge=0)] | None = None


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


class NumberedTable(LinkTable, frozen=True, kw_only=True):
    """Of a protocol that knows its points by their numbers."""

    points: Annotated[dict[str, _Number | PointTable], Meta(min_length=1)] | None = None

    def has_input(self, *needs: Need) -> bool:
        return any(INPUTS[it].needs in needs for it in self.points or INPUTS if it in INPUTS)


class Iec104(NumberedTable, frozen=True, kw_only=True, tag="iec104"):
    address: Address
    common_address: Annotated[int, Meta(ge=1, le=65_534)] = 1
    timezone: str = "UTC"
    needs_select: bool = False
    t1_s: _Seconds = 15.0
    t2_s: _Seconds = 10.0
    t3_s: _Seconds = 20.0
    k: _Window = 12
    w: _Window = 8

    library: ClassVar[str] = "hat.drivers"

    @property
    def listens_at(self) -> str:
        return self.address


class Dnp3(NumberedTable, frozen=True, kw_only=True, tag="dnp3"):
    address: Address | None = None
    connect: tuple[Address, ...] = ()
    outstation: _Station = 10
    master: _Station = 1
    unsolicited: bool = False

    library: ClassVar[str] = "py1815"

    @property
    def listens_at(self) -> str | None:
        return self.address

    @property
    def dials(self) -> tuple[str, ...]:
        return self.connect


class Mqtt(LinkTable, frozen=True, kw_only=True, tag="mqtt"):
    address: Address
    """The broker's."""
    topic: _Topic | None = None
    client_id: Annotated[str, Meta(min_length=1, max_length=200)] | None = None
    username: str | None = None
    password_file: str | None = None
    version: Literal["5", "3.1.1"] = "5"
    keepalive_s: Annotated[int, Meta(ge=1, le=600)] = 10

    library: ClassVar[str] = "aiomqtt"
    files: ClassVar[tuple[str, ...]] = (*LinkTable.files, "password_file")

    @property
    def dials(self) -> tuple[str, ...]:
        return (self.address,)


AnyLink = Iec104 | Dnp3 | Mqtt
