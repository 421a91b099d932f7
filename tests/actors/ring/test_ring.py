import pytest

from gridring.core.messages.fleet import RingPlan, Token
from tests.support.vpp import Vpp, steady

LOADS_KW = (33, 15, 31, 12, 20)


@pytest.fixture
def vpp():
    return Vpp("vpp-ring", [*steady(*LOADS_KW), "dispatch.order=[]"]).advance(15)


def tap(vpp, kind):
    """Every message of this kind that dg2's peer is given from now on."""
    peer, heard = vpp.fleet.actor("dg2.ring"), []
    receive = peer.receive

    def listen(sender, message):
        heard.extend([message] * isinstance(message, kind))
        receive(sender, message)

    peer.receive = listen
    return heard


def test_the_token_goes_in_the_order_given():
    vpp = Vpp("vpp-ring").advance(1)
    following = [vpp.fleet.actor(f"dg{n}.ring").state().successor for n in (1, 3, 2)]
    assert following == ["dg3.ring", "dg2.ring", "dg1.ring"]


@pytest.mark.parametrize("dead", [(1,), (3,), (5,), (4, 5), (1, 2, 3), (1, 3, 5), (2, 3, 4, 5)])
def test_dead_peers_are_skipped_and_taken_back(vpp, dead):
    before_kw, left = vpp.setpoints_kw, [n for n in range(1, 6) if n not in dead]
    for number in dead:
        vpp.fleet.power_off(f"ipc{number}")
    vpp.advance(1.5)
    wanted_kw = min(sum(LOADS_KW[n - 1] for n in left), 29 * len(left))
    assert sum(vpp.setpoints_kw[n - 1] for n in left) == pytest.approx(wanted_kw)
    assert {vpp.fleet.actor(f"dg{n}.ring").state().units for n in left} == {len(left)}
    vpp.advance(10)
    for number in dead:
        vpp.fleet.power_on(f"ipc{number}")
    assert vpp.advance(10).setpoints_kw == pytest.approx(before_kw)


def test_a_duplicate_goes_no_further(vpp):
    tokens = tap(vpp, Token)
    vpp.fleet.network.duplication = 1
    vpp.advance(1)
    assert len(tokens) == 2 * len({token.opened_at_s for token in tokens}) == 20


@pytest.mark.parametrize("kind", [Token, RingPlan])
@pytest.mark.parametrize("opener_lives", [True, False])
def test_a_stale_lap_moves_nothing(kind, opener_lives):
    vpp = Vpp("vpp-ring", [*steady([[0, 40], [16, 10]], 22, 22), "dispatch.order=[]"]).advance(15)
    laps = tap(vpp, kind)
    vpp.advance(0.2)
    if not opener_lives:
        vpp.fleet.power_off("ipc3")
    before_kw = vpp.advance(12).setpoints_kw
    for peer in ("dg2.ring", "dg3.ring"):
        vpp.fleet.post("dg1.ring", peer, laps[0])
    for _ in range(30):
        assert vpp.advance(0.05).setpoints_kw == before_kw


def test_a_long_ring_keeps_its_plan_through_loss_delay_and_reordering():
    vpp = Vpp("vpp-ring", steady(*[35, 10] * 15))
    network = vpp.fleet.network
    network.loss, network.duplication, network.jitter_s = 0.03, 0.05, 0.004
    vpp.advance(15)
    for _ in range(20):
        assert abs(vpp.advance(0.5).import_kw) < 0.1
