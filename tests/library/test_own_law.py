import json
import traceback

import pytest
from click.testing import CliRunner

import gridring
from gridring.cli.main import main
from gridring.hosts.virtual.host import VirtualHost
from gridring.site.topology.load import load
from tests.support.live import Site, wait_for
from tests.support.virtual import simulation

pytestmark = pytest.mark.filterwarnings("ignore::gridring.InputWarning")
LAW = """import gridring

class Mine(gridring.Law):
    def __init__(self, unit, gain=5):
        self.unit, self.gain = unit, gain

    def decide(self, situation):
        {}
"""
DROOP = "return self.unit.award_kw * self.gain * (self.unit.nominal_hz - situation.frequency_hz)"
SERVICE = '{{ kind = "python", law = "mine.py:Mine", award_kw = 1000{} }}'


@pytest.fixture
def site(tmp_path):
    """Writes a topology and its law, from the body of `decide` and more keys of its service."""

    def write(body=DROOP, keys="", more="", base="fcr", owner="units.bess1", hertz=49.9):
        (tmp_path / "mine.py").write_text(LAW.format(body))
        (path := tmp_path / "site.toml").write_text(
            f'format = 1\nextends = "{base}"\nplant.frequency_hz = [[0, {hertz}]]\n{more}\n'
            f'plant.realism = "ideal"\n'
            f"{owner}.service = {SERVICE.format(keys)}"
        )
        return str(path)

    return write


@pytest.fixture
def going_on(monkeypatch):
    """The virtual host then treats a law's failure as the live one does."""
    monkeypatch.setattr(VirtualHost, "blame", lambda *_: None)


def powers_kw(path, duration_s=10):
    return list(gridring.simulate(path, duration_s=duration_s).trace["bess1.power_kw"])


def output_kw(run, at_s):
    run.run_until(at_s)
    return [round(it.power_kw) for it in run.plant.stores.values()]


def test_it_drives_the_battery_with_its_options_and_an_edit_is_seen(site):
    assert powers_kw(site(keys=", options = { gain = 2 }"))[-1] == 200
    assert powers_kw(site("return -300"))[-1] == -300


@pytest.mark.parametrize("market", ['"fcr"', '{ kind = "fcr", tolerance_pct = 2 }'])
def test_the_markets_scorer_judges_what_the_plant_did(site, market):
    def available_pct(gain):
        path = site(keys=f", options = {{ gain = {gain} }}, scored_as = {market}")
        run = gridring.simulate(path, duration_s=900)
        return run.summary["units"]["bess1"]["score"]["availability_pct"]

    assert available_pct(5) == 100 > available_pct(2)


def test_it_gets_the_signal_of_the_market_that_scores_it(site):
    path = site(
        "return 1000 * (situation.signal or 0)", ', scored_as = "pjm"', base="regd", hertz=60
    )
    trace = gridring.simulate(path, duration_s=60).trace
    assert abs(trace["signal"]).max() > 0.05
    assert trace["bess1.power_kw"][10:] == pytest.approx(1000 * trace["signal"][9:-1], abs=60)


def test_the_controller_still_applies_limits_and_orders(site):
    assert powers_kw(site("return 9000"))[-1] == 1250
    assert powers_kw(site("return 9000", more="units.bess1.plant.soc_pct = 5"))[-1] == 0
    ordered = powers_kw(site(more="plant.orders = [[5, 10, -700]]"), 15)
    assert (ordered[3], ordered[8], ordered[14]) == (500, -700, 500)


def test_a_law_may_build_on_an_order(site):
    body = "return 100 + (situation.ordered_kw or 0)\n\n    builds_on_orders = True"
    assert powers_kw(site(body, more="plant.orders = [[5, 20, -700]]"))[-1] == -600


def test_a_portfolio_shares_it_and_a_member_whose_law_fails_is_covered(site, going_on):
    run = simulation(site("return 900", base="portfolio", owner="dispatch", hertz=60))
    assert min(before := output_kw(run, 10)) > 0 and sum(before) == pytest.approx(900, abs=2)
    run.fleet.actor("bess1.controller")._control._law._law.decide = None
    assert (after := output_kw(run, 20))[0] == 0 and sum(after) == pytest.approx(900, abs=2)


