import pytest

from gridring.core.messages.orders import Answer, Dispatch, Refusal, Resume, Stop
from gridring.core.messages.unit import Authority, PcsState, Reading, Setpoint
from tests.support.virtual import NOON_UTC_S, Stage

MIDNIGHT_UTC_S = NOON_UTC_S - 12 * 3600


@pytest.fixture
def controller():
    return Stage("bess1.controller", topology="dreg")


def cycle(controller, frequency_hz=60.0, soc_pct=50.0, limit_kw=5000.0):
    """One poll's inputs. Gives the setpoint, and the authority behind it."""
    controller.advance(0.1)
    controller.receive(PcsState(controller.now_s, 0.0, soc_pct, limit_kw, limit_kw))
    controller.receive(Reading(controller.now_s, frequency_hz))
    state = controller.actor.state()
    assert controller.sent(Setpoint)[-1].power_kw == state.setpoint_kw
    return state.setpoint_kw, state.authority


def dispatch(controller, power_kw, start_s=0, end_s=60, order_id="d"):
    return Dispatch(order_id, controller.now_s, power_kw, NOON_UTC_S + start_s, NOON_UTC_S + end_s)


def test_the_order_of_authority(controller):
    assert cycle(controller, 59.7) == (5000, Authority.LAW)
    controller.receive(dispatch(controller, 1000))
    assert cycle(controller) == (1000, Authority.DISPATCH)
    assert cycle(controller, limit_kw=400) == (400, Authority.LIMITS)
    controller.receive(Stop("s", controller.now_s, by="the night shift"))
    assert cycle(controller, limit_kw=400) == (0, Authority.STOP)
    assert controller.actor.state().reason == "stopped by the night shift"
    controller.receive(Resume("r", controller.now_s))
    assert cycle(controller) == (1000, Authority.DISPATCH)


@pytest.mark.parametrize(
    ("frequency_hz", "soc_pct", "power_kw", "authority"),
    [
        (59.7, 5.0, 0, Authority.LIMITS),
        (59.7, 3.0, 0, Authority.LIMITS),
        (60.3, 3.0, -5000, Authority.LAW),
        (60.3, 95.0, 0, Authority.LIMITS),
        (59.7, 97.0, 5000, Authority.LAW),
    ],
)
def test_soc_limits_bind_one_way_only(controller, frequency_hz, soc_pct, power_kw, authority):
    assert cycle(controller, frequency_hz, soc_pct) == (power_kw, authority)


def test_a_setpoint_expires_with_its_oldest_input(controller):
    controller.receive(PcsState(controller.now_s - 1.2, 0.0, 50.0, 5000, 5000))
    controller.receive(Reading(controller.now_s, 59.9))
    assert controller.sent(Setpoint)[-1].expires_at_s == pytest.approx(controller.now_s + 0.8)


@pytest.mark.parametrize(("age_s", "frequency_hz"), [(2.0, 59.7), (-5.0, 59.7), (0.0, None)])
def test_a_stale_future_or_empty_reading_never_steers(controller, age_s, frequency_hz):
    controller.receive(PcsState(controller.now_s, 0.0, 50.0, 5000, 5000))
    controller.receive(Reading(controller.now_s - age_s, frequency_hz))
    assert controller.sent(Setpoint) == []
    assert controller.actor.state().authority == Authority.NO_DATA


def test_a_stop_needs_no_data(controller):
    controller.receive(Stop("s", controller.now_s, by="someone"))
    controller.advance(10)
    assert controller.actor.state().authority == Authority.STOP


def test_a_dispatch_holds_from_its_start_to_its_end(controller):
    controller.receive(dispatch(controller, -700, 5, 10))
    outputs = []
    for _ in range(3):
        outputs.append(cycle(controller)[0])
        controller.advance(5)
    assert outputs == [0, -700, 0]


def test_an_order_acts_at_once_and_is_answered_only_when_saved(controller):
    controller.computer.save_s = 30
    controller.receive(Stop("s", controller.now_s, by="someone"))
    assert cycle(controller, 59.7) == (0, Authority.STOP)
    assert controller.sent(Answer) == []
    controller.advance(30)
    assert controller.sent(Answer) == [Answer("s")]


