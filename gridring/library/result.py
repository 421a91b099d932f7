"""The base classes of the results that the library's functions return."""

import html
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from gridring.core.arrays import Floats
from gridring.reports.output_folder import write_files

Array: TypeAlias = Floats


def array(values: Iterable[float]) -> Array:
    return np.fromiter(values, np.float64)


class Result:
    summary: dict[str, Any]
    """All the result's figures, as the matching CLI command prints them with `--json`."""

    def __init__(self, summary: dict[str, Any], verdict: str) -> None:
        self.summary = summary
        self._verdict = verdict

    def __repr__(self) -> str:
        return self._verdict


class WritableResult(Result):
    def __init__(self, summary: dict[str, Any], verdict: str, inputs: Sequence[Path]) -> None:
        super().__init__(summary, verdict)
        self._inputs = [it.resolve() for it in inputs]

    def write(self, out: str | os.PathLike[str]) -> None:
        """Write the result's output files into the folder `out`, creating it if necessary."""
        write_files(self._files(), Path(out), self._inputs)

    def _files(self) -> dict[str, str]:
        """Return the text of each output file, by file name."""
        raise NotImplementedError

    def _repr_html_(self) -> str | None:
        """Return the report for a notebook, in an iframe that isolates its styles and scripts."""
        if not (page := self._page()):
            return None
        style = "width: 100%; height: 45rem; border: 0"
        frame = f'title="Report" sandbox="allow-scripts allow-downloads" style="{style}"'
        return f'<iframe {frame} srcdoc="{html.escape(page)}"></iframe>'

    def _page(self) -> str | None:
        return self._files().get("report.html")