def test_its_memory_outlives_a_restart(site):
    body = """if "first_s" not in self.memory:
            self.memory = {"first_s": situation.utc_s}
        return situation.utc_s - self.memory["first_s"]"""
    run = simulation(site(body))
    run.run_until(20)
    run.fleet.crash("bess1.controller")
    assert output_kw(run, 30) == pytest.approx([30], abs=2)


def test_a_class_in_an_installed_module_or_a_file_beside_it(site, tmp_path, monkeypatch):
    (tmp_path / "beside_the_law.py").write_text("KW = 77")
    assert powers_kw(site("import beside_the_law; return beside_the_law.KW"))[-1] == 77
    (installed := tmp_path / "installed").mkdir()
    (installed / "a_law_package.py").write_text(LAW.format("return 88"))
    monkeypatch.syspath_prepend(installed)
    from a_law_package import Mine

    run = gridring.simulate(site(), set={"units.bess1.service.law": Mine}, duration_s=5)
    assert run.trace["bess1.power_kw"][-1] == 88


@pytest.mark.parametrize(
    ("body", "kind"),
    [
        ("return 1 / 0", ZeroDivisionError),
        ("open('no such file')", FileNotFoundError),
        ("import no_such_module", ModuleNotFoundError),
        ("return 0\nint('at its import')", ValueError),
    ],
)
def test_a_simulation_ends_with_the_users_own_traceback(site, tmp_path, body, kind):
    words = ["simulate", site(body), "--out", str(tmp_path / "out")]
    with pytest.raises(kind) as raised:
        CliRunner().invoke(main, words, catch_exceptions=False)
    last = traceback.extract_tb(raised.tb)[-1]
    assert (last.filename, last.line) == (str(tmp_path / "mine.py"), body.split("\n")[-1])


NONSENSE = [
    "return None",
    "return float('nan')",
    "return float('inf')",
    "return '500'",
    "return True",
    "return [500]",
    "return 1j",
    "return 500_000",
    "self.base_kw = None; return 1",
    "self.memory = {'a': object()}; return 1",
    "self.memory = [1]; return 1",
]


@pytest.mark.parametrize("body", NONSENSE)
def test_nonsense_ends_a_simulation_with_its_place_and_cure(site, body):
    with pytest.raises(gridring.InputError, match=r"site.toml: units.bess1.service.law: mine.py"):
        powers_kw(site(body))


@pytest.mark.parametrize(
    "body", [*NONSENSE, "return 1 / 0", "raise SystemExit", "return 10**400", "self.announced = 3"]
)
def test_where_the_host_goes_on_a_failure_gives_safe_output_and_an_alarm(site, going_on, body):
    is_bad = "5 <= situation.utc_s % 60 < 7"
    body = f"self.base_kw, self.memory, self.announced = 0, {{}}, ()\n        if {is_bad}: {body}"
    run = simulation(site(f"{body}\n        return 500", more="units.bess1.safe_power_kw = 20"))
    controller = run.fleet.actor("bess1.controller")
    assert (output_kw(run, 4), controller.alarms) == ([500], {})
    assert output_kw(run, 8) == [20]
    assert "its law has failed" in controller.alarms["service"]
    assert controller.severities["service"] == "critical"
    assert (output_kw(run, 14), controller.alarms) == ([500], {})


def test_an_order_is_carried_out_while_the_law_fails(site, going_on):
    run = simulation(site("return 1 / 0", more="plant.orders = [[5, 20, -700]]"))
    assert (output_kw(run, 4), output_kw(run, 10)) == ([0], [-700])


def test_chaos_passes_a_sound_law_and_finds_one_that_misses_its_market_or_raises(site):
    assert gridring.chaos(site(), seeds=1).summary["violations"] == 0
    (failure,) = gridring.chaos(site(keys=', scored_as = "fcr"'), seeds=1).summary["failures"]
    assert "at 1250 kW, where 1000 to 1000 are due" in failure["what"]
    (failure,) = gridring.chaos(site("return 1 / 0"), seeds=1).summary["failures"]
    assert "ZeroDivisionError: division by zero, at line 8 of " in failure["what"]


