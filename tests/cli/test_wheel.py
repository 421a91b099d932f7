import os
import re
import subprocess
import sys
import zipfile

import pytest

from gridring.site.topology import toml_files
from tests.support.data import ROOT


@pytest.mark.long
def test_the_wheel_runs_in_an_empty_folder(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "installed")
    (tmp_path / "empty").mkdir()

    def python(code, *args):
        return subprocess.run(
            [sys.executable, "-c", code, *args],
            cwd=tmp_path / "empty",
            env=os.environ | {"PYTHONPATH": str(tmp_path / "installed")},
            check=True,
            capture_output=True,
            text=True,
        ).stdout

    where = python("from gridring.site.topology.toml_files import TOPOLOGIES; print(TOPOLOGIES)")
    assert where.startswith(str(tmp_path / "installed"))
    gridring = "from gridring.cli.main import main; main()"
    for name in toml_files.shipped(toml_files.TOPOLOGIES):
        assert "violations in 30 s: 0" in python(gridring, "simulate", name, "--duration", "30")
    assert "score 100" in python(gridring, "demo", "--duration", "4")
    where = python("import gridring as g; print(g.__file__, g.plan('battery').summary['steps'])")
    assert where.split() == [str(tmp_path / "installed" / "gridring" / "__init__.py"), "24"]
    assert (tmp_path / "installed" / "gridring" / "py.typed").exists()
    own_law = ROOT / "examples" / "gentle.toml", "--set=plant.frequency_hz=[[0, 49.9]]"
    shown = python(gridring, "demo", *own_law, "--duration", "12")
    assert re.search(r"bess1 power (49\d|500) kW", shown)
