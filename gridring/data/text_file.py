"""Reading the text files that users write, such as settings and code."""

import json
from pathlib import Path

from gridring.core.errors import InputError


def read_text(path: Path, most_bytes: int) -> str:
    """Return a Unicode file's text with LF line endings. Refuse a file over `most_bytes`."""
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
        if len(data) > most_bytes:
            raise InputError(f"{path}: is over the limit of {most_bytes:,} bytes. Check the path.")
        return data.decode(json.detect_encoding(data)).replace("\r\n", "\n").replace("\r", "\n")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    except UnicodeError:
        raise InputError(f"{path}: is not UTF-8 text. Save it again as UTF-8.") from None
