"""Opening the text files that users bring."""

import codecs
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from actors.errors import InputError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Open as UTF-8, or as what a byte-order mark declares, with any line ending."""
    try:
        with path.open("rb") as raw:
            head = raw.peek(4)
            encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8-sig")
            with io.TextIOWrapper(raw, encoding) as text:
                yield text
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    except UnicodeError:
        raise InputError(f"{path}: is not UTF-8 text. Save it again as UTF-8.") from None
