import re

import pytest
from hypothesis import given
from hypothesis.strategies import sampled_from
from msgspec import inspect

from gridring.core.errors import InputError
from gridring.simulation.runs.build_scenario import prepare
from gridring.simulation.runs.virtual_run import Simulation
from gridring.site.topology import toml_files
from gridring.site.topology.load import load
from gridring.site.topology.schema import Topology
from tests.support import reference
from tests.support.cases import long
from tests.support.data import ROOT

EDREG = (toml_files.TOPOLOGIES / "edreg.toml").read_text()


@pytest.fixture
def edited(tmp_path):
    def edited(old="", new="", encoding="utf-8"):
        assert old in EDREG
        (tmp_path / "site.toml").write_text(EDREG.replace(old, new, 1), encoding)
        return load(str(tmp_path / "site.toml"))

    return edited


@pytest.mark.parametrize("name", toml_files.shipped(toml_files.TOPOLOGIES))
def test_shipped_topologies_load_with_no_warning(name):
    warnings = prepare(load(name), seed=0).warnings
    if name == "fcr-case-1":
        assert "without its minimum activation time in hand" in warnings.pop(), "as in the note"
    assert warnings == []


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ('"edreg"', '"e-dreg"', 'service.kind: "e-dreg" is not a service. Did you mean "edreg"?'),
        ("energy_kwh", "energy_kw", 'energy_kw: is not a known key. Did you mean "energy_kwh"?'),
        ("energy_kwh = 12500", "", "units.bess1.energy_kwh: is missing. Add it, as a number"),
        ("= 5000", '= "5 MW"', 'units.bess1.power_kw: "5 MW" is not allowed here. Write a number'),
        ("= 12500", "= -1", "units.bess1.energy_kwh: -1 is not allowed"),
        ("= 12500", "= nan", "units.bess1.energy_kwh: nan is not allowed"),
        ("= 12500", "= true", "units.bess1.energy_kwh: true is not allowed"),
        ("= 12500", "= 12500\nsoc_min_pct = 96", "soc_min_pct: is not below soc_max_pct"),
        ("format = 1", "format = 2\nnew = 1", "format: 2 is newer than this Gridring"),
        ("format = 1", "", "format: is missing"),
        ("[site]", "[site", "is not valid TOML: Expected ']' at the end of a table declaration"),
        ("= 60", "= 55", "site.nominal_hz: 55 is not allowed here. Write 50 or 60."),
        ("= 60", "= 50", "service.kind: Taipower's services need a 60 Hz grid"),
        ("Asia/Taipei", "Asia/Taipie", 'is not a time zone. Did you mean "Asia/Taipei"?'),
        ("Asia/Taipei", "../etc", "is not a time zone"),
        (
            "ems =",
            'standby_meter = { profile = "sunspec", address = "127.0.0.1:15020" }\nems =',
            "standby_meter.address: 127.0.0.1:15020 is also the meter of bess1",
        ),
        ("127.0.0.1:15022", "192.0.2.1:502", "ems.address: 192.0.2.1:502 is beyond loopback"),
        ('15022"', '15022", allow = ["plc"]', "ems.allow[0]: is not an address or network"),
        ("127.0.0.1:15021", "localhost:16002", "actor bess1.controller both want port 16002"),
        (":15021", ":99999", "Ports run from 1 to 65535"),
        (":15021", "", 'Write a host and a port, such as "127.0.0.1:15020"'),
        ("127.0.0.1:16000", "0.0.0.0:16000", "nodes.ipc1.address: must be the IP address"),
        ('node = "ipc1"', 'node = "ipc"', 'node: "ipc" is not a node. Did you mean "ipc1"?'),
        ('"sunspec"', '"sunpsec"', 'Did you mean "sunspec"?'),
        ('"sunspec"', '"gridring-pcs"', "meter.profile: has no frequency_hz point"),
        ('"04:00"', '"04:10"', 'shift[0].to: "04:10" is not allowed here. Write a time of day'),
        ('"16:00"', '"03:00"', "shift[1]: overlaps an earlier one"),
        ("= 2500", "= 6000", "shift[1].power_kw: is beyond the unit's 5000 kW"),
        ("shift = [", "award_kw = [1, 2]\nshift = [", "Write a list of 24."),
        ("shift = [", "award_kw = 6000\nshift = [", "award_kw: 6000 is above the unit's 5000"),
        ("shift = [", 'strategy = "band"\nshift = [', 'Did you mean "banded"?'),
        ("shift = [", "curve = [[59, -9, -9], [61, 9, 9]]\nshift = [", "against the grid's need"),
        ("format = 1", 'format = 1\nextends = "site.toml"', "leads back here"),
    ],
)
def test_a_bad_topology_gets_its_file_key_and_cure(edited, old, new, problem):
    with pytest.raises(InputError) as caught:
        edited(old, new)
    (line,) = caught.value.problems
    assert "site.toml: " in line
    assert problem in line


def test_every_mismatch_is_listed_at_once():
    with pytest.raises(InputError) as caught:
        load("edreg", ["site.nominal=1", "units.bess1.power_kw=x"])
    assert [line.split(": ")[1] for line in caught.value.problems] == [
        "site.nominal",
        "units.bess1.power_kw",
    ]
    assert all("with --set" in line for line in caught.value.problems)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows(edited, encoding):
    assert edited("\n", "\r\n", encoding).topology == load("edreg").topology


