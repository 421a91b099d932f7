"""Shows several units to a remote operator as one: combines their data and divides commands."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from msgspec.structs import replace

from actors.telecontrol.settings import Range, TelecontrolSettings
from gridring.core.caps import UNCAPPED_KW
from gridring.core.messages.links import RemoteCommand
from gridring.core.messages.unit import Reading
from gridring.core.quantities import clamp
from gridring.core.reactive import MODES
from gridring.links.points import QUANTITIES, CommandResult

Values = Mapping[str, float]

_OF_ANY = ("frequency_hz", "voltage_v", "voltage2_v", "voltage3_v", "signal_mirror")
_OF_ALL = ("power_kw", "reactive_kvar", "base_kw", "export_cap_mirror_kw", "import_cap_mirror_kw")
_OF_STORES = ("stored_kwh", "discharge_kwh", "charge_kwh")
_OF_REPORTING = (
    *("max_discharge_kw", "max_charge_kw", "available_kw"),
    *("reserve_up_kw", "reserve_down_kw"),
)
"""The data points that are totalled even when some units are silent, counting those as zero."""
_OF_PARTIES = ("setpoint_mirror_kw", "order_mirror_kw")
_OF_THE_GRID = ("import_kw", *(it for it in QUANTITIES if it != "power_kw"))
_AT_THE_CONNECTION = {
    "export_cap_mirror_kw": "site_export_kw",
    "import_cap_mirror_kw": "site_import_kw",
}
_ROUNDING = 1e-6


class UnitGroup:
    def __init__(self, settings: TelecontrolSettings) -> None:
        parties = self._parties = settings.parties
        self.members = {name: it for party in parties for name, it in party.members.items()}
        self._settings, self._is_of_the_site = settings, settings.site_import_kw is not None
        self._range_kw = _total([it.range_kw for it in parties])
        self._own_range_kw = _total([it.range_kw for it in self.members.values()])
        import_kw = settings.site_import_kw
        self._uncapped_kw = (
            self._own_range_kw[1],
            -self._own_range_kw[0] if import_kw is None else import_kw,
        )
        """The export and the import at which a cap is lifted."""

    def joined(self, heard: Mapping[str, Values], grid: Reading | None) -> dict[str, float]:
        each = {name: self._within_rating(name, heard.get(name, {})) for name in self.members}
        values = dict(*each.values()) if len(each) == 1 else self._summed(each)
        for (name, own), most_kw in zip(_AT_THE_CONNECTION.items(), self._uncapped_kw, strict=True):
            values.pop(own, None)
            if self._is_of_the_site and (known := [it[own] for it in each.values() if own in it]):
                values[name] = min(*known, most_kw)
        if grid:
            values |= _of_the_grid(grid)
        elif self._settings.grid_meters:  # The units' sum is not what the connection has.
            values.pop("reactive_kvar", None)
        if "export_cap_mirror_kw" in values:
            sizes_kw = values["export_cap_mirror_kw"], values["import_cap_mirror_kw"]
            ratings_kw = self._uncapped_kw
            binding_kw = [kw for kw, most in zip(sizes_kw, ratings_kw, strict=True) if kw < most]
            values["cap_mirror_kw"] = min(binding_kw, default=max(ratings_kw))
            share = sizes_kw[0] / ratings_kw[0] if ratings_kw[0] else 1.0
            values["cap_mirror_pct"] = round(100 * share, 3)
        return values

    def in_kw(self, remote_command: RemoteCommand) -> RemoteCommand:
        """Return the command, with a cap in per cent turned into a cap on export."""
        if remote_command.kind != "cap_pct":
            return remote_command
        export_kw = min(remote_command.value, 100.0) / 100 * self._uncapped_kw[0]
        return RemoteCommand("cap", export_kw=export_kw)

    def narrowing(self, part: RemoteCommand, values: Values) -> RemoteCommand | None:
        """Return the limits in a unit's part that would tighten its cap. The others may be old."""
        ways = (
            ("export_kw", part.export_kw, "export_cap_mirror_kw", part.site_export_kw),
            ("import_kw", part.import_kw, "import_cap_mirror_kw", part.site_import_kw),
        )
        old: dict[str, Any] = {
            way: None
            for way, own_kw, mirror, site_kw in ways
            if own_kw is None
            or not (own_kw < values[mirror] or site_kw < values.get(_AT_THE_CONNECTION[mirror], 0))
        }
        return None if len(old) == len(ways) else replace(part, **old)

    def _within_rating(self, member: str, values: Values) -> Values:
        lowest_kw, highest_kw = self.members[member].range_kw
        ratings_kw = {"export_cap_mirror_kw": highest_kw, "import_cap_mirror_kw": abs(lowest_kw)}
        return {**values, **{n: min(values[n], kw) for n, kw in ratings_kw.items() if n in values}}

    def _summed(self, each: Mapping[str, Values]) -> dict[str, float]:
        def known(name: str, among: Sequence[str] = tuple(each)) -> list[float]:
            return [each[member][name] for member in among if name in each[member]]

        stores = {name: it.energy_kwh for name, it in self.members.items() if it.energy_kwh}
        values = {name: found[0] for name in _OF_ANY if (found := known(name))}
        values |= {name: sum(found) for name in _OF_REPORTING if (found := known(name))}
        for names, among in ((_OF_ALL, tuple(each)), (_OF_STORES, tuple(stores))):
            values |= {
                n: sum(it) for n in names if among and len(it := known(n, among)) == len(among)
            }
        if stores and len(socs := known("soc_pct", tuple(stores))) == len(stores):
            weighted = (soc * kwh for soc, kwh in zip(socs, stores.values(), strict=True))
            values["soc_pct"] = sum(weighted) / sum(stores.values())
        for name in _OF_PARTIES:
            if all(of_each := [known(name, tuple(it.members)) for it in self._parties]):
                values[name] = sum(first for first, *_ in of_each)
        if states := known("state"):
            values |= {"state": min(states), "order_state": max(known("order_state"))}
            values["capped"] = max(known("capped"), default=0.0)
            values["ready"] = float(sum(known("ready")) == len(each))
        return values

    def is_in_range(self, remote_command: RemoteCommand) -> bool:
        if remote_command.kind == "signal":
            return abs(remote_command.value) <= 1
        if remote_command.kind == "cap":
            return all(
                it is None or it >= 0 for it in (remote_command.export_kw, remote_command.import_kw)
            )
        lowest_kw, highest_kw = (kw * (1 + _ROUNDING) for kw in self._range_kw)
        return lowest_kw <= remote_command.value <= highest_kw

    def divided(self, remote_command: RemoteCommand) -> dict[str, RemoteCommand]:
        """Divide a command among the units, in proportion to their charge or discharge ratings."""
        if remote_command.kind == "signal":
            return {name: remote_command for name, it in self.members.items() if it.takes_signal}
        if remote_command.kind == "cap":
            return {
                name: self._cap_of(it.range_kw, remote_command) for name, it in self.members.items()
            }
        way = remote_command.value > 0
        parts: dict[str, RemoteCommand] = {}
        for party in self._parties:
            part_kw = (
                remote_command.value
                and remote_command.value * party.range_kw[way] / self._range_kw[way]
            )
            part = replace(remote_command, value=clamp(part_kw, *party.range_kw) + 0.0)
            parts |= dict.fromkeys(party.members, part)
        return parts

    def _cap_of(self, range_kw: Range, remote_command: RemoteCommand) -> RemoteCommand:
        def part_kw(size_kw: float | None, way: int) -> float | None:
            whole_kw = abs(self._own_range_kw[way])
            if size_kw is None:
                return None
            lifted_kw = min(whole_kw, self._uncapped_kw[1 - way])
            if size_kw >= lifted_kw * (1 - _ROUNDING) or not range_kw[way]:
                return UNCAPPED_KW
            return size_kw * abs(range_kw[way]) / whole_kw

        def site_kw(size_kw: float | None, most_kw: float) -> float:
            if size_kw is None or not self._is_of_the_site or size_kw >= most_kw * (1 - _ROUNDING):
                return UNCAPPED_KW
            return size_kw

        return RemoteCommand(
            "cap",
            site_export_kw=site_kw(remote_command.export_kw, self._uncapped_kw[0]),
            site_import_kw=site_kw(remote_command.import_kw, self._uncapped_kw[1]),
            is_pooled=self._settings.is_pooled,
            export_kw=part_kw(remote_command.export_kw, 1),
            import_kw=part_kw(remote_command.import_kw, 0),
        )

    def verdict(
        self, remote_command: RemoteCommand, results: Mapping[str, CommandResult]
    ) -> CommandResult:
        """Combine the units' results for a command into one result. A portfolio's silent units are
        ignored if another accepted, unless the command is a power cap."""
        found = set()
        for party in self._parties:
            own = {results[name] for name in party.members if name in results}
            if remote_command.kind != "cap" and CommandResult.TAKEN in own:
                own.discard(CommandResult.NO_ANSWER)
            found |= own
        if CommandResult.TAKEN in found and len(found) > 1:
            return CommandResult.PARTLY_TAKEN
        return min(found, default=CommandResult.NOT_ALLOWED)


def _of_the_grid(grid: Reading) -> dict[str, float]:
    values = {name: it for name in _OF_THE_GRID if (it := getattr(grid, name)) is not None}
    if grid.import_kw is not None and grid.reactive_kvar is not None:
        factor = math.cos(math.atan2(grid.reactive_kvar, abs(grid.import_kw)))
        values["grid_power_factor"] = -factor if grid.reactive_kvar * grid.import_kw > 0 else factor
    if state := grid.reactive:
        terms = state.terms
        values["reactive_mode_mirror"] = MODES.index(terms.mode)
        values["setpoint_mirror_kvar"] = terms.setpoint_kvar
        values["power_factor_mirror"] = terms.power_factor
        if state.target_kvar is not None:
            values["target_kvar"] = state.target_kvar
    return values


def _total(ranges_kw: Sequence[Range]) -> Range:
    return sum(it[0] for it in ranges_kw), sum(it[1] for it in ranges_kw)
