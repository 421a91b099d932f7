"""Hands on panels, and makers' devices as their own register lists describe them."""

import pytest
from click.testing import CliRunner
from pytest import approx

from gridring.cli.main import main
from gridring.core.messages.orders import Answer
from gridring.core.messages.unit import DevicePhase
from tests.actors.pcs.test_lifecycle import genset, inverter
from tests.support import makers
from tests.support.loop import INPUTS


def test_no_reset_starts_a_genset_that_is_in_stop_mode():
    device, bench = genset("deep-sea")
    device.is_in_auto = False
    bench.run(5, power_kw=29).reset()
    bench.run(30)
    assert (device.is_in_auto, device.is_on) == (False, False)
    assert "local control (Stop mode)" in bench.alarms
    device.is_in_auto = True
    assert (bench.run(3).alarms, device.output_kw) == ("", 29)


@pytest.mark.parametrize("profile", makers.INVERTERS)
def test_an_inverter_that_is_switched_off_at_its_panel_stays_off_until_a_reset(profile):
    device, bench = inverter(profile)
    bench.run(3, power_kw=6)
    device.is_on, starts = False, []
    order_status = device.order_status
    # The Sunny Island's control word is in every write, and does not undo its own switch.
    device.order_status = lambda *it: (
        profile == "sma-sunny-island" or order_status(*it) or starts.append(it)
    )
    bench.run(60).fleet.crash(bench.name)
    bench.run(60)
    assert (device.is_on, bench.state.phase) == (False, DevicePhase.FAULTED)
    assert "switched off at its panel" in bench.alarms
    device.order_status = order_status
    bench.reset()
    assert (bench.run(3).alarms, device.output_kw) == ("", approx(6, abs=0.06))


def test_a_reset_that_may_cut_loads_must_name_its_unit(tmp_path):
    from gridring.site.topology.toml_files import PROFILES

    reset = '[[reset]]\nwrite = [{ register = 62, value = 1 }]\nuntil = "not fault"\n'
    (own := tmp_path / "own.toml").write_text(
        (PROFILES / "victron-multiplus.toml").read_text() + reset
    )
    device, bench = inverter("victron-multiplus", f"units.bess1.pcs.profile={own}")
    bench.run(3, power_kw=6)
    device.trip()
    bench.run(2).reset(is_named=False)
    (answer,) = (it for it in bench.run(2).fleet.answers if isinstance(it, Answer))
    assert ((62, 1) in device.writes, "--unit" in answer.refusal) == (False, True)
    bench.reset("named")
    assert (62, 1) in (bench.run(2) and device.writes)


@pytest.mark.parametrize("profile", sorted(makers.INVERTERS.keys() - makers.WITH_A_RESET))
def test_no_reset_is_guessed(profile):
    device, bench = inverter(profile)
    bench.run(3, power_kw=6)
    device.trip()
    before = set(bench.run(5) and device.writes)
    bench.reset()
    assert set(bench.run(20) and device.writes) == before
    assert "clear it there" in bench.alarms
    device.is_faulted = False
    assert (bench.run(5).alarms, device.output_kw) == ("", approx(6, abs=0.06))


def test_a_unit_beyond_its_profiles_ratings_is_refused():
    result = CliRunner().invoke(main, ["check", str(INPUTS / "sinexcel500.toml")])
    assert (result.exit_code, "30 kW" in result.stderr) == (2, True)


def test_a_victron_at_rest_does_not_feed_its_loads_from_the_battery():
    device, bench = inverter("victron-multiplus")
    device.load_kw = 3
    for power_kw, is_stopped in ((4, False), (-2, False), (0, True)):
        bench.run(3, power_kw=power_kw, is_stopped=is_stopped)
        assert (device.output_kw, bench.state.power_kw) == approx((power_kw,) * 2, abs=0.06)
    device.soc = 0
    assert bench.run(1).state.soc_pct is None


@pytest.mark.parametrize("profile", makers.GENSETS)
def test_a_genset_that_has_tripped_is_faulted_and_offers_nothing(profile):
    device, bench = genset(profile)
    bench.run(3, power_kw=29)
    device.trip()
    bench.run(3)
    assert (bench.state.phase, bench.limits_kw) == (DevicePhase.FAULTED, (0, 0))
    assert "Shutdown" in bench.alarms


def test_refus_stop_and_sinexcels_settings_are_those_of_their_source():
    device, bench = inverter("refu-88k")
    bench.run(3, power_kw=6).run(2, power_kw=0, is_stopped=True)
    assert device.held[40231] == 3
    device, bench = inverter("sinexcel-pws")
    bench.run(3, power_kw=6)
    assert (device.held[329], device.held[793]) == (0, 0)
