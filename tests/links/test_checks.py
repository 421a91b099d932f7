"""What `check` finds in links and alarms, and the list of points that it prints."""

import csv
import io
import sys

import pytest
from click.testing import CliRunner

from gridring.cli.main import main
from gridring.links.points import POINTS
from gridring.simulation.runs.demo_addresses import relocate
from gridring.site.assembly import links_and_notifier
from gridring.site.node_setup import set_up
from gridring.site.topology.load import load
from tests.support.data import ROOT
from tests.support.pki import Authority, keys_of
from tests.support.virtual import simulation

IEC104 = 'protocol = "iec104", address = "127.0.0.1:2404"'
DNP3 = 'protocol = "dnp3", address = "127.0.0.1:20000"'
MQTT = 'protocol = "mqtt", address = "127.0.0.1:1883"'


@pytest.fixture
def check(tmp_path):
    def run(text, *flags, base="dreg", command="check"):
        (path := tmp_path / "site.toml").write_text(f'format = 1\nextends = "{base}"\n{text}\n')
        run.path = path
        return CliRunner().invoke(main, [command, str(path), *flags], catch_exceptions=False)

    return run


def own(keys):
    return f"units.bess1.links.dso = {{ {keys} }}"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            own('protocol = "iec-104"'),
            'dso.protocol: "iec-104" is not a known protocol. Did you mean',
        ),
        (own('protocol = "iec104", address = "0.0.0.0:2404"'), "List its masters in allow"),
        (own('protocol = "iec104", address = "0.0.0.0:1", certificate = "a"'), "beyond loopback"),
        (own('protocol = "iec104", address = "127.0.0.1:15022"'), "both want port 15022"),
        (
            f"{own(IEC104)}\nlinks.other = {{ {IEC104} }}",
            "links.other.address: actor ipc1.site-link",
        ),
        (
            f"{own(MQTT)}\nunits.bess1.links.b = {{ {MQTT} }}",
            "b.topic: is also that of units.bess1",
        ),
        (
            own(f"{IEC104}, points = {{ power_kw = 7, setpoint_kw = 7 }}"),
            "also the address of power_kw",
        ),
        (own(f"{IEC104}, points = {{ power_KW = 7 }}"), 'Did you mean "power_kw"'),
        (own(f"{IEC104}, points = {{ power_kw = 0 }}"), "is not an address"),
        (own(f"{DNP3}, points = {{ power_kw = 70000 }}"), "is not an address"),
        (own(f"{IEC104}, points = {{ signal = 7 }}"), "no unit of the link follows a signal"),
        (own(f"{IEC104}, points = {{ order = 7 }}"), "points.order_kw: is missing"),
        (own(f"{IEC104}, caps = false, points = {{ cap_kw = 7 }}"), "has caps = false"),
        (own(f"{IEC104}, points.ready = {{ address = 1, sign = -1 }}"), "has no scale or sign"),
        (own(f'{IEC104}, allow = ["dso"]'), "allow[0]: is not an address or network"),
        (own(f'{IEC104}, timezone = "Berlin"'), "is not a time zone"),
        (own(f'{IEC104}, node = "ipc1"'), "move it to [links.dso]"),
        (own(f'{IEC104}, authority = "a"'), "certificate: is missing"),
        (own(f'{IEC104}, names = ["a"]'), "authority: is missing"),
        (own(f'{IEC104}, certificate = "gone.pem"'), "gone.pem and its key cannot be loaded"),
        (own('protocol = "dnp3"'), "either an address to listen on, or connect"),
        (own('protocol = "dnp3", connect = ["192.0.2.7:20000"]'), "cannot be authenticated"),
        (own('protocol = "mqtt", address = "broker.example.com:1883"'), "Add an authority"),
        (own(f'{MQTT}, topic = "a/#"'), "a topic with no wildcard"),
        (own(f'{MQTT}, username = "a", password_file = "gone"'), "gone cannot be read"),
        (f'links.dso = {{ {IEC104}, serves = "portfolio" }}', "links.dso.serves: has no unit"),
        (f'links.dso = {{ {IEC104}, node = "ipc2" }}', '"ipc2" is not a node'),
        ("alarms.targets = [{}]", "targets[0]: needs one of url and url_file"),
        ('alarms.targets = [{ url = "nothing://s3cret@x" }]', "targets[0]: apprise knows no such"),
        ('alarms.targets = [{ url_file = "gone" }]', "gone: cannot be read"),
        ('alarms.heartbeat_url = "file:///s3cret"', "heartbeat_url: is not a web address"),
    ],
)
def test_a_fault_names_its_file_its_key_and_its_cure(check, text, words):
    result = check(text)
    assert (result.exit_code, words in result.stderr) == (2, True), result.output
    assert "site.toml" in result.stderr and "s3cret" not in result.output


@pytest.mark.parametrize(
    ("text", "library", "extra"),
    [
        (own(IEC104), "hat.drivers", "iec104"),
        (own(DNP3), "py1815", "dnp3"),
        (own(MQTT), "aiomqtt", "mqtt"),
        ('alarms.targets = [{ url = "json://127.0.0.1" }]', "apprise", "alarms"),
    ],
)
def test_a_missing_extra_is_named_by_check_and_by_run(check, monkeypatch, text, library, extra):
    monkeypatch.setitem(sys.modules, library, None)
    for command in ("check", "run"):
        result = check(text, command=command)
        assert (result.exit_code, f"pip install '.[{extra}]'" in result.stderr) == (2, True)
    assert f"\n{extra} = [" in (ROOT / "pyproject.toml").read_text()


