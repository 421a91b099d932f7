import json
import math
import shlex

import pytest
from click.testing import CliRunner

from actors.controller.actor import Controller
from actors.coordinator.actor import Coordinator
from actors.meter.meter_source import MeterSource
from actors.parking.actor import Parking
from actors.pcs.actor import Pcs
from actors.pcs.lifecycle import Lifecycle
from gridring.cli.main import main
from gridring.control.standing_orders import StandingOrders
from gridring.core.messages.unit import Setpoint
from gridring.core.storage import Storage
from gridring.dispatch.meter_response import MeterResponse
from gridring.dispatch.portfolio import Portfolio
from gridring.hosts.virtual.host import VirtualHost
from gridring.simulation.chaos import trial
from gridring.simulation.chaos.checkers import safety_rules
from gridring.simulation.chaos.trial import TrialSubject
from gridring.site.assembly import price_fleets
from gridring.site.topology.fault_kinds import PlantFault
from tests.simulation.chaos.test_planted_bugs import BUGS
from tests.support import makers
from tests.support.cases import long

SITES = ("edreg", "portfolio", "vpp-ring-optimal")
FURTHER = ("vpp-central-optimal", "v2g-step", "peak-shaving", "car-park")
TRADING = ("vpp-mixed", "vpp-mixed-ring", "campus", "vpp-sites", "vpp-island", "grid-code")


@pytest.fixture(autouse=True)
def fresh_references():
    yield
    trial.reference_of.cache_clear()


@pytest.mark.parametrize("site", [*SITES, *map(long, (*FURTHER, *TRADING))])
def test_a_sample_of_seeds(site):
    seeds = range(6 if site in TRADING else 12)
    assert [it for n in seeds if (it := trial.run(TrialSubject(site), n)).violation] == []


@pytest.mark.long
@pytest.mark.parametrize("profile", makers.INVERTERS)
def test_a_makers_inverter_fails_only_for_want_of_a_watchdog(profile):
    subject = TrialSubject("dreg", tuple(makers.settings(profile)))
    broken = {it.rule for n in range(12) if (it := trial.run(subject, n).violation)}
    has_watchdog = trial.loaded(subject)[0].devices["bess1.pcs"].profile.has_watchdog
    assert broken == (set() if has_watchdog else {"Silence is safe"})


def test_a_seed_gives_the_same_run_every_time():
    assert trial.run(TrialSubject("portfolio"), 3) == trial.run(TrialSubject("portfolio"), 3)


FOUND = {
    "a SoC limit behind a stuck PCS": ("edreg", 29, [(13.02, 23, "stuck", ("bess1.pcs",))]),
    "a load counted twice": ("vpp-ring-optimal", 6, [(20.43, 12, "crash", ("dg3.meter",))]),
    "a battery never trusted again": (
        "portfolio",
        756,
        [(12.94, 23, "silent", ("bess1.pcs",)), (14.84, 21, "deaf", ("bess2.pcs",))],
    ),
    "a stuck register taken for a wrong sign": (
        "edreg",
        858,
        [(14.42, 6, "register", ("bess1.pcs", "power_kw"))],
    ),
    "a response taken for an error near a SoC limit": (
        "vpp-mixed",
        157,
        [(14, 21, "order", ("bess1",), 120)],
    ),
    "an engine's ramp that outruns a load": (
        "vpp-mixed",
        34,
        [(9.8, 24, "dispatch", ("dg2",), 80), (14.18, 21.82, "dispatch", ("dg1",), 50)],
    ),
    "a share that the market never hears of": (
        "campus",
        67,
        [(11.78, 12, "cut", ("bess1.controller", "bess1.ems"))],
    ),
    "a lone survivor too slow at a limit": (
        "peak-shaving",
        651,
        [(15.74, 12, "crash", ("bess1.controller",))],
    ),
    "garbage hidden by a stuck meter": (
        "edreg",
        1,
        [(10, 8, "stuck", ("bess1.meter",)), (10.2, 20, "garbage", ("bess1.meter",))],
    ),
}


@pytest.mark.parametrize(("site", "seed", "faults"), FOUND.values(), ids=FOUND)
def test_what_chaos_has_found(site, seed, faults):
    numbered = {number: PlantFault(*it) for number, it in enumerate(faults)}
    assert trial.endure(TrialSubject(site), seed, numbered).violation is None


def restamped(receive):
    return lambda pcs, by, it: receive(pcs, by, Setpoint(it.power_kw, pcs.host.now_s, math.inf))


def never_expiring(_):
    return lambda pcs, at_s: setattr(pcs, "_expires_at_s", math.inf)


def after_the_disk(take):
    return lambda it, by, order: it.host.save({}, lambda _: take(it, by, order))


def heedless(after):
    return lambda it, order, utc_s: StandingOrders(recent_ids=after(it, order, utc_s).recent_ids)


def credulous(_):
    return lambda source, given: {name: it for name, it in given.items() if it is not None}


def unforgiving(judge):
    return lambda it, reply: None if it.trouble else judge(it, reply)


