"""The kinds of unit stay behind their table, and a node stays small."""

import ast
import json
import subprocess
import sys

import pytest

from gridring.core.kinds import KINDS
from tests.support.data import ROOT

OWN_FILES = (
    "gridring/core/kinds.py",
    "*/kinds/*",
    "plant/parking/*",
    "controller/battery/*",
    "controller/generator/*",
)
CLASSES = {
    *(it.partition(":")[2] for row in KINDS.values() for it in row if it and ":" in it),
    *("AreaState", "BatteryControl", "GeneratorControl", "Parking"),
    *("SimulatedPcs", "SimulatedGenerator", "CarPark"),
}


def asks_for_a_kind(node):
    def has(part, kind, field, values):
        return any(isinstance(it, kind) and getattr(it, field) in values for it in ast.walk(part))

    match node:
        case ast.Call(func=ast.Name("isinstance" | "issubclass"), args=[_, classes]):
            return has(classes, ast.Name, "id", CLASSES)
        case ast.MatchClass():
            return has(node.cls, ast.Name, "id", CLASSES)
        case ast.Compare() | ast.MatchValue() | ast.Call(func=ast.Attribute(attr="of_kind")):
            return has(node, ast.Constant, "value", list(KINDS))
    return False


@pytest.mark.parametrize(
    "code",
    [
        "isinstance(unit, Battery | Area)",
        "unit.kind == 'generator'",
        "role in ('pcs', 'parking')",
        "topology.of_kind('battery')",
        "match unit:\n case Generator(): pass",
    ],
)
def test_the_search_finds_each_way_to_ask(code):
    assert any(map(asks_for_a_kind, ast.walk(ast.parse(code))))


def test_no_other_file_asks_which_kind_a_unit_is():
    files = [it for folder in ("actors", "gridring") for it in (ROOT / folder).rglob("*.py")]
    found = [
        f"{file.relative_to(ROOT)}:{node.lineno}"
        for file in files
        if not any(map(file.match, OWN_FILES))
        for node in ast.walk(ast.parse(file.read_text()))
        if asks_for_a_kind(node)
    ]
    assert found == []


def python(*words):
    done = subprocess.run(
        [sys.executable, *map(str, words)], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_a_new_kind_needs_only_its_own_classes_and_a_row(tmp_path):
    (site := tmp_path / "site.toml").write_text(
        'format = 1\nextends = "dreg"\n[units.pv]\nkind = "solar"\nnode = "ipc1"\npower_kw = 40\n'
        'pcs = { profile = "gridring-generator", address = "127.0.0.1:15030" }'
    )
    gridring = "-m", "tests.support.solar"
    words = "simulate", site, "--duration=10", "--out", tmp_path, "--json"
    units = json.loads(python(*gridring, *words))["units"]
    assert (units["pv"], "score" in units["bess1"]) == ({"last_kw": 40}, True)
    assert "Violations: 0" in python(*gridring, "chaos", site, "--seeds=1", "--seed=2")


def test_a_node_loads_no_study_and_no_report():
    """Import-linter cannot see the classes that the table of kinds names in text."""
    loaded = python(
        "-c",
        """import sys, pathlib, gridring.cli.main, gridring.cli.run as run
for name in ("edreg", "stack", "vpp-ring", "v2g-step"):
    config = run.load(name)
    run.set_up(config, next(iter(config.layout.nodes)), pathlib.Path("x"))
print(*sys.modules)""",
    ).split()
    assert "gridring.site.assembly.kinds.parking" in loaded
    assert [it for it in loaded if it.startswith(("gridring.simulation", "gridring.reports"))] == []
