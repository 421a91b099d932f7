"""Writes a run's output files to a folder, so that either all of them are replaced or none is."""

import fcntl
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from gridring.core.errors import InputError

REPORT = "report.html"


class OutputFolder:
    def __init__(self, path: Path, inputs: Iterable[Path]) -> None:
        self.path = path
        self._inputs = {it.resolve() for it in inputs}
        self._parts: dict[str, Path] = {}
        self._dropped: list[Path] = []

    def file(self, name: str) -> Path:
        if (path := self.path / name).resolve() in self._inputs:
            raise InputError(f"{path}: is an input, and would be overwritten. Name another --out.")
        return path

    def part(self, name: str) -> Path:
        """Return a temporary path for a file, which `commit` renames to `name`."""
        return self._parts.setdefault(name, self.file(name).with_name(f"{name}.part"))

    def write(self, texts: Mapping[str, str]) -> None:
        for name, text in texts.items():
            self.part(name).write_text(text, "utf-8")

    def drop(self, *names: str) -> None:
        """Mark files from an earlier run for `commit` to delete."""
        self._dropped += map(self.file, names)

    def commit(self) -> None:
        for path in self._dropped:
            path.unlink(missing_ok=True)
        for name, part in self._parts.items():
            part.replace(self.path / name)

    def discard(self) -> None:
        for part in self._parts.values():
            part.unlink(missing_ok=True)


@contextmanager
def one_run(out: Path, inputs: Iterable[Path], *, is_alone: bool = True) -> Iterator[OutputFolder]:
    """Yield a folder whose files are replaced only on success. If `is_alone`, lock the folder."""
    folder = OutputFolder(out, inputs)
    try:
        with ExitStack() as stack:
            out.mkdir(parents=True, exist_ok=True)
            if is_alone:
                stack.callback(os.close, lock := os.open(out, os.O_RDONLY))
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            stack.callback(folder.discard)
            yield folder
            folder.commit()
    except BlockingIOError:
        raise InputError(f"{out}: another run is writing here. Name another --out.") from None
    except OSError as error:
        raise unwritable(out, error) from None


def write_files(
    texts: Mapping[str, str], out: Path, inputs: Iterable[Path] = (), *, is_a_run: bool = True
) -> None:
    """Write `texts` ({file name: text}) to `out`, all or none. Never overwrite one of `inputs`."""
    sources = {it.resolve() for it in inputs}
    with one_run(out, sources, is_alone=REPORT in texts) as folder:
        folder.write(texts)
        if is_a_run and REPORT in texts:  # An old trace or summary would not match the new report.
            stale = (out / it for it in ("trace.csv", "summary.json") if it not in texts)
            folder.drop(*(it.name for it in stale if it.resolve() not in sources))


def json_text(figures: Mapping[str, Any]) -> str:
    return json.dumps(figures, indent=2) + "\n"


def unwritable(out: Path, error: OSError) -> InputError:
    return InputError(
        f"{out}: cannot write here: {error.strerror}. Name another folder with --out."
    )
