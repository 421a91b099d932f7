"""A score must not depend on how seconds are grouped: the console takes one, and settle hours."""

from itertools import pairwise
from random import Random
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from gridring.core.arrays import SlidingWindow, rounded
from gridring.core.awards import Period, Sale
from gridring.core.daily_windows import Window
from gridring.core.storage import FUEL, Storage
from gridring.markets.europe.fcr.services import Droop, Fcr
from gridring.markets.europe.stack.services import Afrr, Stack
from gridring.markets.law import Unit
from gridring.markets.pjm.services import Pjm
from gridring.markets.revenue import Revenue
from gridring.markets.taipower.reserves import Spinning, SReg
from gridring.markets.taipower.services import DReg, EDReg
from tests.support.scoring import Second, block_of

START_S = 1_735_689_600 + 3300
BATTERY = Storage(6000, 5, 95, 0.95, 0.95)
SHIFT = (Window("00:00", "04:00", -1000),)
SELLERS = {
    "dreg": (DReg(award_kw=2000, price=400), 60, BATTERY),
    "edreg": (EDReg(award_kw=2000, shift=SHIFT), 60, BATTERY),
    "edreg, banded": (EDReg(award_kw=2000, shift=SHIFT, strategy="banded"), 60, BATTERY),
    "sreg": (SReg(award_kw=2000), 60, BATTERY),
    "spinning": (Spinning(award_kw=2000, response_s=20, price=300), 60, BATTERY),
    "spinning, of a generator": (Spinning(award_kw=2000, response_s=20, price=300), 60, FUEL),
    "fcr": (Fcr(award_kw=2000, price=10, over_fulfil=True), 50, BATTERY),
    "droop": (Droop(award_kw=2000, curve="fcr-n", price=10), 50, BATTERY),
    "stack": (Stack(energy_price=80), 50, BATTERY),
    "afrr": (Afrr(), 50, BATTERY),
    "pjm": (Pjm(award_kw=2000, price=30), 60, BATTERY),
    "pjm, 2025": (Pjm(award_kw=2000, price=30, rules="2025"), 60, BATTERY),
}


def rough_seconds(random, nominal_hz, count):
    """Wild frequency, a wandering SoC, orders, and stretches with each kind of data missing."""
    seconds, deviation_hz, soc_pct, signal, modes = [], 0.0, 50.0, 0.0, {}
    for at in range(count):
        for mode in ("no frequency", "no power", "no signal", "order", "far off", "dead"):
            modes[mode] = random.random() > 0.03 if modes.get(mode) else random.random() < 0.003
        began_hz = None if modes["no frequency"] else round(nominal_hz + deviation_hz, 3)
        deviation_hz += random.gauss(-0.01 * deviation_hz, 0.01) - 0.012 * modes["far off"]
        began_pct, soc_pct = soc_pct, min(99, max(1, soc_pct + random.gauss(0, 1.5)))
        signal = min(1, max(-1, signal + random.gauss(0, 0.03)))
        power_kw = random.choice([-8000 * deviation_hz, 2000 * signal]) * (not modes["dead"])
        seconds.append(
            Second(
                START_S + at,
                began_hz,
                began_pct,
                soc_pct,
                None if modes["no power"] else round(power_kw, 3),
                700.0 if modes["order"] else None,
                50.0 * (at // 900 % 3 - 1),
                None if modes["no signal"] else round(signal, 5),
                round(nominal_hz + deviation_hz, 3),
            )
        )
    return seconds


def rough_unit(random, service, nominal_hz, storage):
    """A unit whose awards change at odd times, and are sometimes nothing."""
    unit = Unit(nominal_hz, ZoneInfo("UTC"), 5000, storage)
    edges_s = sorted(random.sample(range(START_S, START_S + 1500), 5))
    sales = [Sale(0), Sale(1000, 20), Sale(1500, 35), Sale(1500, 35)]
    unit.awards.take(
        tuple(
            Period(*span_s, {it: random.choice(sales) for it in service.products})
            for span_s in pairwise(edges_s)
        )
    )
    return unit


def results(service, unit, block, edges):
    revenue = Revenue(service, unit, scorer := service.scorer(unit))
    scores = []
    for first, end in pairwise(edges):
        scores.append(np.vstack(scorer.add(block[first:end])))
        revenue.add(block[first:end])
    return np.hstack(scores), scorer.score() | (revenue.money() or {}), scorer.losing()


@pytest.mark.parametrize("name", SELLERS)
def test_any_grouping_of_seconds_gives_the_same_scores_and_money(name):
    random, (service, nominal_hz, storage) = Random(name), SELLERS[name]
    unit = rough_unit(random, service, nominal_hz, storage)
    block = block_of(rough_seconds(random, nominal_hz, 4500))
    scores, figures, losing = results(service, unit, block, [0, 4500])
    assert 0 < np.mean(scores[0] < 100) < 1
    edges = sorted({0, *range(250, 650), *random.sample(range(4500), 100), 4500})
    in_parts = results(service, unit, block, edges)
    np.testing.assert_allclose(in_parts[0], scores, atol=1e-9)
    assert in_parts[1:] == (pytest.approx(figures, abs=0.011), losing)


@pytest.mark.parametrize("length", [1, 2, 7, 31, 200])
def test_a_sliding_window_is_the_plain_one(length):
    random = Random(length)
    values = [float(random.randrange(100)) for _ in range(150)]
    blocks = np.split(np.array(values), [1, 2, 40, 41, 90])
    windows = [values[max(0, at + 1 - length) : at + 1] for at in range(150)]
    for method, plain in (("highest", max), ("sums", sum)):
        found = map(getattr(SlidingWindow(length), method), blocks)
        assert np.hstack(list(found)).tolist() == list(map(plain, windows))


def test_arrays_are_rounded_as_python_rounds():
    values = [0.95 * it / 1000 for it in range(-3000, 3000)]
    assert rounded(np.array(values), 3).tolist() == [round(it, 3) for it in values]
    assert np.round(values, 3).tolist() != [round(it, 3) for it in values]
