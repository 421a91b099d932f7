"""Converting Australia's NEM12 meter data into CSV lines with one reading each."""

import re
from collections.abc import Iterator

from gridring.data.series.options import InputFile, quoted

_DAY_MIN = 1440


def is_nem12(head: bytes) -> bool:
    return re.search(rb"100,NEM12,|^200,\w+,.*\n300,\d{8},", head[:1000], re.M) is not None


def lines(input_file: InputFile, written: Iterator[str]) -> Iterator[str]:
    """Convert NEM12 meter data to CSV: yield a header, then a line per reading, timed in AEST. In
    NEM12, a type 200 record starts a channel, and a type 300 record holds a day of readings."""
    yield "time (AEST),nmi,channel,value"
    nmi, channel, unit, step_min = "", "", "", 0
    for line, text in enumerate(written, 1):
        record, *cells = text.split(",")
        if record == "200":
            if len(cells) < 8 or cells[7] not in ("1", "5", "10", "15", "30", "60"):
                raise input_file.error(
                    "opens a NEM12 channel with no interval. Fetch it again.", line
                )
            nmi, channel, unit, step_min = cells[0], cells[3], cells[6], int(cells[7])
        elif record == "300":
            if not step_min or len(cells) <= _DAY_MIN // step_min:
                raise input_file.error(
                    f"{quoted(text)} is not a whole NEM12 day. Fetch it again.", line
                )
            for index, value in enumerate(cells[1 : 1 + _DAY_MIN // step_min]):
                hour, minute = divmod(index * step_min, 60)
                known = f"{value} {unit}" if value and unit.lower().endswith("wh") else value
                yield f"{cells[0]} {hour:02}:{minute:02},{nmi},{channel},{known}"
