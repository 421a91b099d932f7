"""Junk in place of all that was not yet known changes no earlier bid, plan or setpoint."""

from random import Random
from unittest import mock

import pandas as pd
import pytest

from gridring.autopilot import publications
from gridring.autopilot.records import GIVEN, LOAD, by_quarter, quarter_of
from gridring.autopilot.site_plan import plan_site
from gridring.simulation.runs.autopilot import behind_the_meter
from gridring.simulation.runs.autopilot.start import AutopilotStart
from tests.support.autopilot import ZONE, back_test, inputs_of, made_up
from tests.support.cases import long

START, END = "2025-03-29", "2025-04-02"
PUBLISHED_H = {"price": 13, "wind_mw": 7, "fcr": 8.5} | dict.fromkeys(
    ("up", "up_marginal", "down", "down_marginal"), 9.5
)
"""The hour of the day before at which each column becomes known. Powers are known once measured."""
GATES_H = {"fcr": 8, "afrr-up": 9, "afrr-down": 9, "energy": 12}
_truths = {}


def day_before(times, hours):
    midnights = times.tz_localize(None).normalize() - pd.Timedelta(days=1)
    return (midnights + pd.to_timedelta(hours, "h")).tz_localize(ZONE)


def junked(frame, moment, seed):
    """Return the frame with other values for all that becomes known at `moment` or later."""
    frame, junk = frame.copy(), made_up(seed=seed + 1)
    junk.price = 300 - 2 * junk.price
    for name in frame:
        known = frame.index + pd.Timedelta(minutes=15, seconds=-1)
        if name in PUBLISHED_H:
            known = day_before(frame.index, PUBLISHED_H[name])
        frame.loc[known >= moment, name] = 1.1 * junk[name]
    return frame


def decided_before(run, moment):
    steps, bids = run.to_pandas(), pd.DataFrame(run.bids)
    if len(bids):
        starts = pd.DatetimeIndex(pd.to_datetime(bids.start, utc=True)).tz_convert(ZONE)
        is_made = day_before(starts, bids["product"].map(GATES_H).to_numpy()) <= moment
        bids = bids[is_made][["start", "product", "power_kw", "price", "expected_price"]]
    plans = [it for at_s, it in run.plans if at_s < moment.timestamp()]
    return steps[steps.index < moment].to_dict("list"), bids.to_dict("list"), plans


def both(topology, moment, seed, folder, truths):
    def run(frame):
        plans = []

        def watched(*arguments):
            plan = plan_site(*arguments)
            plans.append((arguments[-1].utc_s, (plan.schedules, plan.peaks)))
            return plan

        with mock.patch.object(behind_the_meter, "plan_site", watched):
            result = back_test(topology, inputs_of(topology, frame, folder), START, END)
        result.plans = plans
        return result

    if topology not in truths:
        truths[topology] = run(made_up())
    return truths[topology], run(junked(made_up(), moment, seed))


@pytest.mark.parametrize("seed", [0, 1, 2, 3, *map(long, range(4, 16))])
@pytest.mark.parametrize("topology", ["factory", "merchant"])
def test_nothing_sees_the_future(topology, seed, tmp_path):
    random = Random(seed)
    # Half of the moments are those at which a value is about to be published.
    hours = random.choice([7, 8.5, 9.5, 13]) if seed % 2 else random.randrange(4, 96) / 4
    day = pd.Timestamp(START) + pd.Timedelta(days=random.randrange(2))
    moment = (day + pd.Timedelta(hours=hours)).tz_localize(ZONE, nonexistent="shift_forward")
    true, other = both(topology, moment, seed, tmp_path, _truths)
    assert decided_before(true, moment) == decided_before(other, moment)
    assert true.summary["cost"] != other.summary["cost"]


def publish_two_hours_early(monkeypatch):
    usual = publications._end_of_known_day_s
    monkeypatch.setattr(
        publications, "_end_of_known_day_s", lambda at_s, *more: usual(at_s + 7200, *more)
    )


def measure_two_hours_ahead(monkeypatch):
    usual = AutopilotStart.publish

    def publish(start, utc_s):
        usual(start, utc_s)
        span = quarter_of(utc_s), quarter_of(utc_s) + 8
        true_kw = by_quarter(start.truth.history(*span)[LOAD], *span)
        start.records.put(GIVEN.format(LOAD), span[0], true_kw)

    monkeypatch.setattr(AutopilotStart, "publish", publish)


@pytest.mark.parametrize(
    ("topology", "leak", "moment"),
    [
        ("merchant", publish_two_hours_early, "2025-03-30 13:00"),
        ("factory", measure_two_hours_ahead, "2025-03-31 09:00"),
    ],
)
def test_a_planted_leak_is_seen(topology, leak, moment, monkeypatch, tmp_path):
    leak(monkeypatch)
    true, other = both(topology, moment := pd.Timestamp(moment, tz=ZONE), 0, tmp_path, {})
    assert decided_before(true, moment) != decided_before(other, moment)
