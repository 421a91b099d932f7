"""Opening a file as lines of text, handling archives, workbooks, encodings and size limits."""

import gzip
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime, timedelta
from itertools import chain, islice
from pathlib import PurePath
from typing import IO, Any, cast

from gridring.core.errors import InputError, suggest
from gridring.data.series import nem12, price_replies
from gridring.data.series.options import InputFile
from gridring.data.series.typed_table import TypedTable

MAX_BYTES = 4 << 30
MAX_ROWS = 100_000_000
MAX_CELLS = 500_000_000
MAX_COLUMNS = 2000
MAX_LINE = 100_000
MAX_EXPANSION = 200
"""The highest compression ratio accepted, as a guard against zip bombs. Small files are exempt."""

_ANY_EXPANSION_BYTES = 32 << 20
_BLOCK = 1 << 18
_UNICODE = "ascii utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32"
_ENCODINGS = f"{_UNICODE} cp1252 cp932 gb18030 cp949 big5"
_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old or a locked Excel workbook",
    rb"PAR1": "a Parquet file",
    rb"%PDF": "a PDF",
    rb'(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*[\[{])': "JSON",
    rb"(\xef\xbb\xbf)?\s*<[?!A-Za-z][^>]*>\s*<": "XML or HTML",
}
_CURE = "Cut the file into shorter spans"

_LOOKED_AT_ROWS = 200
_PLAIN = str.maketrans('\t\n\r"', "   '")
_DAY_ZERO = datetime(1899, 12, 31)


def _choose_part(input_file: InputFile, parts: list[str], likely: list[str], what: str) -> str:
    if (wanted := input_file.options.part) in parts:
        return str(wanted)
    if wanted is not None and len(parts) > 1:
        raise input_file.error(f'has no part "{wanted}". {suggest(wanted, parts)}')
    if len(likely) > 1:
        raise input_file.error(
            f"has {len(likely)} {what}. Name one with {input_file.spell('part', 'NAME')}. "
            f"{suggest('', likely)}"
        )
    if not likely:
        raise input_file.error("is empty. Check that it is the right file.")
    return likely[0]


def _sheet_lines(input_file: InputFile, file: IO[bytes]) -> Iterator[str]:
    from openpyxl import load_workbook  # Imported here because it is slow to load.

    try:
        with warnings.catch_warnings(action="ignore"):
            book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        for sheet in sheets.values():
            sheet.reset_dimensions()  # Some programs write wrong sheet dimensions.
        filled = [name for name, sheet in sheets.items() if _has_figures(sheet)]
        chosen = sheets[
            _choose_part(input_file, list(sheets), filled or list(sheets)[:1], "sheets")
        ]
        for row in chosen.iter_rows(values_only=True):
            yield "\t".join(map(_text, row))
    except InputError:
        raise
    except Exception as error:  # openpyxl has no common exception class for a bad file.
        raise input_file.error(
            f"is not a readable xlsx workbook ({error}). Save it as CSV."
        ) from None


def _has_figures(sheet: Any) -> bool:
    rows = islice(sheet.iter_rows(values_only=True), _LOOKED_AT_ROWS)
    return sum(any(_text(cell)[:1].isdigit() for cell in row) for row in rows) > 1


def _text(cell: object) -> str:
    # Excel's 24:00 is a date in 1900.
    if isinstance(cell, datetime) and cell.year <= 1900:
        cell = cell - _DAY_ZERO
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(cell, float):
        return f"{cell:.17e}"  # In this form the point cannot be taken for a thousands mark.
    return "" if cell is None else str(cell).translate(_PLAIN)


@contextmanager
def open_lines(input_file: InputFile) -> Iterator[Iterator[str]]:
    """Open a file as lines without line endings. A workbook's rows become tab-separated lines."""
    try:
        with ExitStack() as stack:
            if input_file.path.exists() and not input_file.path.is_file():
                raise input_file.error(
                    "is not a file. Name a CSV or xlsx file, or a gz or zip of one."
                )
            if (typed := TypedTable.read(input_file.path)) is not None:
                yield iter(typed)
                return
            packed_bytes = input_file.path.stat().st_size
            _check_size(input_file, packed_bytes, packed_bytes)
            file = _unpacked(
                input_file, stack.enter_context(input_file.path.open("rb")), packed_bytes, stack
            )
            if _head(file).startswith(b"PK"):
                archive = stack.enter_context(zipfile.ZipFile(file))
                _check_size(input_file, sum(m.file_size for m in archive.infolist()), packed_bytes)
                yield _sheet_lines(input_file, file)
            elif price_replies.is_reply(_head(file)):
                yield iter(price_replies.lines(input_file, file))
            else:
                encoding = _encoding(input_file, head := _head(file))
                _measure(input_file, file, packed_bytes)
                text = stack.enter_context(io.TextIOWrapper(file, encoding, "replace"))
                lines = chain.from_iterable(_blocks(input_file, text))
                yield nem12.lines(input_file, lines) if nem12.is_nem12(head) else lines
    except (gzip.BadGzipFile, zipfile.BadZipFile, zlib.error, EOFError, UnicodeError) as error:
        raise input_file.error(f"is damaged ({error}). Fetch or save it again.") from None
    except OSError as error:
        raise input_file.error(
            f"cannot be read: {error.strerror or error}. Check the path."
        ) from None


