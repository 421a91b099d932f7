"""A simulation's trace as a history, to be exported and settled as a real site's is."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from sqlite3 import Error

import msgspec

from actors.config.load import Config
from actors.config.sellers import sellers_of
from actors.errors import InputError
from actors.history.schema import COLUMNS, FILE_NAME
from actors.history.terms import texts_of
from actors.history.writer import Writer, start_afresh
from actors.messages import Batch, Moment, TermsRecord
from actors.plant.scenario import Scenario
from actors.series.trace import Row

_BATCH = 10_000
_OTHER_NAMES = {"soc_pct": ["{}.bms_pct"], "frequency_hz": ["frequency_hz"]}
"""The columns that a real site would see in the place of a unit's own."""


class Keeping:
    def __init__(
        self, writer: Writer, config: Config, scenario: Scenario, columns: Sequence[str]
    ) -> None:
        self._writer, self._utc_s = writer, scenario.start_utc_s
        self._moments: list[Moment] = []
        at = {name: place for place, name in enumerate(columns)}
        self._places = {name: _places(name, at) for name in config.topology.units}
        self._active_at = {name: at.get(f"{name}.order_active") for name in self._places}
        sellers = sellers_of(config.topology)
        self._sellers = list(sellers)
        terms = [TermsRecord(n, "seller", self._utc_s, it) for n, it in texts_of(sellers).items()]
        for name, book in scenario.books.items():
            text = msgspec.json.encode(book).decode()
            terms += (TermsRecord(it, "book", self._utc_s, text) for it in sellers[name].members)
        writer.write([Batch("", (), (), tuple(terms))])

    def add(self, row: Row) -> None:
        """Give it every second in turn."""
        for name, places in self._places.items():
            self._moments.append(moment := Moment(name, self._utc_s))
            for quantity, place in places.items():
                setattr(moment, quantity, row[place])
            if (active_at := self._active_at[name]) and not row[active_at]:
                moment.order_kw = None
        self._utc_s += 1
        if len(self._moments) >= _BATCH:
            self._write()

    def finish(self) -> None:
        """Its services end with it, so that no later time counts as failed."""
        self._write(*(TermsRecord(name, "seller", self._utc_s, "") for name in self._sellers))

    def _write(self, *terms: TermsRecord) -> None:
        self._writer.write([Batch("", tuple(self._moments), (), terms)])
        self._moments = []


@contextmanager
def kept_history(
    out: Path, config: Config, scenario: Scenario, columns: Sequence[str]
) -> Iterator[Keeping]:
    start_afresh(path := out / FILE_NAME)
    try:
        with closing(Writer(path)) as writer:
            yield (keeping := Keeping(writer, config, scenario, columns))
            keeping.finish()
    except Error as error:
        raise InputError(f"{path}: cannot be written: {error}. Name another --out.") from None


def _places(unit: str, at: dict[str, int]) -> dict[str, int]:
    """Of each quantity of the history that the trace has for a unit."""
    places = {}
    for quantity in COLUMNS:
        names = [*(it.format(unit) for it in _OTHER_NAMES.get(quantity, ())), f"{unit}.{quantity}"]
        names += ["signal"] if quantity == "signal" else []
        if (place := next((at[name] for name in names if name in at), None)) is not None:
            places[quantity] = place
    return places
