"""Everything that a release stored or sent opens whole.

Each folder here was made by `record.py` at the commit that names it, and is never edited.
"""

import csv
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import msgspec
import pytest
from click.testing import CliRunner

from actors.notifier.outbox import TargetOutbox
from gridring.cli.main import main
from gridring.core.chargers import Backend
from gridring.core.messages.catalogue import AnyMessage
from gridring.core.messages.fleet import SHARES, Share
from gridring.hosts import saved_state
from gridring.hosts.access import passwords
from gridring.hosts.live import wire_format
from gridring.site.topology.devices import load_profile
from gridring.site.topology.load import load
from tests.live.test_console import ANA, ask
from tests.support.central import BareBackend, Served, eventually
from tests.support.ideal import IDEAL
from tests.support.linked import LinkedBench, link
from tests.support.live import Site, wait_for
from tests.support.virtual import Stage

RELEASES = sorted(it.parent for it in Path(__file__).parent.glob("*/commands.json"))


@pytest.fixture(params=RELEASES, ids=lambda it: it.name)
def release(request):
    return request.param


def each(*patterns):
    files = [file for folder in RELEASES for it in patterns for file in sorted(folder.glob(it))]
    assert files
    return pytest.mark.parametrize(
        "file", files, ids=lambda it: str(it.relative_to(RELEASES[0].parent))
    )


def read(path):
    return json.loads(path.read_text())


def gridring(*words):
    done = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def lacking(new, old):
    """The keys of `old`, at any depth, that `new` does not have."""
    if not isinstance(old, dict):
        return []
    lost = [key for key in old if key not in new]
    return lost + [it for key in old if key in new for it in lacking(new[key], old[key])]


