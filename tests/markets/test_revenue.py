from zoneinfo import ZoneInfo

import pytest
from pytest import approx

from gridring.core.ageing import YEAR_S, Cycle, Lfp, Warranty
from gridring.core.awards import Period, Sale
from gridring.core.cycle_counter import CycleCounter
from gridring.core.storage import Storage
from gridring.markets.europe.fcr.services import Fcr
from gridring.markets.europe.stack.services import Stack
from gridring.markets.law import Unit
from gridring.markets.pjm.score import Prices
from gridring.markets.pjm.services import Pjm
from gridring.markets.revenue import Revenue
from gridring.markets.taipower.payment import LossFee
from gridring.markets.taipower.reserves import Spinning
from gridring.markets.taipower.services import DReg, EDReg
from tests.support.scoring import Second, block_of

BIG = Storage(1e6, 5, 95, 0.95, 0.95)


def hour(service, second, nominal_hz=60, book=(), storage=BIG):
    """The takings of an hour, of which `second` gives each second."""
    unit = Unit(nominal_hz, ZoneInfo("UTC"), 10_000, storage)
    unit.awards.take(book)
    revenue = Revenue(service, unit, scorer := service.scorer(unit))
    scorer.add(block := block_of(map(second, range(3600))))
    revenue.add(block)
    return revenue


def at_index_08(at):
    """For five seconds it is 6 points outside the band, which ends at 9 %."""
    return Second(at, 60.0, 50, 50, 750 * (100 <= at < 105))


def test_taipower_pays_by_grade_and_quality():
    dreg = hour(DReg(award_kw=5000, price=455, grade=1), at_index_08)
    edreg = hour(EDReg(award_kw=5000, price=445), at_index_08)
    assert dreg.money() == {"total": 3220, "dreg": 3220}
    assert edreg.money() == {"total": 3680, "edreg": 3680, "shift": 0}
    assert dreg.account(0)["difference"]["quality"] == -805
    assert (
        hour(DReg(award_kw=1000, curve="dreg0.5"), lambda at: Second(at, 60, 50, 50, 0)).money()[
            "total"
        ]
        == 275
    )


