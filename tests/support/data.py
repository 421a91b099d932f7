"""Input files: made up on the spot, or real recordings that are not part of the project."""

import csv
import os
from datetime import datetime, timedelta
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
RECORDINGS = Path(os.environ.get("GRIDRING_DATA") or ROOT.parent / "shared" / "data")


def recording(name):
    if not (RECORDINGS / name).exists():
        pytest.skip(f"needs the recording {name}: set GRIDRING_DATA to the folder that holds it")
    return RECORDINGS / name


def frequency_file(path, values, start="2023-04-27 00:00:00"):
    first = datetime.fromisoformat(start)
    rows = (f"{first + timedelta(seconds=i)},{value}\n" for i, value in enumerate(values))
    path.write_text("time,frequency_hz\n" + "".join(rows))
    return path


def column(path, name):
    with path.open() as file:
        return [float(row[name]) if row[name] else None for row in csv.DictReader(file)]
