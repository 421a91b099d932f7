"""A device, or the part of one, whose points its profile lists."""

from collections.abc import Mapping

from actors.devices.block import Values
from actors.devices.port import Port
from actors.devices.profile import Profile
from actors.devices.reader import Reader, worked_out
from actors.devices.writer import Writer


class Listed:
    def __init__(self, port: Port, profile: Profile) -> None:
        self._profile = profile
        self._reader = Reader(port, profile)
        self._writer = Writer(port, profile)

    @property
    def words(self) -> dict[str, str]:
        return self._reader.words

    @property
    def troubles(self) -> dict[str, str]:
        return self._writer.troubles

    def doubt(self) -> None:
        self._reader.doubt()
        self._writer.doubt()

    async def read(self, standard: Values | None = None) -> Values:
        """Its points prevail over the `standard` ones of the same device."""
        values = await self._reader.read()
        values = worked_out(self._profile, standard | values if standard else values)
        self._writer.rating_kw = values.get("rating_kw")
        await self._writer.check()
        return values

    async def write(self, values: Mapping[str, float]) -> None:
        await self._writer.write(values)

    async def step(self, number: int) -> None:
        await self._writer.step(number)
