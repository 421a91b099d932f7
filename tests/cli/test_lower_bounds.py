"""The oldest version of each library that `pyproject.toml` allows does its job."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.support.data import ROOT

EXTRAS = ("pandas", "dask", "iec104", "dnp3", "mqtt", "alarms")
USE = """
import importlib, pkgutil, actors, distributed, gridring, pandas
for package in (actors, gridring):
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        importlib.import_module(module.name)
hertz = pandas.Series([49.9] * 30, pandas.date_range("2026-01-01", periods=30, freq="s"))
run = gridring.simulate("fcr", inputs={"frequency": hertz}, out="run", keep_history=True)
run.to_pandas().tz_localize(None).to_excel("trace.xlsx")
gridring.plan("hub").write("plan")
voltage = gridring.simulate("vpp-voltage", duration_s=5)
print(gridring.read("trace.xlsx").summary["rows"], voltage.summary["violations"])
"""


@pytest.mark.long
def test_the_lower_bounds_work(tmp_path):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = (it for name in EXTRAS for it in project["optional-dependencies"][name])
    own = {re.match(r"[\w-]+", it)[0] for it in (*project["dependencies"], *extras)} | {"dask"}
    locked = (ROOT / "constraints.txt").read_text().splitlines()
    others = "\n".join(it for it in locked if it.partition("==")[0] not in own)
    (tmp_path / "others.txt").write_text(others)

    def run(*words):
        done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr[-3000:]
        return done.stdout

    uv, python = Path(sys.executable).with_name("uv"), tmp_path / "env/bin/python"
    run(uv, "venv", "--python", sys.executable, "env")
    lowest = "--resolution=lowest-direct", "-c", "others.txt", f"{ROOT}[{','.join(EXTRAS)}]"
    run(uv, "pip", "install", "--python", python, *lowest)
    assert run(python, "-I", "-c", USE) == "30 0\n"
    assert "Safety violations" in run(python.with_name("gridring"), "demo", "fcr", "--duration=3")