def test_nodes_need_not_be_declared(edited):
    config = edited('[nodes.ipc1]\naddress = "127.0.0.1:16000"')
    assert config.layout == load("edreg").layout


def test_a_fault_is_laid_at_the_file_that_holds_it(tmp_path):
    (tmp_path / "base.toml").write_text(EDREG.replace("12500", "0"))
    (tmp_path / "top.toml").write_text(
        'format = 1\nextends = "base.toml"\nunits.bess1.power_kw = 4e3'
    )
    with pytest.raises(InputError, match=r"base\.toml: units\.bess1\.energy_kwh"):
        load(str(tmp_path / "top.toml"))


def test_set_reaches_into_lists():
    config = load("edreg", ["units.bess1.service.shift[1].power_kw=100", "site.name=a b"])
    assert (config.topology.units["bess1"].service.shift[1].power_kw, config.name) == (100, "a b")


@pytest.mark.parametrize(
    "override", ["power", "units.bess1.power_kw.x=1", "units.bess1.service.shift.2=1"]
)
def test_bad_set(override):
    with pytest.raises(InputError, match="--set"):
        load("edreg", [override])


def test_own_profile_with_no_watchdog_is_warned_of_and_a_narrow_one_refused(edited, tmp_path):
    own = 'pcs = { profile = "sunspec"', 'pcs = { profile = "own.toml"'
    text = (
        'format = 1\nread.soc_pct = { register = 0, type = "uint16" }\n'
        'write.setpoint_kw = { register = 1, type = "int16", scale = %s }'
    )
    (tmp_path / "own.toml").write_text(text % 1)
    assert "keep its last setpoint" in edited(*own).warnings[0]
    (tmp_path / "own.toml").write_text(text % 0.1)
    with pytest.raises(InputError, match="cannot hold 5000"):
        edited(*own)


def keys(kind, path=""):
    """Every key of the schema, with the shipped names in the place of free ones."""
    kind = kind.type if isinstance(kind, inspect.Metadata) else kind
    if isinstance(kind, inspect.StructType):
        for field in kind.fields:
            yield f"{path}{field.encode_name}"
            yield from keys(field.type, f"{path}{field.encode_name}.")
    elif isinstance(kind, inspect.DictType):
        yield from keys(kind.value_type, path + ("ipc1." if path == "nodes." else "bess1."))
    elif isinstance(kind, inspect.VarTupleType):
        yield from keys(kind.item_type, f"{path}0.")
    elif isinstance(kind, inspect.UnionType):
        for member in kind.types:
            yield from keys(member, path)


KEYS = sorted({key for key in keys(inspect.type_info(Topology)) if "dispatch.service." not in key})
ODD = [
    "0",
    "-1",
    "1e-300",
    "1e300",
    "inf",
    "''",
    "'x'",
    "[]",
    "[[]]",
    "{}",
    "true",
    "10:00:00",
    "7",
]


def in_vpp(key):
    for ours, theirs in (
        ("feeder.lines", "mv1"),
        ("feeder.transformers", "lv"),
        ("loads", "load1"),
    ):
        key = key.replace(f"{ours}.bess1", f"{ours}.{theirs}")
    return key.replace("bess1", "dg1")


@pytest.mark.parametrize("key", [long(key) if n % 6 else key for n, key in enumerate(KEYS)])
def test_any_odd_value_is_refused_or_runs(key):
    dispatch = 'dispatch={kind="central", coordinators=["ipc1"]}'
    for value in ODD:
        for name, overrides in (
            ("edreg", [f"{key}={value}"]),
            *((name, [f"{key}={value}"]) for name in ("fcr", "regd", "sreg") if "service" in key),
            ("vpp-voltage", [dispatch, "timing.poll_s=0.5", f"{in_vpp(key)}={value}"]),
        ):
            try:
                config = load(name, overrides)
                run = Simulation(config, prepare(config, 0))
            except InputError as error:
                assert all("\n" not in line for line in error.problems)
            else:
                run.run_until(6)
                assert run.recorder.figures()["duration_s"] == 6


@given(sampled_from(KEYS))
def test_a_misspelt_key_is_never_ignored(key):
    with pytest.raises(InputError):
        load("edreg", [f"{key}x=1"])


def test_the_manual_names_every_key():
    assert reference.PAGE.read_text() == reference.page(), "Run make docs."
    manual = "".join(it.read_text() for it in (ROOT / "docs").glob("*.md") if it != reference.PAGE)
    named = {part for quoted in re.findall(r"`([\w.]+)`", manual) for part in quoted.split(".")}
    assert {key.rpartition(".")[2] for key in KEYS} - named == set()


def test_every_link_in_the_manual_leads_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for file, anchor in re.findall(r"\]\(([\w/.-]*)#?([\w-]*)\)", page.read_text()):
            text = (page.parent / (file or page.name)).read_text(errors="ignore")
            titles = [re.sub(r"[^\w -]", "", it) for it in re.findall(r"^#+ (.*)", text, re.M)]
            assert anchor in ("", *(it.lower().replace(" ", "-") for it in titles)), (page, anchor)


@pytest.mark.parametrize(
    ("site", "setting"),
    [("portfolio", "rule='band'"), ("portfolio", "import_kw=5"), ("vpp-ring", "minority='keep'")],
)
def test_a_key_of_dispatch_that_does_nothing_is_warned_of(site, setting):
    (warning,) = load(site, [f"dispatch.{setting}"]).warnings
    assert warning.startswith(f"dispatch.{setting.partition('=')[0]} has no effect")