@pytest.mark.parametrize("purpose", [None, "clientAuth", "serverAuth"])
def test_a_certificate_that_runs_out_fails_check_and_never_keeps_a_node_from_running(
    check, tmp_path, purpose
):
    authority = Authority(tmp_path)
    results = [
        check(own(f"{IEC104}, {keys_of(authority.issue('site', it, purpose))}"))
        for it in (365, 9, -1)
    ]
    assert [it.exit_code for it in results] == [0, 0, 2]
    assert ["runs out on" in it.output for it in results] == [False, True, False]
    assert "certificate has expired. Renew it" in results[2].stderr
    assert set_up(load(str(check.path)), "ipc1", tmp_path)


def test_a_key_of_another_certificate_is_found_unless_it_is_another_nodes(check, tmp_path):
    authority = Authority(tmp_path)
    tls = *authority.issue("site")[:2], authority.issue("other")[2]
    text = f'links.dso = {{ {IEC104}, node = "ipc2", {keys_of(tls)} }}'
    assert "they are not a valid pair" in check(text, base="portfolio").stderr
    assert check(text, "--node=ipc1", base="portfolio").exit_code == 0


def test_two_links_may_be_there_with_a_warning_if_both_command(check):
    points = (
        "frequency_hz = 1001, power_kw = 1002, soc_pct = 1003, setpoint_kw = 5001, cap_kw = 5002"
    )
    text = f"{own(f'{IEC104}, points = {{ {points} }}')}\nunits.bess1.links.pjm = {{ {DNP3} }}"
    result = check(text, base="regd")
    assert (result.exit_code, "ems and dso and pjm may all command it" in result.output) == (
        0,
        True,
    )
    assert "may all" not in check(own(f"{IEC104}, points.cap_kw = 1"), base="regd").output


def test_the_list_of_points_is_for_a_spreadsheet(check):
    links = f"units.bess1.links.x = {{ {DNP3} }}\n"
    links += f'links.agg = {{ {MQTT}, client_id = "=1+1" }}\nsite.name = "=A/+ #1"'
    rows = list(csv.DictReader(io.StringIO(check(links, "--points", base="regd").stdout)))
    by_name = {(it["link"], it["point"]): it for it in rows}
    power, setpoint = by_name["x", "power_kw"], by_name["x", "setpoint_kw"]
    columns = "station", "direction", "address", "type", "unit", "scale"
    assert [power[it] for it in columns] == ["10", "out", "537", "analog input", "kW", "0.001"]
    assert [setpoint[it] for it in columns] == ["10", "in", "146", "analog output", "kW", "0.001"]
    assert by_name["agg", "soc_pct"]["address"] == "gridring/-A-1/site/telemetry"
    assert by_name["agg", "soc_pct"]["station"] == "'=1+1"
    of_a_unit = {name for name, it in POINTS.items() if it.needs not in ("grid", "reactive")}
    assert {it["point"] for it in rows if it["link"] == "x"} == of_a_unit


def test_the_manual_has_every_point():
    page = (ROOT / "docs" / "links.md").read_text()
    assert [name for name in POINTS if f"`{name}`" not in page] == []


def test_a_link_can_be_a_units_only_way_to_its_market(check, tmp_path):
    text = (ROOT / "topology" / "regd.toml").read_text()
    text = text.replace('ems = { address = "127.0.0.1:15022" }', f"links.pjm = {{ {DNP3} }}")
    (path := tmp_path / "alone.toml").write_text(text)
    runs = [simulation(it) for it in (str(path), "regd")]
    for run in runs:
        run.run_until(600)
    assert runs[0].recorder.figures()["units"] == runs[1].recorder.figures()["units"]
    path.write_text(text.replace(DNP3, f"{DNP3}, commands = false"))
    assert "ems: is missing" in CliRunner().invoke(main, ["check", str(path)]).stderr


def test_a_demo_sends_no_alarm_and_dials_nothing_beyond_loopback(check):
    far = 'protocol = "mqtt", address = "192.0.2.7:1883", allow = ["192.0.2.7"]'
    near = 'protocol = "iec104", address = "192.0.2.1:2404", allow = ["192.0.2.7"]'
    check(f'{own(far)}\nlinks.near = {{ {near} }}\nalarms.heartbeat_url = "http://192.0.2.7/"')
    config = relocate(load(str(check.path)))
    (link,) = links_and_notifier.links(config)
    assert (link.settings.table.address[:10], link.settings.table.allow) == ("127.0.0.1:", ())
    assert {it.kind for it in config.layout.actors if it.name != link.name}.isdisjoint(
        {"link", "notifier"}
    )


def test_a_secret_that_windows_saved_is_read_or_refused(check, tmp_path):
    (tmp_path / "secret").write_text("json://127.0.0.1/hook\r\n", "utf-16")
    assert check('alarms.targets = [{ url_file = "secret" }]').exit_code == 0
    assert "is not UTF-8" in check(own(f'{MQTT}, username = "a", password_file = "secret"')).stderr
