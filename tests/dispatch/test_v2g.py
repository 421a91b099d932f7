import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridring.dispatch.v2g.car_forecast import HABITS, expected_cars, forecast
from gridring.dispatch.v2g.charging_need import ChargingNeed
from gridring.dispatch.v2g.droop import FilteredDeviation, SocWindow, SupportSettings
from gridring.dispatch.v2g.power_split import PowerSplit
from gridring.dispatch.v2g.response_sharing import RespondingCar, spread

WINDOW = SocWindow(30, 60, 80, 100)


@pytest.mark.parametrize(
    ("soc_pct", "factors"),
    [(70, (1, 1)), (50, (8 / 9, 1)), (30, (0, 1)), (10, (0, 1)), (90, (1, 0.75)), (100, (1, 0))],
)
def test_factors_fall_from_the_turning_points(soc_pct, factors):
    assert WINDOW.factors(soc_pct) == pytest.approx(factors)


def test_relay_engages_at_one_threshold_and_releases_at_the_other():
    drive, states = FilteredDeviation(SupportSettings(gain=4, lag_s=0, given_engage_pu=0.01)), []
    for at_s, deviation_pu in enumerate([0, 0.0099, 0.01, 0.0051, 0.005, 0.009, -0.01]):
        drive.observe(deviation_pu, at_s)
        states.append(drive.value_pu)
    assert states == [0, 0, 0.01, 0.0051, 0, 0, -0.01]


def test_lag_covers_63_percent_in_its_time():
    drive = FilteredDeviation(SupportSettings(gain=4))
    for tenth in range(6):
        drive.observe(0.02 * bool(tenth), tenth / 10)
    assert drive.value_pu == pytest.approx(0.02 * 0.632, rel=1e-3)


def test_a_car_beyond_a_limit_takes_no_capacity_from_the_others():
    assert WINDOW.stock([(70, 50), (10, 50)]) == (40, 15 + 45, 20)


def test_forecast_gives_each_arrival_10_and_20_kwh():
    window = SocWindow(30, 60, 80, 90)
    context, market = (
        forecast(((h, expected_cars(HABITS[kind], h), 70, 50) for h in range(24)), window)
        for kind in ("office", "supermarket")
    )
    assert context[8] == (8, 50, 500, 1000)
    assert context[12].discharge_kwh == pytest.approx(2000, abs=1)
    assert market[17].cars == pytest.approx(31.08, abs=0.01)
    assert sum(hour.charge_kwh for hour in market) == pytest.approx(2000, rel=0.005)


def claim(need_kwh, left_h, **more):
    wanted_kw = 11.0 if need_kwh > 0 else 0.0
    return ChargingNeed(need_kwh=need_kwh, left_h=left_h, charge_kw=11, wanted_kw=wanted_kw, **more)


def test_no_car_discharges_while_another_can_charge_less():
    split = PowerSplit([claim(10, 8), claim(-10, 8, discharge_kw=11, stock_kwh=20)], 50, 50, 12)
    assert [kw for kw, _ in split.powers_kw(8)] == pytest.approx([-3, 0])
    assert [kw for kw, _ in split.powers_kw(15)] == pytest.approx([0, 4])


def test_an_ac_car_is_slowed_to_6_a_and_never_paused_for_support():
    assert PowerSplit([claim(10, 8, min_kw=4.14)], 50, 50, 12).powers_kw(99) == [
        (pytest.approx(-4.14), True)
    ]


claims = st.builds(
    claim,
    st.floats(-20, 60),
    st.floats(-1, 12),
    discharge_kw=st.sampled_from([0, 11]),
    stock_kwh=st.floats(0, 30),
    flexible=st.booleans(),
)


@given(st.lists(claims, max_size=12), st.floats(5, 150), st.floats(-200, 200))
def test_any_split_keeps_the_limits_and_gives_what_it_offered(cars, limit_kw, response_kw):
    split = PowerSplit(cars, limit_kw, limit_kw, 12)
    powers = split.powers_kw(response_kw)
    total_kw = sum(kw for kw, _ in powers)
    offered_kw = min(max(response_kw, split.lowest_kw), split.highest_kw)
    assert total_kw == pytest.approx(split.usual_kw + offered_kw, abs=1e-6)
    assert abs(total_kw) <= limit_kw + 1e-6
    for car, (kw, moved) in zip(cars, powers, strict=True):
        assert -11 - 1e-9 <= kw <= car.discharge_kw + 1e-9
        if not car.flexible or (car.need_kwh > 0.1 and car.spare_h <= 0 and response_kw > 0):
            assert not moved


ordinary_claims = st.builds(
    claim,
    st.floats(-20, 60),
    st.floats(-1, 12),
    min_kw=st.sampled_from([0, 4.14]),
    discharge_kw=st.sampled_from([0, 11]),
    stock_kwh=st.just(30),
    takes_kw=st.sampled_from([0, 3, 11]),
    whole_kw=st.just(11),
    is_idle=st.booleans(),
    amps_per_kw=st.sampled_from([(1.45, 1.45, 1.45), (4.35, 0, 0), (0, 0, 4.35)]),
    offered_kw=st.sampled_from([None, 0, 5, 11]),
    may_rise=st.booleans(),
)


@given(
    st.lists(ordinary_claims, max_size=12),
    st.floats(5, 150),
    st.floats(6, 200),
    st.floats(-200, 200),
)
def test_no_phase_is_beyond_its_limit_even_if_every_car_takes_its_offer(
    cars, limit_kw, limit_a, response_kw
):
    split = PowerSplit(cars, limit_kw, limit_kw, 12, (limit_a,) * 3)
    for powers_kw in (split.offers_kw, [kw for kw, _ in split.powers_kw(response_kw)]):
        assert abs(sum(powers_kw)) <= limit_kw + 1e-5
        for phase in range(3):
            amps = sum(kw * it.amps_per_kw[phase] for kw, it in zip(powers_kw, cars, strict=True))
            assert abs(amps) <= limit_a + 1e-5
    if 11 * len(cars) <= min(limit_kw, limit_a / 4.35):
        assert split.offers_kw == [11] * len(cars), "no cap falls where no limit binds"


def test_a_car_that_has_risen_too_often_displaces_nobody_but_gets_what_is_free():
    tired = claim(10, 2, whole_kw=11, offered_kw=0, may_rise=False)
    other, full = claim(10, 9, whole_kw=11, offered_kw=11), claim(5, 9, whole_kw=11, is_idle=True)
    assert PowerSplit([tired, other, full], 11, 11, 12).offers_kw == [0, 11, 0]
    assert PowerSplit([tired, other, full], 22, 22, 12).offers_kw == [11, 11, 0]


def test_a_change_goes_to_few_cars_and_none_that_may_not_be_told():
    movers = [
        RespondingCar(2, 4, 7, is_due=False, is_free=car > 0, band_kw=0.3) for car in range(5)
    ]
    assert spread(movers, 0.01) == {1: 7, 2: 7}
