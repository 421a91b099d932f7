"""Detecting long-format tables, which mix several series, such as prices for several zones."""

import re
from collections.abc import Sequence

from gridring.data.series.column_names import words
from gridring.data.series.file_layout import FileLayout
from gridring.data.series.options import InputFile
from gridring.data.series.period_numbers import number_of
from gridring.data.series.records import open_records
from gridring.data.series.row_filter import label_of, several
from gridring.data.series.time_columns import TimeColumns

_OF_SERIES = {"zone", "area", "hub", "node", "region", "country", "location", "product", "channel"}
_OF_SERIES |= {"sequence", "tender", "direction", "auction", "market", "version", "run"}
_OF_IDS = {"id", "ptid", "code", "nmi", "meter", "unit", "bus", "station", "site", "feeder", "type"}
_OF_THE_CLOCK = re.compile(r"dst|repeated|(time|zeit)[ _]?zone", re.I)
_MOST_TIMES, _MOST_ROWS, _MOST_VALUES = 20_000, 200_000, 50_000
_MOST_COLUMNS = 4


def suspects(layout: FileLayout, clock: TimeColumns, *, only_by_name: bool) -> list[int]:
    """Return the indexes of the columns that might label separate series, text columns first."""
    found = []
    for at, (name, kind) in enumerate(zip(layout.names, layout.kinds, strict=True)):
        named, is_text = set(words(name)), kind in ("text", "empty", "date", "both")
        if at in clock.all_places:
            is_likely = at in clock.numbered and kind == "text"
        else:
            is_likely = bool(named & _OF_SERIES) or (
                not only_by_name and (is_text or bool(named & _OF_IDS))
            )
        if is_likely and not _OF_THE_CLOCK.search(name):
            found.append(at)
    return sorted(found, key=lambda at: layout.kinds[at] != "text")


def refuse_several(
    input_file: InputFile, names: list[str], clock: TimeColumns, places: Sequence[int]
) -> None:
    """Raise an error if the columns at indexes `places` show that the file mixes several series."""
    values: list[dict[str, None]] = [{} for _ in places]
    times: dict[tuple[object, ...], list[list[str]]] = {}
    kept = 0
    with open_records(input_file) as (_, rows):
        for _, row in rows:
            time = *(row[at] for at in clock.places), *(number_of(row[at]) for at in clock.numbered)
            labels = [label_of(row[at]) for at in places]
            for found, label in zip(values, labels, strict=True):
                if len(found) < _MOST_VALUES:
                    found[label] = None
            if kept < _MOST_ROWS and (time in times or len(times) < _MOST_TIMES):
                times.setdefault(time, []).append(labels)
                kept += 1
    groups = [group for group in times.values() if len(group) > 1]
    # Each time has roughly the same labels. A column with many more holds remarks or counts.
    most = 3 * max(map(len, groups), default=0)
    free = [index for index, found in enumerate(values) if 1 < len(found) <= most]

    def untold(chosen: list[int]) -> int:
        return sum(
            len(group) - len({tuple(labels[index] for index in chosen) for labels in group})
            for group in groups
        )

    chosen: list[int] = []
    left = at_first = untold(chosen)
    while free and left > at_first / 10 and len(chosen) < _MOST_COLUMNS:
        best = min(free, key=lambda index: untold([*chosen, index]))
        if (fewer := untold([*chosen, best])) == left:
            break
        chosen, left = [*chosen, best], fewer
    if left < 0.75 * at_first:
        # Find labels that alternate, such as day and night meter registers, to suggest together.
        firsts = {at: list({group[0][at]: None for group in groups}) for at in chosen}
        turns = {
            places[at]: own
            for at, own in firsts.items()
            if own[1:] and all(len({it[at] for it in group} & {*own}) == 1 for group in groups)
        }
        raise several(
            input_file, names, {places[at]: [it for it in values[at] if it] for at in chosen}, turns
        )
