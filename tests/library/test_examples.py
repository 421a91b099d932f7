import subprocess
import sys

import nbformat
import pytest
from nbclient import NotebookClient

from tests.support.data import ROOT

EXAMPLES = ROOT / "examples"
PRINTS = {
    "gentle.py": "",
    "plan_a_day.py": "the plan earns",
    "score_a_log.py": "2026-03-01 12:05:09+08:00",
    "simulate_a_dip.py": "12:06:00+01:00    500.0",
    "tune_a_law.py": "Violations: 0.",
}


@pytest.mark.long
@pytest.mark.parametrize("script", sorted(it.name for it in EXAMPLES.glob("*.py")))
def test_a_script_runs_in_an_empty_folder(script, tmp_path):
    done = subprocess.run(
        [sys.executable, EXAMPLES / script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert PRINTS[script] in done.stdout


@pytest.mark.long
def test_the_notebook_runs_and_its_report_draws(browser, tmp_path):
    notebook = nbformat.read(EXAMPLES / "tour.ipynb", 4)
    NotebookClient(notebook, timeout=120, resources={"metadata": {"path": tmp_path}}).execute()
    shown = next(it for it in notebook.cells[1].outputs if it.output_type == "execute_result")
    (page := browser.new_page()).set_content(shown.data["text/html"])
    report = page.frame_locator("iframe")
    report.locator(".chart .scatterlayer path").first.wait_for(state="attached")
    assert "No safety violation" in report.locator("#verdict").inner_text()
