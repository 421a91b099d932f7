"""The fault hooks, judged by what the plant does."""

import pytest

from tests.support.data import frequency_file
from tests.support.virtual import simulation, unit_figures


@pytest.fixture
def run(tmp_path):
    """Every second asks for another output, so every second without control shows."""
    swings = frequency_file(tmp_path / "f.csv", [59.8, 60.2, 59.9, 60.1, 59.7, 60.3] * 20)
    made = simulation("edreg", swings, step_s=0.1)
    made.run_until(10.55)
    return made


def power_kw(run):
    return run.plant.simulators["bess1"].model.read(run.fleet.clock.now_s)["power_kw"]


@pytest.mark.parametrize("name", ["bess1.meter", "bess1.controller", "bess1.pcs"])
def test_a_crash_costs_no_rolling_second(run, name):
    run.run_until(10.99)
    run.fleet.crash(name)
    assert run.fleet.actor(name) is None
    run.run_until(30)
    assert unit_figures(run)["score"]["hourly_rate_min"] == 100


@pytest.mark.parametrize(
    "link",
    [
        ("bess1.meter", "bess1.controller"),
        ("bess1.controller", "bess1.pcs"),
        ("bess1.pcs", "bess1.controller"),
    ],
)
def test_a_link_cut_one_way_goes_safe_in_2_s_and_heals(run, link):
    run.fleet.network.partition([link[0]], [link[1]], one_way=True)
    run.run_until(12.4)
    assert power_kw(run) != 0
    run.run_until(12.7)
    assert power_kw(run) == 0
    run.fleet.network.heal()
    run.run_until(13.9)
    assert power_kw(run) < -4000


def test_late_messages_never_act(run):
    run.fleet.network.delay_s = 2.5
    run.run_until(13)
    for second in range(14, 30):
        run.run_until(second)
        assert power_kw(run) == 0


def test_the_watchdog_ends_the_output_of_a_dead_computer(run):
    run.fleet.power_off("ipc1")
    run.run_until(12.4)
    assert power_kw(run) != 0
    run.run_until(12.7)
    assert power_kw(run) == 0
    run.fleet.power_on("ipc1")
    run.run_until(72)
    assert power_kw(run) == 0  # It may have died with the grid, so it waits and then ramps.
    run.run_until(103.9)
    assert power_kw(run) == pytest.approx(-2600, abs=200)


def test_faults_are_drawn_from_the_seed(tmp_path):
    swings = frequency_file(tmp_path / "f.csv", [59.8, 60.2] * 30)

    def figures(seed):
        run = simulation("edreg", swings, seed=seed, step_s=0.1)
        network = run.fleet.network
        network.loss, network.jitter_s, network.duplication = 0.5, 0.6, 0.2
        run.run_until(60)
        return unit_figures(run)

    assert figures(1) == figures(1) != figures(2)