def _head(file: IO[bytes]) -> bytes:
    head = file.read(1 << 16)
    file.seek(0)
    return head


def _unpacked(
    input_file: InputFile, file: IO[bytes], packed_bytes: int, stack: ExitStack
) -> IO[bytes]:
    """Return the file inside a gzip or zip archive. A plain file or workbook is returned as is."""
    if _head(file).startswith(b"\x1f\x8b"):
        file = cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=file)))
        if _head(file).startswith(b"PK"):
            _measure(input_file, file, packed_bytes)
    if not _head(file).startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return file
    archive = stack.enter_context(zipfile.ZipFile(file))
    if "[Content_Types].xml" in archive.namelist():
        file.seek(0)
        return file
    members = {
        member.filename: member
        for member in archive.infolist()
        if member.file_size and not PurePath(member.filename).name.startswith(".")
    }
    tables = [n for n in members if PurePath(n.lower()).suffix in (".csv", ".tsv", ".xlsx")]
    member = members[_choose_part(input_file, list(members), tables or list(members), "files")]
    _check_size(input_file, member.file_size, packed_bytes)
    try:
        return stack.enter_context(archive.open(member))
    except RuntimeError:
        raise input_file.error("is locked, or packed in an unusual way. Unpack it first.") from None


def _check_size(input_file: InputFile, size_bytes: int, packed_bytes: int) -> None:
    if size_bytes > MAX_BYTES:
        raise input_file.error(f"holds more than the limit of {MAX_BYTES >> 30} GiB. {_CURE}.")
    if size_bytes > max(_ANY_EXPANSION_BYTES, MAX_EXPANSION * packed_bytes):
        raise input_file.error(
            f"expands past the limit of {MAX_EXPANSION} times its size. "
            "If it is what you meant, unpack it first."
        )


def _measure(input_file: InputFile, file: IO[bytes], packed_bytes: int) -> None:
    """Refuse an oversized file early, by counting bytes and lines, which is faster than parsing."""
    size_bytes = rows = 0
    while block := file.read(_BLOCK):
        size_bytes, rows = (
            size_bytes + len(block),
            rows + (block.count(b"\n") or block.count(b"\r")),
        )
        _check_size(input_file, size_bytes, packed_bytes)
        if rows > MAX_ROWS:
            raise input_file.error(f"has more than the limit of {MAX_ROWS:,} rows. {_CURE}.")
    file.seek(0)


def _encoding(input_file: InputFile, head: bytes) -> str:
    if name := input_file.options.encoding:
        try:
            "".encode(name)
        except (LookupError, ValueError):
            raise input_file.error(
                f'"{name}" is not an encoding. Write one such as cp1252.'
            ) from None
        return name
    for start, name in _FORMATS.items():
        if re.match(start, head):
            raise input_file.error(
                f"is {name}, which is not read. Save its table as CSV or plain xlsx."
            )
    import chardet  # Imported here because it is slow to load.

    ask = input_file.spell("encoding", "NAME")
    if not (name := chardet.detect(head, include_encodings=_ENCODINGS.split())["encoding"]):
        raise input_file.error(
            f"is not text. Give a CSV or xlsx file, or name its encoding with {ask}."
        )
    if name.lower() not in _UNICODE.split():
        input_file.note(f"is not UTF-8, and was read as {name}. To choose another, give {ask}")
    return "utf-8" if name == "ascii" else name


def _blocks(input_file: InputFile, text: IO[str]) -> Iterator[list[str]]:
    rest, before = "", 0
    while block := text.read(_BLOCK):
        lines = (rest + block).split("\n")
        if max(map(len, lines)) > MAX_LINE:
            at = next(at for at, line in enumerate(lines, before + 1) if len(line) > MAX_LINE)
            cure = "Give a table, with a row on each line."
            raise input_file.error(
                f"is longer than the limit of {MAX_LINE:,} characters. {cure}", at
            )
        rest = lines.pop()
        before += len(lines)
        yield lines
    yield [rest] if rest else []