def check(path, *more):
    return CliRunner().invoke(main, ["check", path, *more], catch_exceptions=False)


def test_check_says_that_it_runs_code_and_does_not_run_it(site, tmp_path):
    path = site(f"return 0\nopen({str(tmp_path / 'ran')!r}, 'w').close()")
    assert "this topology runs code, mine.py:Mine" in check(path).stderr
    assert "runs code" in json.loads(check(path, "--json").stdout)["warnings"][0]
    assert "runs code" not in check("fcr").output
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("law=mine", "a file or a module, and a class"),
        ("law=nope.py:Mine", "service.law: "),
        ("law=no_such_module:Mine", 'no module "no_such_module" is installed'),
        ("options.start=2026-01-01", "options.start: 2026-01-01 is not allowed"),
        ("scored_as=fcrr", 'Did you mean "fcr"'),
        ("scored_as=python", "is not a service"),
        ("award_kw=5000", "is above the unit's 1250 kW"),
        ('code={text="x"}', "is not a known key"),
    ],
)
def test_check_refuses(site, change, message):
    done = check(site(), f"--set=units.bess1.service.{change}")
    assert (done.exit_code, message in done.stderr) == (2, True), done.stderr


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("return", "return return", "mine.py: line 8: is not valid Python"),
        ("Mine", "Mind", 'has no law Mine. Did you mean "Mind"'),
        ("(gridring.Law)", "", r"Begin it with: class Mine\(gridring.Law\)"),
        ("gain=5", "gain", "options: do not fit Mine: missing a required argument: 'gain'"),
    ],
)
def test_a_law_that_cannot_be_built_is_bad_input(site, tmp_path, old, new, message):
    path, law = site(), tmp_path / "mine.py"
    law.write_text(law.read_text().replace(old, new))
    assert load(path), "An operator must still be able to stop the site."
    for call in (gridring.simulate, lambda it: gridring.chaos(it, seeds=1)):
        with pytest.raises(gridring.InputError, match=message):
            call(path)


def test_a_site_whose_law_is_gone_can_still_be_stopped(site, tmp_path):
    path = site()
    (tmp_path / "mine.py").unlink()
    assert load(path).directory().heads == {"bess1": "bess1.controller"}
    assert (check(path).exit_code, "mine.py" in check(path).stderr) == (2, True)


def test_nodes_agree_wherever_the_file_is_and_only_if_its_text_does(site, tmp_path):
    first = load(site()).fingerprint()
    (elsewhere := tmp_path / "elsewhere").mkdir()
    for name in ("site.toml", "mine.py"):
        (tmp_path / name).rename(elsewhere / name)
    assert load(str(elsewhere / "site.toml")).fingerprint() == first
    assert load(site("return 1")).fingerprint() != first


@pytest.mark.long
def test_live_it_drives_fails_safe_hangs_safe_and_comes_back(commands, tmp_path):
    body = f"""import os, time
        while os.path.exists({str(tmp_path / "hang")!r}): time.sleep(0.1)
        return 1 / 0 if os.path.exists({str(tmp_path / "fail")!r}) else 500"""
    (tmp_path / "mine.py").write_text(LAW.format(body))
    site = Site(tmp_path, "fcr", f"units.bess1.service = {SERVICE.format('')}")
    plant, node = commands.start("plant", site.path, "--json"), commands.start("run", site.path)

    def comes_to(power_kw):
        wait_for(lambda: plant.latest().get("bess1.power_kw") == power_kw)

    def controller():
        return next(it for it in site.health()["actors"] if it["kind"] == "controller")

    comes_to(500)
    assert "runs code" in node.err
    (tmp_path / "mine.py").write_text("An edit is not run until the node is restarted.")
    for trouble in ("fail", "hang"):
        (tmp_path / trouble).touch()
        comes_to(0)
        if trouble == "fail":
            wait_for(lambda: "ZeroDivisionError" in str(controller()["alarms"]))
            assert controller()["restarts"] == 0
        (tmp_path / trouble).unlink()
        comes_to(500)
    assert controller()["restarts"] > 0
