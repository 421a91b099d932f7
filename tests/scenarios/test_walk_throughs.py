"""Every command of the manual's tutorial and walk-throughs, as it is written there."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.data import ROOT
from tests.support.live import wait_for

_, *STORIES = (ROOT / "docs/walk-throughs.md").read_text().split("\n## ")
STORIES.append((ROOT / "docs/tutorial.md").read_text())
SAYS = [
    ["bess1: acknowledged", "restarted bess1.controller", "TWD", "loss_fee", "shift"],
    ["the plan earns 4,978.84 €", "every quarter-hour passed", "afrr-up", "perfect foresight"],
    [
        "with its autopilot",
        "The plan covers 30 days",
        "than the baseline's 46,675.03 EUR",
        "The peak of 2025-06",
    ],
    ["own law", "bess1: acknowledged", "earned full quality", "1 fell short", "Violations: 0"],
]


@pytest.mark.long
@pytest.mark.parametrize(
    ("story", "says"),
    [*zip(STORIES, SAYS, strict=True)],
    ids=["Taiwan", "Germany", "factory", "tutorial"],
)
def test_a_walk_through_runs(story, says, commands, tmp_path):
    path, printed = f"{Path(sys.executable).parent}:{os.environ['PATH']}", ""
    for block in re.findall(r"```sh\n(.*?)```", story, re.S):
        if block.startswith("gridring demo"):  # It has a terminal of its own.
            demo = commands.start(*block.split()[1:])
            wait_for(lambda demo=demo: demo.out.count("bess1 power") > 6, 60)
            continue
        done = subprocess.run(
            ["bash", "-ec", block],
            cwd=tmp_path,
            env=os.environ | {"PATH": path},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, block + done.stdout + done.stderr
        printed += done.stdout
    assert [it for it in says if it not in printed] == []