def test_stops_and_dispatch_outlive_a_restart(controller):
    controller.receive(dispatch(controller, 1000))
    controller.receive(Stop("s", controller.now_s, by="someone"))
    controller.advance(0.1)
    controller.restart()
    assert cycle(controller) == (0, Authority.STOP)
    controller.receive(Resume("r", controller.now_s))
    assert cycle(controller) == (1000, Authority.DISPATCH)


def test_a_pause_outlives_a_reboot():
    at_once = ["units.bess1.reconnect_s=0"]
    controller = Stage("bess1.controller", overrides=at_once, utc_s=MIDNIGHT_UTC_S)
    cycle(controller, 59.5, 10)
    controller.advance(1)
    controller.fleet.power_off("ipc1")
    controller.advance(600)
    controller.fleet.power_on("ipc1")
    controller.advance(298)
    assert cycle(controller, 60, 10)[0] == pytest.approx(-350)
    controller.advance(1)
    assert cycle(controller, 60, 10)[0] == pytest.approx(-2850)


def test_a_repeated_order_changes_nothing(controller):
    stop = Stop("s", controller.now_s, by="someone")
    controller.receive(stop)
    controller.advance(0.1)
    controller.receive(Resume("r", controller.now_s))
    controller.advance(0.1)
    controller.receive(stop)
    assert cycle(controller)[1] == Authority.LAW
    assert controller.sent(Answer) == [Answer("s"), Answer("r"), Answer("s")]


def test_a_resume_that_a_stop_overtook_is_refused(controller):
    resume = Resume("r", controller.now_s)
    controller.advance(1)
    controller.receive(Stop("s", controller.now_s, by="someone"))
    controller.receive(resume)
    assert cycle(controller)[1] == Authority.STOP
    assert "a newer order arrived first" in controller.sent(Answer)[0].refusal


@pytest.mark.parametrize(
    ("order", "wait_s", "words"),
    [
        ((1000, 0, 60), 6, "out of date"),
        ((5001, 0, 60), 0, "beyond"),
        ((float("nan"), 0, 60), 0, "beyond"),
        ((1000, 60, 0), 0, "end after"),
        ((1000, 0, float("inf")), 0, "end after"),
        ((1000, -60, 0), 0, "already ended"),
    ],
)
def test_bad_orders_are_refused_with_the_reason(controller, order, wait_s, words):
    message = dispatch(controller, *order)
    controller.advance(wait_s)
    controller.receive(message)
    assert words in controller.sent(Answer)[0].refusal
    assert cycle(controller) == (0, Authority.LAW)


def test_a_full_disk_raises_an_alarm_and_control_goes_on(controller):
    controller.computer.disk_error = "No space left on device"
    controller.receive(dispatch(controller, 1000))
    assert cycle(controller) == (1000, Authority.DISPATCH)
    assert "No space left" in controller.actor.alarms["disk"]
    assert controller.sent(Answer) == [Answer("d", "No space left on device", Refusal.UNSAVED)]
    controller.fleet.answers.clear()
    controller.computer.disk_error = None
    controller.advance(1.1)
    controller.receive(dispatch(controller, 1000))
    assert (controller.actor.alarms, controller.sent(Answer)) == ({}, [Answer("d")])


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b'{"format":1,"state":{"ord',
        b'{"format":2,"state":{}}',
        b'{"format":1,"state":{"orders":{},"service":"dreg","law":{"pause_ends_utc_s":"x"}}}',
    ],
)
def test_damaged_state_may_have_held_a_stop_so_the_unit_stops(controller, content):
    controller.computer.files["bess1.controller"] = content
    controller.restart()
    assert "damage" in controller.actor.alarms
    for _ in range(2):
        assert cycle(controller, 59.7) == (0, Authority.STOP)
        controller.restart()


def test_state_of_format_1_opens(controller):
    controller.computer.files["bess1.controller"] = (
        b'{"format":1,"state":{"orders":{"stopped_by":null,"bookings":[{"power_kw":900.0,'
        b'"start_utc_s":0.0,"end_utc_s":2e9}],"shared":false,"recent_ids":["d"]},'
        b'"service":"dreg","law":{"pause_ends_utc_s":[0.0,0.0],"protection_latches":[false,true]}}}'
    )
    controller.restart()
    assert cycle(controller) == (900, Authority.DISPATCH)
