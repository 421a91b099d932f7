"""A device, or the part of one, whose points its profile lists."""

from collections.abc import Mapping

from actors.devices.alarms import AlarmReader
from actors.devices.block import Values
from actors.devices.port import Port
from actors.devices.profile import Profile
from actors.devices.reader import Reader, worked_out
from actors.devices.writer import Writer

_POWERS = ("setpoint_kw", "fallback_kw")


class Listed:
    def __init__(self, port: Port, profile: Profile) -> None:
        self._profile = profile
        self._reader = Reader(port, profile)
        self._writer = Writer(port, profile)
        self._alarms = AlarmReader(port, profile) if profile.alarms else None
        self._load_kw = 0.0
        """The last reading of the loads behind the device."""

    @property
    def words(self) -> dict[str, str]:
        return self._reader.words

    @property
    def troubles(self) -> dict[str, str]:
        return self._writer.troubles

    def doubt(self) -> None:
        self._reader.doubt()
        self._writer.doubt()
        if self._alarms:
            self._alarms.doubt()

    async def read(self, standard: Values | None = None) -> Values:
        """Its points prevail over the `standard` ones of the same device."""
        values = await self._reader.read()
        values = worked_out(self._profile, standard | values if standard else values)
        if self._alarms and not values.get("fault") and (fault := await self._alarms.fault()):
            values["fault"], self.words["fault"] = fault
        if "load_kw" in values:
            self._allow_for_loads(values)
        self._writer.rating_kw = values.get("rating_kw")
        await self._writer.check()
        return values

    async def write(self, values: Mapping[str, float]) -> None:
        if self._load_kw and "setpoint_kw" in values:
            powers_kw = {it: values.get(it, 0.0) - self._load_kw for it in _POWERS}
            values = {**values, **powers_kw}
        await self._writer.write(values)

    def _allow_for_loads(self, values: Values) -> None:
        """The device counts power at its AC input, which is the battery's less those loads."""
        load_kw, power_kw = values["load_kw"], values.get("power_kw")
        self._load_kw = self._load_kw if load_kw is None else load_kw
        values["power_kw"] = None if load_kw is None or power_kw is None else power_kw + load_kw

    async def step(self, number: int) -> None:
        await self._writer.step(number)
