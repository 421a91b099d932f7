"""Feeds: their replies as files, their requests on loopback, and what is believed of them."""

import asyncio
import json
import os
import re
from datetime import datetime

import msgspec
import numpy as np
import pandas as pd
import pytest

import gridring
from gridring.autopilot.feeds.live import LiveMarkets
from gridring.autopilot.feeds.poller import FeedPoller
from gridring.autopilot.records import PRICE, Records, quarter_of
from gridring.core.market_access import FeedReply
from gridring.core.messages.autopilot import MarketBid
from gridring.site.assembly.autopilot import autopilot_settings
from gridring.site.topology.actor_layout import autopilots
from gridring.site.topology.load import load
from tests.support.autopilot import ZONE, entsoe_reply, feed_server, made_up, quietly
from tests.support.awards import awards_file, utc_s
from tests.support.data import recording

TOKEN = "0b5e55ed-5ec2e7"
HOURS = made_up().price[::4]
NO_DATA = (
    '<Acknowledgement_MarketDocument xmlns="urn:x"><Reason><code>999</code>'
    "<text>No matching data found for {}</text></Reason></Acknowledgement_MarketDocument>"
)


def read(path):
    return quietly(gridring.read, path).to_pandas().iloc[:, 0]


def test_only_the_first_sequence_of_entsoe_is_read_and_a_missing_position_repeats():
    file, expected = recording("feeds/entsoe_two_sequences.xml"), []
    for series in re.findall(r"<TimeSeries>.*?</TimeSeries>", file.read_text(), re.S):
        if "Component.position>1<" in series:
            points = dict(re.findall(r"<position>(\d+)<.*?amount>(.*?)<", series, re.S))
            for position in range(1, 97):
                expected.append(float(points.get(str(position)) or expected[-1]))
    found = read(file)
    assert (list(found), len(found)) == (expected, 192)
    assert found.index[0] == pd.Timestamp("2026-02-02", tz=ZONE)


def test_a_day_of_25_hours_is_read_from_energy_charts():
    given = json.loads((file := recording("feeds/energy-charts_2025-10-26.json")).read_text())
    found = read(file)
    assert (list(found), len(found)) == (given["price"], 100)
    assert [it.timestamp() for it in found.index] == given["unix_seconds"]


def test_awattars_prices_keep_their_times():
    rows = json.loads((file := recording("feeds/awattar_AT_2024-10-27.json")).read_text())["data"]
    found = {1000 * at.timestamp(): it for at, it in read(file).dropna().items()}
    assert found == {it["start_timestamp"]: it["marketprice"] for it in rows}


def test_of_two_resolutions_for_one_day_only_one_is_read():
    found = read(recording("feeds/entsoe_DE_60M_15M_overlap.xml"))
    assert found.index.is_unique and found.index.is_monotonic_increasing
    assert (found.index.minute == 0).all()


@pytest.mark.parametrize(
    ("text", "says"),
    [
        (entsoe_reply(HOURS[:24], sequence=2), "has no day-ahead price"),
        (NO_DATA.format("DE"), "No matching data"),
        (entsoe_reply(HOURS[:24])[:-90], "damaged"),
        ('<!DOCTYPE x [<!ENTITY a "b">]>' + entsoe_reply(HOURS[:24]), "entities"),
        ('{"unix_seconds": [1, 2], "price": [1], "unit": "EUR/MWh"}', "damaged"),
    ],
    ids=["sequence 2", "acknowledgement", "cut", "entities", "uneven"],
)
def test_a_reply_with_no_prices_is_refused(text, says, tmp_path):
    (file := tmp_path / "reply").write_text(text)
    with pytest.raises(gridring.InputError, match=says):
        read(file)


def settings_of(topology, *overrides):
    config = load(topology, overrides)
    return autopilot_settings(config, autopilots(config.topology)[0], {})


