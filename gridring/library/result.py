"""What the results of all the library's functions share."""

import html
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from gridring.reports.output_folder import write_files

if TYPE_CHECKING:
    import numpy
    import numpy.typing

Array: TypeAlias = "numpy.typing.NDArray[numpy.float64]"


def array(values: Iterable[float]) -> Array:
    import numpy  # It is slow to load, and a command has no use for it.

    return numpy.fromiter(values, numpy.float64)


class Result:
    summary: dict[str, Any]
    """All its figures: what the command prints with `--json`."""

    def __init__(self, summary: dict[str, Any], verdict: str) -> None:
        self.summary = summary
        self._verdict = verdict

    def __repr__(self) -> str:
        return self._verdict


class WritableResult(Result):
    """A result that has files."""

    def __init__(self, summary: dict[str, Any], verdict: str, inputs: Sequence[Path]) -> None:
        super().__init__(summary, verdict)
        self._inputs = [it.resolve() for it in inputs]

    def write(self, out: str | os.PathLike[str]) -> None:
        """Write the command's files into this folder, which is made if need be."""
        write_files(self._files(), Path(out), self._inputs)

    def _files(self) -> dict[str, str]:
        """The text of each, by name."""
        raise NotImplementedError

    def _repr_html_(self) -> str | None:
        """A notebook shows this. In a frame, the report's styles and scripts keep to themselves."""
        if not (page := self._page()):
            return None
        style = "width: 100%; height: 45rem; border: 0"
        frame = f'title="Report" sandbox="allow-scripts allow-downloads" style="{style}"'
        return f'<iframe {frame} srcdoc="{html.escape(page)}"></iframe>'

    def _page(self) -> str | None:
        return self._files().get("report.html")
