"""Real nodes of the release before are upgraded one at a time, beneath a fleet that runs."""

import shutil
import subprocess
import sys
import time

import pytest

from gridring.simulation.plant.load import SteppedLoad
from tests.support.data import ROOT
from tests.support.live import vpp_site, wait_for
from tests.support.models import models
from tests.support.served import served

pytestmark = [pytest.mark.timed, pytest.mark.long]
RELEASE_BEFORE = "4320184"
_MAIN = "import sys; from actors.cli.main import main; main(sys.argv[2:])"


@pytest.fixture
def old(tmp_path):
    """The words that make a command run on the source of the release before."""
    archive, folder = tmp_path / "old.tar", tmp_path / "old"
    words = (
        "git",
        "archive",
        f"--output={archive}",
        RELEASE_BEFORE,
        "actors",
        "gridring",
        "topology",
    )
    if not shutil.which("git") or subprocess.run(words, cwd=ROOT, capture_output=True).returncode:
        pytest.skip(f"needs the commit {RELEASE_BEFORE} in the checkout's history")
    shutil.unpack_archive(archive, folder)
    return "env", f"PYTHONPATH={folder}", sys.executable, "-P", "-c", _MAIN


@pytest.mark.parametrize(("base", "order"), [("vpp-ring", (3, 1, 2)), ("vpp-central", (2, 1, 3))])
def test_a_fleet_stays_balanced_with_any_mix_of_old_and_new_nodes(
    base, order, old, commands, tmp_path
):
    site = vpp_site(tmp_path, base)
    assert commands.start("keys", site.path, "--operator=ana", inside=old).wait(60) == 0

    def start(number, inside=()):
        return commands.start("run", site.path, "--node", f"ipc{number}", inside=inside)

    with served(site.config) as plant:
        generators = models(plant, "generator").values()

        def shares(*loads_kw):
            """The first load is beyond its generator, so only the fleet can balance it."""
            for name, load_kw in zip(list(plant.loads), loads_kw, strict=True):
                plant.loads[name] = SteppedLoad.planned([(0, load_kw)])

            def stays_balanced():
                ends_s = time.monotonic() + 1.5
                while all(it.power_kw for it in generators) and time.monotonic() < ends_s:
                    if abs(sum(it.power_kw for it in generators) - sum(loads_kw)) > 0.2:
                        return False
                    time.sleep(0.02)
                return time.monotonic() >= ends_s

            wait_for(stays_balanced, 60)

        nodes = {number: start(number, old) for number in order}
        shares(34, 20, 20)
        for step, number in enumerate(order):
            assert nodes[number].ctrl_c() == 0
            nodes[number] = start(number)
            shares(36 + step, 22, 18)
            shares(20, 33 + step, 17)
        commands.close()