@pytest.fixture
def fetch(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "nice", lambda _: 0)  # Else every later test would be slowed.

    async def fetched(name, feed, first="2025-03-29", end="2025-03-31"):
        settings = settings_of("merchant", f"autopilot.feeds.{name}={{{feed}}}")
        markets = LiveMarkets(msgspec.to_builtins(settings), tmp_path, lambda: True)
        span_s = (pd.Timestamp(it, tz=ZONE).timestamp() for it in (first, end))
        markets.fetch(name, *span_s, (done := asyncio.Future()).set_result)
        return await asyncio.wait_for(done, 20)

    return fetched


def entsoe(url, folder):
    (folder / "token").write_text(f"{TOKEN}\n")
    return f'kind="entsoe", zone="DE-LU", token_file="{folder}/token", url="{url}"'


async def test_entsoe_is_asked_for_the_day_ahead_prices_of_a_zone(fetch, tmp_path):
    prices = HOURS["2025-03-29":"2025-03-30"]
    with feed_server(lambda _: (200, entsoe_reply(prices))) as (url, queries):
        reply = await fetch("prices", entsoe(url, tmp_path))
    assert queries == [
        dict.fromkeys(("in_Domain", "out_Domain"), "10Y1001A1001A82H")
        | {"documentType": "A44", "contract_MarketAgreement.type": "A01", "securityToken": TOKEN}
        | {"periodStart": "202503282300", "periodEnd": "202503302200"}
    ]
    assert (reply.error, list(reply.series[PRICE][2]), len(prices)) == (None, list(prices), 47)


@pytest.mark.parametrize(
    ("answer", "says"),
    [
        ((401, TOKEN), "401. Check its token"),
        ((503, ""), "503"),
        ((200, NO_DATA.format(TOKEN)), "No matching data"),
        ((200, f"<html>Bad request: ?securityToken={TOKEN}</html>"), "the reply"),
        ((200, ""), "the reply"),
    ],
)
async def test_a_failure_is_named_and_the_token_is_not(answer, says, fetch, tmp_path):
    with feed_server(lambda _: answer) as (url, _):
        reply = await fetch("prices", entsoe(url, tmp_path))
    assert (says in reply.error, TOKEN[:8] in reply.error, reply.series) == (True, False, {})
    assert (await fetch("prices", entsoe(url, tmp_path))).error == "the server cannot be reached"


async def test_energy_charts_is_asked_for_whole_days(fetch):
    body = recording("feeds/energy-charts_2025-10-26.json").read_bytes()
    with feed_server(lambda _: (200, body)) as (url, queries):
        feed = f'kind="energy-charts", zone="DE-LU", url="{url}"'
        reply = await fetch("prices", feed, "2025-10-26", "2025-10-27")
    assert queries == [{"bzn": "DE-LU", "start": "2025-10-26", "end": "2025-10-26"}]
    assert list(reply.series[PRICE][2]) == pytest.approx(json.loads(body)["price"])


async def test_regelleistung_gives_the_average_and_the_marginal_prices(fetch):
    file = recording("reserves/RESULT_OVERVIEW_CAPACITY_MARKET_aFRR_2025-05-01_2025-05-01.xlsx")
    with feed_server(lambda _: (200, file.read_bytes())) as (url, queries):
        feed = f'kind="regelleistung", url="{url}"'
        reply = await fetch("afrr_prices", feed, "2025-05-01", "2025-05-02")
    assert [(it["date"], it["productTypes"]) for it in queries] == [("2025-05-01", "aFRR")]
    sheet = pd.read_excel(file).set_index("PRODUCT").filter(like="POS", axis=0)
    for name, column in (("afrr-up", "AVERAGE"), ("afrr-up marginal", "MARGINAL")):
        prices = sheet[f"GERMANY_{column}_CAPACITY_PRICE_[(EUR/MW)/h]"]
        assert list(reply.series[name][2]) == pytest.approx(list(prices))


