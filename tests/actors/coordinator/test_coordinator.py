import pytest

from gridring.core.bid import Bid
from gridring.core.messages.fleet import Offer, Share
from gridring.core.messages.unit import Authority
from tests.support.virtual import Stage
from tests.support.vpp import Vpp, steady

LOADS_KW = (35, 18, 22)


@pytest.fixture
def vpp():
    return Vpp("vpp-central", steady(*LOADS_KW)).advance(15)


def test_the_standby_takes_over_with_no_setpoint_moving_and_hands_back(vpp):
    before_kw = vpp.setpoints_kw
    vpp.fleet.network.partition(["ipc1.coordinator"], vpp.on(1, 2, 3))
    for master in ("ipc2", "ipc1"):
        for _ in range(20):
            assert vpp.advance(0.1).setpoints_kw == before_kw
        assert {vpp.control(f"dg{n}").reason for n in (1, 2, 3)} == {f"from {master}.coordinator"}
        vpp.fleet.network.heal()


def test_with_no_coordinator_each_unit_serves_its_own_load_with_no_gap(vpp):
    vpp.fleet.network.partition(["ipc1.coordinator", "ipc2.coordinator"], vpp.on(1, 2, 3))
    for _ in range(200):
        assert min(vpp.advance(0.01).setpoints_kw) > 0
    assert vpp.setpoints_kw == [29, 18, 22]
    assert vpp.control("dg1").authority == Authority.LAW


def test_units_follow_a_coordinator_whose_computer_has_rebooted(vpp):
    vpp.fleet.power_off("ipc1")
    assert vpp.advance(2).setpoints_kw[1:] == [18, 22]
    vpp.advance(10).fleet.power_on("ipc1")
    assert vpp.advance(2).setpoints_kw == [29, 29, 29]  # The others cover dg1 as it starts.
    assert vpp.advance(8).setpoints_kw == [29, 18, 28]


@pytest.mark.parametrize(
    ("master", "age_s", "share_kw"),
    [("ipc1.coordinator", 0, 20), ("ipc2.coordinator", 0, None), ("ipc1.coordinator", 5, None)],
)
def test_only_a_fresh_offer_that_names_it_is_counted(master, age_s, share_kw):
    coordinator = Stage("ipc1.coordinator", topology="vpp-central")
    for stamp in range(8):
        coordinator.receive(
            Offer(stamp, Bid(20, 20, 0, 29, True), master, coordinator.now_s - age_s)
        )
        coordinator.advance(0.1)
    assert getattr(coordinator.sent(Share)[-1], "power_kw", None) == share_kw