def holds(new, old):
    """Whether `new` has all of `old`, with the same values."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], it) for key, it in old.items())
    if isinstance(old, list | tuple):
        is_a_row = old and isinstance(old[0], str) and len(old) > 20  # It may grow at its end.
        has_grown = is_a_row or (len(new) >= len(old) and {*map(repr, new[len(old) :])} <= {"None"})
        return has_grown and all(map(holds, new, old))
    return new == old


def test_every_message_is_understood_and_an_old_node_finds_all_its_fields(release):
    for kind, text in read(release / "messages.json").items():
        sender, message = wire_format.decode(data := bytes.fromhex(text))
        assert (sender, message.__struct_config__.tag) == ("sender", kind)
        again = wire_format.encode(sender, message)
        old = msgspec.msgpack.decode(data)
        old[2].pop("may_sum", None)  # It has a default in every release.
        assert kind == "Share" or holds(msgspec.msgpack.decode(again), old), kind


@pytest.mark.parametrize("kind", SHARES)
def test_each_kind_of_share_is_the_one_share_of_the_release_before(kind):
    data = bytes.fromhex(read(Path(__file__).with_name("4320184") / "messages.json")["Share"])
    _, share = wire_format.decode(data, lambda _, name: name == kind.__name__)
    old, new = (msgspec.msgpack.decode(it)[2] for it in (data, wire_format.encode("", share)))
    assert type(share) is kind
    assert new.keys() <= old.keys() and new["power_kw"] == old["power_kw"]
    empty = msgspec.msgpack.encode([1, "sender", old | {"power_kw": None}])
    assert type(wire_format.decode(empty, lambda *_: True)[1]) is Share
    with pytest.raises(ValueError, match="power_kw"):
        wild = msgspec.msgpack.encode([1, "sender", old | {"power_kw": float("nan")}])
        wire_format.decode(wild, lambda _, name: name == kind.__name__)


@each("topologies/*.toml")
def test_a_topology_runs(file, tmp_path):
    plan = [f"--input=plan={file.parents[1] / 'plan.csv'}"] if file.stem == "hub" else []
    summary = gridring("simulate", file, "--duration=5", "--out", tmp_path, "--json", *plan)
    assert json.loads(summary)["violations"] == 0


@each("topologies/sites/*.toml")
def test_a_site_is_planned(file, tmp_path):
    gridring("plan", file, "--hours=2", "--regulation=none", "--out", tmp_path)
    assert (tmp_path / "plan.csv").exists()


@each("profiles/*.toml")
def test_a_profile_opens(file):
    profile = load_profile(file)
    assert profile.sunspec or profile.read


@each("runs/*/summary.json")
def test_a_run_gives_the_same_trace_and_a_summary_with_all_its_keys(file, tmp_path):
    topology = file.parents[2] / "topologies" / f"{file.parent.name}.toml"
    summary = gridring(
        "simulate", topology, "--duration=60", f"--set={IDEAL}", "--out", tmp_path, "--json"
    )
    new, old = (
        list(csv.reader(it.read_text().splitlines()))
        for it in (tmp_path / "trace.csv", file.with_name("trace.csv"))
    )
    assert [row[: len(old[0])] for row in new] == old, "only at its end may it have more columns"
    assert lacking(json.loads(summary), read(file)) == []


def restored(file):
    run = read(file.with_name("run.txt"))
    topology = file.parents[2] / "topologies" / f"{file.parent.name}.toml"
    return Stage(file.stem, None, run["overrides"], str(topology), run["utc_s"], file.read_bytes())


def state_in(data):
    return json.loads(data)["state"]


@each("states/*/*.controller.json", "states/*/*.parking.json")
def test_saved_state_is_taken_up_whole(file):
    stage = restored(file)
    assert "damage" not in stage.actor.alarms
    stage.actor.save()
    stage.advance(0.01)
    old, new = map(state_in, (file.read_bytes(), *stage.computer.files.values()))
    assert holds(new["law"], old["law"])
    assert holds(new["orders"]["bookings"], old["orders"]["bookings"])


@each("states/*/*.ems.json")
def test_the_ledger_of_a_market_link_is_taken_up_whole(file):
    stage = restored(file)
    stage.actor._store._save()
    stage.advance(0.01)
    assert holds(state_in(*stage.computer.files.values()), state_in(file.read_bytes()))


@each("capped/*.controller.json")
def test_a_grid_operators_cap_stands(file):
    bench = LinkedBench("dreg", 59.5, link("links.dso"))
    assert bench.gives() == {"bess1": 5000}
    for state in file.parent.iterdir():
        bench.fleet.crash(state.stem)
        bench.fleet.computers["ipc1"].files[state.stem] = state.read_bytes()
    assert bench.gives(4) == {"bess1": 700}


@each("journal.sqlite")
async def test_the_billing_messages_that_waited_reach_the_backend(file, tmp_path):
    shutil.copy(file, tmp_path)
    async with BareBackend() as backend:
        served = Served(tmp_path, backend=Backend(backend.url))
        async with served, served.charger():
            (stop,) = await eventually(lambda: backend.told("StopTransaction"))
    assert [it[2] for it in backend.heard] == ["StartTransaction", "MeterValues", "StopTransaction"]
    assert (stop["meterStop"], stop["transactionId"]) == (200, 1)


@each("node/*.notifier.json")
def test_the_alarms_that_waited_are_still_to_be_sent(file):
    old = state_in(file.read_bytes())
    (outbox,) = msgspec.convert(
        saved_state.decode(file.read_bytes())["outboxes"], dict[str, TargetOutbox]
    ).values()
    assert outbox.waiting
    assert holds(msgspec.to_builtins(outbox), *old["outboxes"].values())


def test_an_order_in_format_1_keeps_its_source_and_a_newer_format_is_refused():
    orders = {"bookings": [{"power_kw": 1, "start_utc_s": 2, "end_utc_s": 3}], "shared": True}
    data = json.dumps({"format": 1, "state": {"orders": orders, "service": "dreg", "law": {}}})
    (booking,) = saved_state.decode(data.encode())["orders"]["bookings"]
    assert (booking["source"], booking["shared"]) == ("ems", True)
    with pytest.raises(ValueError, match="format 3"):
        saved_state.decode(b'{"format": 3, "state": {}}')


def test_a_history_is_exported_and_reported_whole(release, tmp_path):
    history = shutil.copy(release / "node" / "history.sqlite", tmp_path)
    with closing(sqlite3.connect(history)) as database:
        stored = database.execute(
            "SELECT power_kw, order_kw FROM seconds ORDER BY utc_s"
        ).fetchall()
    rows = csv.DictReader(gridring("export", "dreg", "--history", history).splitlines())
    exported = [
        tuple(float(it[k]) if it[k] else None for k in ("power_kw", "order_kw")) for it in rows
    ]
    assert exported == stored
    assert any(power_kw for power_kw, _ in stored)
    summary = gridring("report", "dreg", "--history", history, "--out", tmp_path, "--json")
    units = read(release / "node-summary.json")["units"]
    units["bess1"].get("account", {}).pop("caveats", None)  # These are words, and not sums.
    assert holds(json.loads(summary)["units"], units)


def test_a_node_runs_on_its_old_keys_state_and_history_and_serves_every_route(
    release, commands, tmp_path
):
    site = Site(tmp_path, "dreg", f'operators.ana.password = "{passwords.digest("pässword")}"')
    shutil.copytree(release / "node", tmp_path / "site.state" / "ipc1")
    for key in shutil.copytree(release / "keys", tmp_path / "site.keys").glob("*.key"):
        key.chmod(0o600)
    site.config = load(str(site.path))
    commands.start("run", site.path)
    wait_for(lambda: site.unit()["authority"] == "operator stop")  # The node held it, sealed.
    wait_for(lambda: "took an order from ana: 900 kW" in ask(site, "/api/events", **ANA)[1])
    for route in (release / "routes.txt").read_text().splitlines():
        method, path = route.split()
        status = ask(site, path, {"nonsense": 1} if method == "POST" else None, **ANA)[0]
        assert status in (200, 400, 503) or path == "/api/demo", route
    assert ask(site, "/api/nothing", {"nonsense": 1}, **ANA)[0] == 404


def tags_in(kind):
    if isinstance(kind, msgspec.inspect.StructType):
        parts = [field.type for field in kind.fields]
        return {kind.tag, *(tag for it in parts for tag in tags_in(it))} - {None}
    fields = ("type", "types", "item_type", "item_types", "value_type")
    parts = [getattr(kind, it) for it in fields if hasattr(kind, it)]
    parts = [it for part in parts for it in (part if isinstance(part, tuple) else [part])]
    return {tag for it in parts for tag in tags_in(it)}


def test_the_tags_on_the_wire_do_not_follow_the_names_of_classes():
    tags = """Answer AreaState Assignment Awarding AwardsHeld AwardsQuery BandSums BandTerms Batch
    AutopilotPlan AutopilotState BidsMade BillingRecord GridReport PoolShare ReportQuery UnitReport
    Cancel ControlState Curtail Dispatch DispatchState Handover Hello Here Holding Keep Lease
    LinkState Losing NodeStatus Offer PcsState Permit Plan PlanPrices Points Poke PriceSums
    PriceTerms Reading Relay Reload Reset Resume Schedule Setpoint Share Signal StatusQuery Stop
    Contacts ReactiveOrder Stored Switch Telemetry Token Wishes"""
    assert tags_in(msgspec.inspect.type_info(AnyMessage)) == set(tags.split())
