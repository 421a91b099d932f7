"""Opening the text files that users bring."""

import codecs
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from actors.errors import InputError

# UTF-32 comes before UTF-16 because its little-endian mark begins with that one.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(head: bytes) -> str | None:
    """What a byte-order mark declares, or the zero bytes of unmarked UTF-16 show."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    zeros = [half.count(0) / max(len(half), 1) for half in (head[:512:2], head[1:512:2])]
    if max(zeros) > 0.5 and min(zeros) < 0.05:
        return "utf-16-be" if zeros[0] > zeros[1] else "utf-16-le"
    return None


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Open as UTF-8, or as what a byte-order mark declares, with any line ending."""
    try:
        with (
            path.open("rb") as raw,
            io.TextIOWrapper(raw, marked_encoding(raw.peek(512)) or "utf-8") as text,
        ):
            yield text
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    except UnicodeError:
        raise InputError(f"{path}: is not UTF-8 text. Save it again as UTF-8.") from None