@pytest.mark.parametrize(
    ("sign", "given", "paid"), [(1, 1, 3000), (-1, 1, 750), (1, 0.9, 2700), (1, 1.1, 3000)]
)
def test_a_shift_is_paid_for_what_the_meter_shows(sign, given, paid):
    shifts_kw = [sign * kw for kw in (2000, 2000, 1000, 1000)]
    book = tuple(
        Period(900 * n, 900 * n + 900, {"edreg": Sale(5000), "shift": Sale(kw)})
        for n, kw in enumerate(shifts_kw)
    )
    revenue = hour(
        EDReg(), lambda at: Second(at, 60, 50, 50, given * shifts_kw[at // 900]), book=book
    )
    assert revenue.money()["shift"] == paid


def test_the_loss_fee():
    fee = LossFee(line_loss_pct=2, factor=1.02, cost_per_kwh=3)
    assert [round(it, 2) for it in fee.parts(1000, 800)] == [723.41, 197.84]
    swing = hour(
        EDReg(award_kw=0, loss_fee=fee),
        lambda at: Second(at, 60, 50, 50, 1600 if at % 2 else -2000),
    )
    assert swing.money()["loss_fee"] == -921.25 == swing.money()["total"]


def test_a_reserve_that_stands_by_is_paid_while_it_is_ready():
    def second(at):
        return Second(at, 60, *[90 if at < 2700 else 10] * 2, 0 if at >= 900 else None)

    revenue = hour(Spinning(award_kw=1000, price=400), second, storage=Storage(2000, 5, 95, 1, 1))
    assert revenue.money()["total"] == 200
    assert revenue.account(0)["difference"] == {"no_data": -100, "unready": -100, "wear": 0}


def test_fcr_loses_its_failed_quarters_and_trades_its_base_points():
    def second(at):
        return Second(at, 49.95, 50, 50, -100 + 1000 * (at >= 900), base_kw=-100)

    book = (Period(0, 3600, {"fcr": Sale(4000, 9.165), "energy": Sale(0, 80)}),)
    revenue = hour(Fcr(award_kw=0), second, 50, book)
    assert revenue.money() == approx({"total": 19.5, "fcr": 27.5, "energy": -8}, abs=0.011)
    assert hour(Fcr(award_kw=4000), second, 50).caveats() == [
        "the total is incomplete, as no price is given for 4 MWh of FCR or 0.1 MWh of energy"
    ]


def test_pjms_money_is_its_credit_and_a_dated_price_replaces_the_daily_ones():
    def second(at):
        signal = (-1) ** (at // 60) * 0.5
        return Second(at, None, 50, 50, 0.8 * 2000 * signal, signal=signal)

    service = Pjm(award_kw=2000, prices=Prices(rmccp=30, rmpcp=2, rega_mileage=5.9))
    daily = hour(service, second)
    score = daily._scorer.score()
    assert daily.money()["regulation"] == approx(score["credit"], abs=0.01)
    assert score["credit"] == approx(2 * score["performance"] * (30 + 10 * 2), abs=0.01)
    dated = hour(service, second, book=(Period(0, 3600, {"regulation": Sale(2000, 100)}),))
    assert dated.money()["regulation"] == approx(200 * score["performance"], abs=0.02)


@pytest.mark.parametrize(
    ("gain", "afrr", "energy"), [(1, 50 + 250, 100), (0, 50 - 1.9367 * (100 + 5), 100)]
)
def test_a_stack_is_paid_for_capacity_and_energy_and_fined_for_a_shortfall(gain, afrr, energy):
    def second(at):
        signal = float(600 <= at < 1500)
        return Second(at, 50, 50, 50, 1000 + gain * 10_000 * signal, signal=signal)

    book = (Period(0, 3600, {"afrr-up": Sale(10_000, 5), "energy": Sale(1000, 100)}),)
    money = (revenue := hour(Stack(), second, 50, book)).money()
    assert ("valued at the price of energy" in "".join(revenue.caveats())) == bool(gain)
    assert (money["afrr-up"], money["energy"]) == approx((afrr, energy), abs=0.01)


def test_naumanns_cell():
    def loss_pct(years):
        (life := CycleCounter(Lfp(), 50)).add(50, 0, years * YEAR_S)
        return round(life.figures()["capacity_loss_pct"], 3)

    assert (loss_pct(1), loss_pct(10)) == (4.252, 13.445)
    assert round(Lfp().loss_pct(0, Lfp().of_cycle(Cycle(0.8, 1, 1000))), 3) == 5.693
    assert Lfp(temperature_c=40).of_time(0.5, 1) / Lfp().of_time(0.5, 1) == approx(1.938, abs=1e-3)


def test_cycles_are_counted_by_rainflow_and_stresses_add_as_squares():
    life = CycleCounter(Lfp(), 10)
    for soc_pct in [90, 10] * 1250:  # So many that the closed ones are counted off on the way.
        life.add(soc_pct, 1, 0)
    assert life.figures() == approx({"full_cycles": 1000, "capacity_loss_pct": 5.693}, abs=5e-4)

    nested = CycleCounter(Lfp(), 10)
    for soc_pct in [50, 40, 90, 10] * 1250:
        nested.add(soc_pct, 1, 0)
    small = (0.1601 * (4.0253 * (0.1 - 0.6) ** 3 + 1.0923)) ** 2 * 125
    wanted = {"full_cycles": 1125, "capacity_loss_pct": (5.6931**2 + small) ** 0.5}
    assert nested.figures() == approx(wanted, abs=5e-4)


def test_a_warranty_ends_by_its_cycles_or_its_years():
    (life := CycleCounter(Warranty(cycles=100, years=10), 0)).add(0, 0, YEAR_S)
    assert life.figures()["capacity_loss_pct"] == 2
    for soc_pct in [100, 0] * 50:
        life.add(soc_pct, 1, 0)
    assert life.figures() == {"full_cycles": 50, "capacity_loss_pct": 10}