def blind_to_age(wanted):
    return lambda area, now_s: wanted(area, min(now_s, area._reading.taken_at_s))


def forgetful(_):
    return lambda life, at_s: setattr(life, "_dropped_at_s", None)


def trusting(_):
    return lambda *_, **__: None


def giving(value):
    return lambda _: lambda *_: value


GUARDS = [
    ("Nothing stale acts", "edreg", "delay reorder", Pcs, "receive", restamped),
    ("Nothing stale acts", "edreg", "stuck", MeterSource, "_frozen_s", giving(math.inf)),
    ("Silence is safe", "edreg", "crash", Pcs, "_expire_at", never_expiring),
    ("Silence is safe", "vpp-ring", "crash", Pcs, "_expire_at", never_expiring),
    ("Silence is safe", "v2g-step", "silent", Parking, "_wanted", blind_to_age),
    ("One order of authority", "edreg", "drift", Storage, "power_range_kw", giving((-1e9, 1e9))),
    ("One order of authority", "edreg", "stop", StandingOrders, "after", heedless),
    ("One order of authority", "vpp-central", "dispatch", StandingOrders, "after", heedless),
    ("One master", "portfolio", "partition", Portfolio, "owed_kw", giving(5000.0)),
    ("A restart forgets nothing", "edreg", "stop crash", VirtualHost, "restore", giving(None)),
    ("Control never waits", "edreg", "stop disk", Controller, "take", after_the_disk),
    ("Bad data is no data", "edreg", "garbage", MeterSource, "_believed", credulous),
    ("A person's hand wins", "dreg", "panel", Lifecycle, "_review_the_drop", forgetful),
    ("A reversed meter is doubted", "peak-shaving", "reversed", MeterResponse, "_judge", trusting),
    (safety_rules.HEALS, "edreg", "silent", MeterSource, "judge", unforgiving),
    (safety_rules.HEALS, "v2g-step", "silent", MeterSource, "judge", unforgiving),
    (safety_rules.HEALS, "vpp-ring-optimal", "silent", MeterSource, "judge", unforgiving),
    ("No actor raises an error", "portfolio", "crash", Coordinator, "_round", lambda _: len),
]


@pytest.mark.parametrize(
    ("rule", "site", "kinds", "owner", "name", "without"),
    [it if it[1] == "edreg" else long(*it) for it in GUARDS],
    ids=[str(it[:3]) for it in GUARDS],
)
def test_a_checker_fires_without_its_guard(monkeypatch, rule, site, kinds, owner, name, without):
    if rule == "One order of authority":  # A stop that never acts is also late.
        monkeypatch.delitem(safety_rules.RULES, "Control never waits")
    if rule == safety_rules.HEALS:  # A unit that never comes back also fails to give what is due.
        monkeypatch.delitem(safety_rules.RULES, "What is due is given")
    startable = tuple(makers.settings("sinexcel-pws")) if kinds == "panel" else ()
    subject = TrialSubject(site, startable, kinds=tuple(kinds.split()))
    with monkeypatch.context() as patched:
        patched.setattr(owner, name, without(getattr(owner, name)))
        runs = (trial.run(subject, seed) for seed in range(60))
        failed = next(it for it in runs if it.violation and it.violation.rule == rule)
    trial.reference_of.cache_clear()
    assert trial.run(subject, failed.seed).violation is None


def test_export_is_judged_with_no_master_too(monkeypatch):
    """Seed 3 has the site at noon, with little load."""
    subject, dead = (
        TrialSubject("peak-shaving"),
        {1: PlantFault(12, 20, "crash", ("grid.limiter",))},
    )
    assert trial.endure(subject, 3, dead).violation is None
    monkeypatch.setattr(price_fleets, "export_shares", lambda _: {"grid": 1.0})
    assert trial.endure(subject, 3, dead).violation.rule == "The connection's limits hold"


def test_every_rule_has_such_a_test():
    tested = {it[0] for it in GUARDS} | {it.rule for it in BUGS.values()}
    assert tested >= {*safety_rules.RULES, safety_rules.HEALS}


def test_a_failure_names_its_fewest_faults_and_a_command_that_replays_it(monkeypatch):
    monkeypatch.setattr(VirtualHost, "restore", lambda *_: None)
    subject = TrialSubject("edreg", kinds=("stop", "crash", "drift"))
    runs = (trial.run(subject, seed) for seed in range(200))
    seed = next(it.seed for it in runs if it.violation and len(it.faults) > 3)
    words = [
        "chaos",
        "edreg",
        "--seeds=1",
        f"--seed={seed}",
        *(f"--fault={k}" for k in subject.kinds),
    ]
    done = CliRunner().invoke(main, [*words, "--json"])
    (failure,) = json.loads(done.stdout)["failures"]
    assert (done.exit_code, len(failure["faults"])) == (1, 2)
    again = CliRunner().invoke(main, shlex.split(failure["replay"])[1:])
    assert f'breaks "A restart forgets nothing" at {failure["at_s"]:g} s' in again.stdout
