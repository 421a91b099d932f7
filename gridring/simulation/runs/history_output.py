"""Writes a simulation's trace to a history database, for export and settlement like a real site."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import count
from sqlite3 import Error

import msgspec

from gridring.core.awards import Book, during
from gridring.core.errors import InputError
from gridring.core.messages.history import SITE, HistoryBatch, HistoryEvent, HistoryRow, TermsRecord
from gridring.data.history import writer as writing
from gridring.data.history.schema import FILE_NAME, packed
from gridring.data.history.seller_terms import texts_of
from gridring.data.trace import Row
from gridring.reports.history.simulated_run import SimulatedRun, other_places, places_of
from gridring.reports.output_folder import OutputFolder
from gridring.simulation.plant.parking.car_park import Departure
from gridring.simulation.plant.scenario import Scenario
from gridring.simulation.runs.virtual_run import Simulation
from gridring.site.topology.fleet_levels import billing_terms
from gridring.site.topology.schema import GRID, PORTFOLIO
from gridring.site.topology.sellers import sellers_of
from gridring.site.topology.stored_form import stored_site

_BATCH = 10_000


class HistoryOutput:
    def __init__(
        self, writer: writing.HistoryWriter, simulation: Simulation, scenario: Scenario
    ) -> None:
        self._writer, self._simulation, self._scenario = writer, simulation, scenario
        self._utc_s = utc_s = scenario.start_utc_s
        self._history_rows: list[HistoryRow] = []
        self._alarms = list(simulation.fleet.first_alarms)
        simulation.fleet.on_alarm = self._alarms.append
        self._event_ids = map(str, count())
        self._others: list[tuple[int, bytes]] = []
        self._departures: dict[int, tuple[int, str, Departure]] = {}
        topology, columns = simulation.config.topology, simulation.plant.columns
        self._places = places_of(topology, columns)
        self._other_places = other_places(self._places, columns)
        at = {name: place for place, name in enumerate(columns)}
        self._active_at = {name: at.get(f"{name}.order_active") for name in self._places}
        self._planned_at = {name: at[f"{name}.plan_kw"] for name in topology.planned}
        sellers = sellers_of(topology)
        self._sellers = list(sellers)
        texts = dict.fromkeys([*topology.units, PORTFOLIO], "") | texts_of(sellers)
        terms = [TermsRecord(name, "seller", utc_s, text) for name, text in texts.items()]
        self._members = {name: it.members for name, it in sellers.items()}
        self._books: dict[str, Book] = {}
        terms += self._new_books()
        terms += (TermsRecord(SITE, "plan", utc_s, text) for text in scenario.plan_texts)
        if billing := billing_terms(topology):
            terms.append(TermsRecord(SITE, "tariff", utc_s, packed(billing)))
        terms.append(TermsRecord(SITE, "site", utc_s, packed(stored_site(simulation.config))))
        writer.write([HistoryBatch("", (), (), tuple(terms))])

    def _new_books(self) -> list[TermsRecord]:
        """Return the awards that have changed, as they do when an autopilot wins more."""
        found = []
        for name, awards in self._scenario.awards.items():
            if self._books.get(name) is not awards.book:
                self._books[name], text = awards.book, msgspec.json.encode(awards.book).decode()
                found += [TermsRecord(it, "book", self._utc_s, text) for it in self._members[name]]
        return found

    def add(self, row: Row) -> None:
        """Record one trace row. Call this for every second, in order."""
        for name, places in self._places.items():
            self._history_rows.append(history_row := HistoryRow(name, self._utc_s))
            for quantity, place in places.items():
                setattr(history_row, quantity, row[place])
            if (active_at := self._active_at[name]) and not row[active_at]:
                history_row.order_kw = None
            if history_row.base_kw is None and name in self._planned_at:
                history_row.base_kw = row[self._planned_at[name]]
        others = msgspec.msgpack.encode([row[at] for at in self._other_places])
        self._others.append((self._utc_s, others))
        for area, departures in self._simulation.plant.departures.items():
            for it in departures:
                self._departures.setdefault(id(it), (self._utc_s, area, it))
        self._utc_s += 1
        if len(self._history_rows) >= _BATCH:
            self._write()

    def finish(self) -> None:
        """Write the last rows and mark the services as ended, so later times are not scored."""
        scenario = self._scenario
        run = SimulatedRun(
            start_utc_s=scenario.start_utc_s,
            columns=self._simulation.plant.columns,
            realism=scenario.realism,
            changed_figures=scenario.changed_figures,
            sources=scenario.sources,
            warnings=scenario.warnings,
            forecasts=scenario.forecasts,
            departures=list(self._departures.values()),
            alarms=list(self._simulation.fleet.first_alarms),
        )
        ends = [TermsRecord(name, "seller", self._utc_s, "") for name in self._sellers]
        if prices := during(scenario.grid_book, scenario.start_utc_s, self._utc_s):
            ends.append(
                TermsRecord(GRID, "book", self._utc_s, msgspec.json.encode(prices).decode())
            )
        self._write(TermsRecord(SITE, "run", self._utc_s, packed(run)), *ends)

    def _write(self, *terms: TermsRecord) -> None:
        start_utc_s = self._scenario.start_utc_s
        events = tuple(
            HistoryEvent(
                next(self._event_ids), start_utc_s + it.elapsed_s, it.actor, "alarm", it.text, ""
            )
            for it in self._alarms
        )
        self._alarms.clear()
        self._writer.write(
            [HistoryBatch("", tuple(self._history_rows), events, (*self._new_books(), *terms))]
        )
        self._writer.write_simulated(self._others)
        self._history_rows, self._others = [], []


@contextmanager
def kept_history(
    folder: OutputFolder, simulation: Simulation, scenario: Scenario
) -> Iterator[HistoryOutput]:
    writing.check_replaceable(path := folder.path / FILE_NAME)
    writing.remove(part := folder.part(FILE_NAME))
    try:
        with closing(writing.HistoryWriter(part)) as writer:
            yield (keeping := HistoryOutput(writer, simulation, scenario))
            keeping.finish()
    except Error as error:
        raise InputError(f"{path}: cannot be written: {error}. Name another --out.") from None
    folder.write({writing.mark_of(path).name: writing.MARK})


def drop_history(folder: OutputFolder) -> None:
    """Remove any history database that an earlier simulation or demo left in the output folder."""
    if (mark := writing.mark_of(folder.path / FILE_NAME)).exists():
        folder.drop(mark.name, *(f"{FILE_NAME}{it}" for it in writing.ENDINGS))
