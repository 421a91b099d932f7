"""Locates the Plotly script that draws the charts of the console and of reports."""

from importlib.util import find_spec
from pathlib import Path


def plotly_file() -> Path:
    """Return the path of plotly.min.js, without the slow import of the plotly package."""
    spec = find_spec("plotly")
    assert spec and spec.origin
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"
