"""Commanding power through the best model that a device has: 704, 124, or else 123."""

import math
from collections.abc import Mapping

from actors.devices.block import Block, Values
from actors.devices.port import Port
from actors.devices.sunspec.models import Model, block_of, points

_WATTS, _PERCENT, _VARS = 1, 0, 4
_BOTH_LIMITS, _FROM_GRID = 3, 1

Request = dict[str, float]
"""Points that follow one another, to be written as one."""


class Control:
    """One model's points, as they were last read or written."""

    def __init__(self, port: Port, model: Model) -> None:
        self.model = model
        self.known: Values = {}
        self._port = port
        self._blocks: dict[tuple[str, ...], Block] = {}
        self._settled: list[list[Request]] = []
        """Settings that have been in place since the last read."""
        fields = [it for name in points(model.number) if (it := model.field(name))]
        self._fields = {it.name: it for it in fields}
        self._whole = block_of(it._replace(factor=None) for it in fields[2:] or fields)

    async def refresh(self) -> None:
        whole = self._whole
        known = whole.decode(await self._port.read(whole.address, whole.count))
        if any(known[name] != self.known.get(name) for name in known if name.endswith("_SF")):
            self._blocks = {}
        self.known, self._settled = known, []

    def has(self, point: str) -> bool:
        factor = self._fields[point].factor if point in self._fields else None
        return self.known.get(point) is not None and self.known.get(factor or point) is not None

    def scaled(self, point: str) -> float | None:
        return (self.known[point] or 0) * self._scale(point) if self.has(point) else None

    async def send(self, settings: list[Request], commands: list[Request]) -> None:
        """Settings may be kept in flash, so are written only if they differ."""
        writes = []
        if is_new := settings not in self._settled:
            wanted = [self._encoded(it) for it in settings if all(map(self.has, it))]
            writes = [it for it in wanted if not self._raws(*it).items() <= self.known.items()]
        for block, data in [*writes, *map(self._encoded, commands)]:
            await self._port.write(block.address, data)
            self.known |= self._raws(block, data)
        if is_new:
            self._settled = [settings] if writes else [*self._settled, settings]

    def _encoded(self, request: Request) -> tuple[Block, bytes]:
        if not (block := self._blocks.get(names := tuple(request))):
            fields = (self._fields[it]._replace(factor=None, scale=self._scale(it)) for it in names)
            block = self._blocks[names] = block_of(fields)
        return block, block.encode(request, strict=True)

    def _raws(self, block: Block, data: bytes) -> Values:
        scaled = block.decode(data).items()
        return {point: it and round(it / self._scale(point)) for point, it in scaled}

    def _scale(self, point: str) -> float:
        factor = self._fields[point].factor
        return 10.0 ** (self.known[factor] or 0) if factor else 1.0


class Commander:
    def __init__(self, control: Control, sign: int) -> None:
        self.control = control
        self._sign = sign
        self._sets_vars = False

    def way(self, rating_kw: float | None) -> str | None:
        """The point that takes the setpoint, if the model has one that will do."""
        has, number = self.control.has, self.control.model.number
        if number == 124:
            is_whole = all(map(has, ("OutWRte", "InWRte", "StorCtl_Mod")))
            return "OutWRte" if is_whole and self.control.scaled("WChaMax") else None
        if number == 123:
            return "WMaxLimPct" if rating_kw and has("WMaxLimPct") else None
        return "WSet" if has("WSet") else "WSetPct" if rating_kw and has("WSetPct") else None

    @property
    def has_watchdog(self) -> bool:
        return self.control.has("WSetRvrtTms") or self.control.has("InOutWRte_RvrtTms")

    async def command(self, values: Mapping[str, float], rating_kw: float | None) -> None:
        control, way = self.control, self.way(rating_kw)
        full_kw = control.scaled("WChaMax") if way == "OutWRte" else rating_kw
        power, fallback = (self._sign * values[it] for it in ("setpoint_kw", "fallback_kw"))
        if way == "WSet":
            power, fallback = 1000 * power, 1000 * fallback
        elif full_kw:
            full_kw /= 1000 if way == "OutWRte" else 1
            power, fallback = (max(-100, min(100 * it / full_kw, 100)) for it in (power, fallback))
        life_s = math.ceil(values["watchdog_s"])
        settings: list[Request]
        if way == "OutWRte":
            # Two limits that meet leave the battery one power.
            settings = [{"InOutWRte_RvrtTms": life_s}, {"ChaGriSet": _FROM_GRID}]
            await control.send(settings, [{"OutWRte": power, "InWRte": -power}])
            await control.send([{"StorCtl_Mod": _BOTH_LIMITS}], [])
        elif way == "WMaxLimPct":
            # Its reversion would lift the cap to full power, so is switched off.
            await control.send(
                [{"WMaxLimPct_RvrtTms": 0}], [{way: max(power, 0)}, {"WMaxLim_Ena": 1}]
            )
        elif way:
            settings = [{f"{way}Rvrt": fallback}, {"WSetEnaRvrt": 1}, {"WSetRvrtTms": life_s}]
            commands = [{"WSetMod": _WATTS, way: power}]
            if way == "WSetPct":
                commands = [
                    {way: power},
                    *[{"WSetMod": float(_PERCENT)}] * (control.known["WSetMod"] != _PERCENT),
                ]
            await control.send(
                settings, commands + [{"WSetEna": 1.0}] * (control.known["WSetEna"] != 1)
            )
            await self._set_vars(1000 * self._sign * values["setpoint_kvar"], life_s)

    async def _set_vars(self, var: float, life_s: int) -> None:
        """A device's own reactive mode is left alone, until a unit asks for reactive power."""
        self._sets_vars |= bool(var) and self.control.has("VarSet")
        if self._sets_vars:
            settings: list[Request] = [
                {"VarSetRvrt": 0},
                {"VarSetEnaRvrt": 1},
                {"VarSetRvrtTms": life_s},
                {"VarSetMod": _VARS},
            ]
            await self.control.send(settings, [{"VarSet": var}])
            await self.control.send([{"VarSetEna": 1}], [])
