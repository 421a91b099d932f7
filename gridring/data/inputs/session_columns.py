"""Identifying the columns of a log of EV charging sessions."""

from gridring.core.errors import suggest
from gridring.data.inputs.loads import stated_unit
from gridring.data.series.column_names import find, words
from gridring.data.series.file_layout import FileLayout
from gridring.data.series.numbers import Column
from gridring.data.series.numeric_times import SHEET_DAYS
from gridring.data.series.options import InputFile
from gridring.data.series.time_columns import TimeColumns, stamp_columns

_COMES = (
    "arrival arrive arrives arrived connection connect connected plugin in",
    "start started begin beginn début debut démarrage demarrage inicio "
    "開始 开始 開始時間 开始时间 created",
)
_GOES = (
    "departure depart leave leaves disconnect disconnected unplug unplugged plugout out",
    "end ended stop stopped ende fin 終了 結束時間 结束时间",
)
"""The heading keywords for a car's departure. The second string is only a fallback, since words
such as "end" may mean the end of charging. `_COMES` does the same for arrival."""
_TOLD = {"estimated", "stated", "requested", "planned", "expected", "declared"}
_ENERGY = {"energy", "kwh", "wh", "mwh", "énergie", "energie", "energia", "energía"}
_NO_ENERGY = {"price", "cost", "fee", "per", "start", "stop", "end", "kw", "w", "soc", "id"}
_STAYS = {"connected", "connection", "plugged", "stay", "parking", "total"}
_STATIONS = {"station", "charger", "evse", "space", "chargepoint", "cp", "cpid"}
_TIMES = ("arrival", "stated", "departure")
_ROLES = (*_TIMES, "duration", "battery", "requested", "delivered", "station")
_UNIX_S = 1e9


class SessionColumns:
    def __init__(self, input_file: InputFile, layout: FileLayout) -> None:
        self.clocks: dict[str, TimeColumns] = {}
        self.places: dict[str, int] = {}
        """The column index of each field other than the timestamps, such as "battery"."""
        self._input_file, self._layout = input_file, layout
        self._named = [
            {*words(name.replace("kWh", " kwh ")), name.lower()} for name in layout.names
        ]
        self._told = {}
        for role, wanted in input_file.options.columns.items():
            if role not in _ROLES:
                raise input_file.error(
                    f'"{role}" is not a field of a session. {suggest(role, _ROLES)}'
                )
            self._told[role] = find(input_file, wanted, layout.names)
        self._free = [at for at in range(len(layout.kinds)) if at not in self._told.values()]
        for role in _TIMES:
            self._find_clock(role)
        self._find_figures()
        self._need("arrival", "date and time of arrival", "arrival" in self.clocks)
        leaves = "departure" in self.clocks or "duration" in self.places
        self._need("departure", "date and time of departure", leaves)
        self._need("delivered", "energy", bool(self.places.keys() & {"requested", "delivered"}))

    def _need(self, role: str, what: str, is_there: bool) -> None:
        if not is_there:
            names = suggest("", filter(None, self._layout.names))
            ask = self._input_file.spell(f"columns.{role}", "NAME")
            raise self._input_file.error(
                f"has no column for each car's {what}. Name it with {ask}. {names}"
            )

    def _find_clock(self, role: str) -> None:
        told, kinds = self._told.get(role), self._layout.kinds
        for marks in _COMES if role == "arrival" else _GOES:
            among = [
                at
                for at in self._free
                if self._named[at] & set(marks.split())
                and bool(self._named[at] & _TOLD) == (role == "stated")
                and not self._named[at] & {"duration", "soc"}
            ]
            if told is not None:  # The matching date or time of day may be in another column.
                others = ("text", "date") if kinds[told] == "time" else ("text", "time")
                among = [told, *(at for at in among if kinds[at] in others)]
            if clock := self._clock(among):
                self.clocks[role] = clock
                self._free = [at for at in self._free if at not in among]
                return

    def _clock(self, among: list[int]) -> TimeColumns | None:
        layout = self._layout
        clock = stamp_columns(layout, among) if among else None
        if clock and not set(clock.all_places) <= set(among):
            clock = None
        if not clock:
            return next((TimeColumns((at,)) for at in among if self._counts_time(at)), None)
        kinds = [layout.kinds[at] for at in clock.places]
        if kinds[0] == "time":  # Arrival and departure share one date column.
            days = [at for at, kind in enumerate(layout.kinds) if kind in ("date", "both")]
            return stamp_columns(layout, [days[0], clock.places[0]]) if days else None
        return None if kinds == ["date"] or clock.numbered else clock

    def _counts_time(self, at: int) -> bool:
        first = next((row[at] for row in self._layout.sample if row[at]), "")
        try:
            value = float(first.replace(",", "."))
        except ValueError:
            return False
        is_day = SHEET_DAYS[0] < value < SHEET_DAYS[1] and not self._named[at] & {"meter", "wh"}
        return is_day or value > _UNIX_S

    def _find_figures(self) -> None:
        kinds, named = self._layout.kinds, self._named
        sizes = [at for at in self._free if kinds[at] in ("number", "empty")]
        sizes = [at for at in sizes if not named[at] & _NO_ENERGY and "/" not in self._name(at)]
        self._take("battery", [at for at in sizes if named[at] & {"battery", "capacity"}])
        sizes = [
            at for at in sizes if named[at] & _ENERGY and not named[at] & {"battery", "capacity"}
        ]
        self._take("requested", [at for at in sizes if named[at] & _TOLD])
        self._take("delivered", [at for at in sizes if not named[at] & _TOLD])
        stations = [at for at in self._free if named[at] & _STATIONS and kinds[at] != "both"]
        self._take("station", stations[:1])
        if "departure" not in self.clocks:
            spans = [at for at in self._free if kinds[at] in ("time", "number")]
            spans = [at for at in spans if named[at] & {"duration", "time", "dauer", "durée"}]
            stays = [at for at in spans if named[at] & _STAYS]
            self._take("duration", stays or spans)

    def _name(self, at: int) -> str:
        return self._layout.names[at]

    def _take(self, role: str, fitting: list[int]) -> None:
        if role in self._told:
            self.places[role] = self._told[role]
        elif fitting:
            named = [at for at in fitting if stated_unit(Column(self._name(at), at + 1))] or fitting
            if named[1:]:
                doubt = f"{' and '.join(map(self._name, named))} may each be the {role}"
                raise self._input_file.unsettled(doubt, f"columns.{role}", "NAME")
            self.places[role] = named[0]
