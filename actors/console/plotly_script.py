"""The library that draws the charts of the console and of reports."""

from importlib.util import find_spec
from pathlib import Path


def plotly_file() -> Path:
    """It is in the installed package, which takes longer to import than a report to make."""
    spec = find_spec("plotly")
    assert spec and spec.origin
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"