async def test_a_folder_gives_its_finished_files_and_names_a_bad_one(fetch, tmp_path):
    (folder := tmp_path / "in").mkdir()
    for name in ("good.csv", "copying.csv", "draft.csv.part"):
        awards_file(folder, "08:00,12:00,bess1,fcr,2000,10", name=name)
    (folder / "bad.csv").write_text("start,end,unit,product,power_kw\nsoon,later,bess1,fcr,1\n")
    now_s = datetime.now().timestamp()
    for name in ("good.csv", "bad.csv", "draft.csv.part"):
        os.utime(folder / name, (now_s - 60, now_s - 60))
    asking = fetch("awards", f'kind="folder", folder="{folder}"')
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gridring.autopilot.feeds.live._SETTLED_S", 50)
        reply = await asking
    assert [it.partition("\n")[0] for it in reply.awards] == ["good.csv"]
    assert "bad.csv" in reply.error


async def test_a_file_of_bids_is_never_taken_for_awards(fetch, tmp_path):
    markets = LiveMarkets(msgspec.to_builtins(settings_of("merchant")), tmp_path, lambda: True)
    start_s = utc_s("2025-06-11T00:00+02:00")
    bid = MarketBid(start_s, start_s + 14_400, "bess1", "fcr", 2000, 12.5, 15)
    markets.write_bids("day", [bid], (done := asyncio.Future()).set_result)
    assert await done is None
    assert (tmp_path / "bids/day.csv").read_text().splitlines()[1] == (
        "2025-06-11T00:00:00+02:00,2025-06-11T04:00:00+02:00,bess1,fcr,2000,12.5,15"
    )
    reply = await fetch("awards", f'kind="file", file="{tmp_path}/bids/day.csv"')
    assert (reply.awards, "bids" in reply.error) == ({}, True)


def reply_of(prices):
    starts_s = np.array([it.timestamp() for it in prices.index])
    return FeedReply({PRICE: np.array([starts_s, starts_s + 3600, prices])})


def tomorrow(change):
    prices = HOURS["2025-03-27":"2025-03-28"].copy()
    prices.iloc[24:] = change(prices.to_numpy()[24:])
    return reply_of(prices)


@pytest.mark.parametrize(
    ("wrong", "says"),
    [
        (FeedReply(error="it is down"), "it is down"),
        (reply_of(HOURS["2025-03-27":"2025-03-28 20:00"]), "no prices for 2025-03-28"),
        (reply_of(HOURS["2025-03-20":"2025-03-27"]), "no prices for 2025-03-28"),
        (tomorrow(lambda it: 1000 * it), "which no auction gives"),
        (tomorrow(lambda it: 0 * it), "all the same"),
        (tomorrow(lambda _: HOURS["2025-03-27"].to_numpy()), "repeat those of the day before"),
        (reply_of(HOURS["2025-03-27":"2025-03-28"] / 10), "differ from those that are known"),
    ],
    ids=["down", "short", "late", "absurd", "zeros", "stale", "another unit"],
)
def test_a_wrong_reply_changes_nothing_and_is_asked_for_again_ever_more_slowly(wrong, says):
    settings = settings_of("factory", 'autopilot.feeds.prices={kind="energy-charts", zone="AT"}')
    poller = FeedPoller("prices", settings.feeds["prices"], settings.site, records := Records())
    noon_s, asked_s = utc_s("2025-03-27T12:00+01:00"), []
    poller.take(poller.due(0, noon_s), reply_of(HOURS[:"2025-03-27"]), 0, noon_s)
    before = dict(records.revisions), poller.prices[-24:]
    for now_s in range(3600, 7200, 10):
        if span := poller.due(now_s, noon_s + now_s):
            asked_s.append(now_s)
            assert not poller.take(span, wrong, now_s, noon_s + now_s)
            assert says in poller.trouble
    assert list(np.diff(asked_s)[:7]) == [30, 60, 120, 240, 480, 600, 600]
    assert (records.revisions, poller.prices[-24:]) == before
    assert poller.take(
        poller.due(9000, noon_s + 9000), tomorrow(lambda it: it), 9000, noon_s + 9000
    )
    first = quarter_of(utc_s("2025-03-28T00:00+01:00"))
    assert list(records.get(PRICE, first, first + 96)[::4]) == list(HOURS["2025-03-28"])
    assert poller.trouble is None
