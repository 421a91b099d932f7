"""Who may read and give orders, and where a secret never goes."""

import stat

import pytest
from click.testing import CliRunner
from msgspec import structs

from gridring.cli.main import main
from gridring.hosts.access import passwords
from gridring.hosts.live.client.send_orders import OrderRequest, carry_out
from tests.live.test_console import ANA, STOP, ask
from tests.support.live import Site, free_ports, wait_for

SECRET = "hunter2hunter2"


@pytest.mark.long
def test_with_operators_reading_needs_a_login_and_a_revoked_one_is_ended(commands, tmp_path):
    login = f'operators.ana.password = "{passwords.digest("pässword")}"'
    site = Site(tmp_path, "dreg", f'{login}\nconsole.address = "127.0.0.1:{free_ports()}"')
    assert commands.run("keys", site.path).returncode == 0
    commands.start("run", site.path)
    wait_for(lambda: ask(site, "/api/state", **ANA)[0] == 200)
    assert {ask(site, it)[0] for it in ("/api/state", "/api/export", "/metrics")} == {401}
    assert commands.run("keys", site.path, "--revoke", "ana").returncode == 0
    assert "stays revoked" in commands.run("keys", site.path).out
    assert not (tmp_path / "site.keys/ana.key").exists()
    assert (ask(site, "/api/orders", STOP, **ANA)[0], ask(site, "/api/state", **ANA)[0]) == (
        401,
        401,
    )
    commands.run("keys", site.path, "--operator", "ana")
    assert ask(site, "/api/state", **ANA)[0] == 200


def test_the_first_run_makes_a_key_that_orders_need_and_closes_its_state(commands, tmp_path):
    site = Site(tmp_path, "dreg")
    commands.start("run", site.path)
    wait_for(lambda: site.unit()["authority"])
    keyless = structs.replace(site.config.directory(), keys=None)
    outcome = carry_out(keyless, OrderRequest(kind="dispatch", unit="bess1", power_kw=9), "eve", 1)
    assert outcome.refusals == {"bess1": "no answer"}
    assert commands.run("dispatch", site.path, "--unit=bess1", "--power-kw=9").returncode == 0
    closed = [tmp_path / "site.state/ipc1", *tmp_path.glob("site.keys/*.key")]
    assert {stat.S_IMODE(it.stat().st_mode) for it in closed} == {0o700, 0o600}


@pytest.mark.parametrize(
    "line",
    [
        f'alarms.targets = ["mailto://me:{SECRET}@example.com"]',
        f'alarms.targets = "json://example.com/{SECRET}"',
        f'alarms.targets = [{{ severity = "tgram://{SECRET}/1" }}]',
        f'alarms.targets = [{{ "tgram://{SECRET}/1" = "critical" }}]',
        f'alarms.targets = [{{ url_file = "tgram://{SECRET}/1" }}]',
        f'alarms = "https://example.com/{SECRET}"',
        f'alarms.heartbeat_s = "https://example.com/{SECRET}"',
        f'operators.ana.password = "{SECRET}"',
        f'operators.ana = "{SECRET}"',
        "units.pa1.chargers.a.password = 2222222222",
        f'units.pa1.ocpp.backend = "https://me:{SECRET}@example.com"',
    ],
)
@pytest.mark.parametrize("command", ["check", "notify"])
def test_a_slip_never_echoes_a_secret(tmp_path, line, command):
    (path := tmp_path / "site.toml").write_text(f'format = 1\nextends = "car-park"\n{line}\n')
    for words in (
        [str(path)],
        ["car-park", "--set", line],
        ["car-park", "--set", line.replace("=", "")],
    ):
        result = CliRunner().invoke(main, [command, *words])
        assert result.exit_code == 2
        assert SECRET not in result.output and "2222222222" not in result.output


def test_a_service_takes_no_secret_and_closes_its_state(tmp_path):
    def service(setting):
        return CliRunner().invoke(main, ["service", "dreg", f"--out={tmp_path}", "--set", setting])

    refused = service(f"alarms.heartbeat_url=https://example.com/{SECRET}")
    assert (refused.exit_code, SECRET in refused.output, [*tmp_path.iterdir()]) == (2, False, [])
    assert service("units.bess1.trim_pct=3").exit_code == 0
    assert "StateDirectoryMode=0700" in (tmp_path / "gridring-ipc1.service").read_text()
