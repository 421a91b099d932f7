"""When alarms are sent, in virtual time. The site is a dict, and the post a list."""

import pytest
from msgspec import structs

from actors.notifier.actor import Notifier
from gridring.core.messages.status import ScoreAlarms
from gridring.hosts.virtual.fleet import VirtualFleet
from gridring.site.assembly import links_and_notifier
from gridring.site.topology.load import load

TARGETS = '[{url="json://day"},{url="json://night",severity="critical"}]'
WORLD = {}


class Offline(Notifier):
    def do(self, name, work, done):
        self.host.after(0.01, lambda: done(work()))

    def look(self):
        return WORLD["site"].health()

    def send(self, target, notification):
        return WORLD["site"].post(target.url.removeprefix("json://"), notification)

    def beat(self, url):
        WORLD["site"].beats += 1


class Site:
    def __init__(self, *more):
        WORLD["site"] = self
        self.alarms, self.down, self.unreachable = {}, set(), set()
        self.letters, self.beats = {"day": [], "night": []}, 0
        config = load(
            "dreg", [f"alarms.targets={TARGETS}", "alarms.heartbeat_url=http://x/", *more]
        )
        (blueprint,) = links_and_notifier.notifier(config, "ipc1")
        blueprint = structs.replace(blueprint, actor_class=f"{__name__}:Offline")
        self.fleet = VirtualFleet([blueprint], {}, 1_750_000_000, 0)

    def health(self):
        alarms = {} if self.down else self.alarms
        actor = {"name": "bess1.controller", "kind": "controller", "node": "ipc1"}
        actor |= {"up": not self.down, "alarms": [*alarms], "severities": [*alarms.values()]}
        node = {"name": "ipc1", "up": "node" not in self.down, "kept_stops": ()}
        node["trouble"] = None if node["up"] else "nothing answers"
        return {"nodes": [node], "actors": [actor], "units": {}}

    def post(self, target, notification):
        if target in self.unreachable:
            return "it is down"
        self.letters[target].append(notification)
        return None

    def advance(self, seconds):
        self.fleet.clock.run_until(self.fleet.clock.now_s + seconds)

    def titles(self, target="day"):
        return [it.title.partition(": ")[2] for it in self.letters[target]]


@pytest.fixture
def site():
    (made := Site()).advance(40)
    return made


def test_each_target_hears_of_its_severities_when_raised_and_when_cleared(site):
    site.alarms = {"the standby meter has taken over": "warning"}
    site.advance(10)
    site.alarms["held to 5 kW"] = "critical"
    site.advance(10)
    site.alarms = {"held to 7 kW": "critical"}
    site.advance(600)
    site.alarms = {}
    site.advance(600)
    critical = [
        "CRITICAL: bess1.controller: held to 5 kW",
        "CLEARED: bess1.controller: held to 7 kW",
    ]
    assert site.titles("night") == critical
    assert [it.split(":")[0] for it in site.titles()] == [
        "WARNING",
        "CRITICAL",
        "CLEARED",
        "CLEARED",
    ]
    assert [it.mood for it in site.letters["night"]] == ["failure", "success"]
    assert "since 2025-06-15 23:07:3" in site.letters["night"][0].body


def test_an_alarm_of_a_moment_wakes_nobody(site):
    site.alarms = {"no data": "critical"}
    site.advance(3)
    site.alarms = {}
    site.advance(600)
    assert site.titles() == []


@pytest.mark.parametrize(("on_s", "off_s", "most"), [(1, 1, 2), (10, 30, 2), (10, 70, 60)])
def test_a_hundred_flaps_make_few_messages_and_the_last_says_that_it_has_cleared(
    site, on_s, off_s, most
):
    """Slow flaps, over two hours, are held to the rate."""
    for _ in range(100):
        site.alarms = {"no data": "critical"}
        site.advance(on_s)
        site.alarms = {}
        site.advance(off_s)
    site.advance(900)
    assert 2 <= len(titles := site.titles()) <= most
    assert titles[0].startswith("CRITICAL") and titles[-1].startswith("CLEARED")
    assert most > 2 or "100 times" in site.letters["day"][-1].body


def test_a_storm_of_warnings_is_held_to_the_rate_and_delays_nothing_critical(site):
    for number in range(300):
        site.alarms[f"charger {'abcdefghij'[number % 10]}{'x' * (number // 10)} is withdrawn"] = (
            "warning"
        )
        site.advance(1)
    assert len(site.letters["day"]) <= 4
    site.alarms["no data"] = "critical"
    site.advance(7)
    assert site.titles()[-1].startswith("CRITICAL: bess1.controller: no data")
    assert all(len(it.body.splitlines()) <= 21 for it in site.letters["day"])


def test_retries_outlive_a_power_cut_and_nothing_is_sent_twice(site):
    site.unreachable, site.alarms = {"night"}, {"no data": "critical"}
    site.advance(60)
    assert [*site.fleet.actor("ipc1.notifier").alarms.values()] == [
        "alarms do not reach alarms.targets[1]: it is down"
    ]
    site.fleet.power_off("ipc1")
    site.unreachable = set()
    site.fleet.power_on("ipc1")
    site.advance(10)
    assert site.titles("night") == site.titles() == ["CRITICAL: bess1.controller: no data"]


def test_an_alarm_that_came_and_went_while_the_post_was_down_is_still_told(site):
    site.unreachable, site.alarms = {"day"}, {"no data": "critical"}
    site.advance(60)
    site.alarms = {}
    site.advance(100)
    site.unreachable = set()
    site.advance(400)
    (notification,) = site.letters["day"]
    assert (
        "CLEARED bess1.controller: no data (critical from 2025-06-15 23:07:2" in notification.body
    )


def test_an_alarm_is_not_cleared_because_its_node_has_died(site):
    site.alarms = {"no data": "critical"}
    site.advance(10)
    site.down = {"node"}
    site.advance(600)
    assert site.titles() == [
        "CRITICAL: bess1.controller: no data",
        "CRITICAL: ipc1: nothing answers",
    ]


def test_a_node_that_is_still_starting_is_no_alarm():
    site = Site()
    site.down = {"actor"}
    site.advance(25)
    site.down = set()
    site.advance(600)
    assert site.titles() == []


def test_a_score_that_is_being_lost_is_told(site):
    for _ in range(5):
        site.fleet.post(
            "ipc1.console", "ipc1.notifier", ScoreAlarms({"bess1": "its score is being lost"})
        )
        site.advance(2)
    assert site.titles("night") == ["CRITICAL: bess1: its score is being lost"]


def test_the_heartbeat_stops_when_no_alarm_could_be_told(site):
    site.advance(600)
    assert site.beats == 11
    site.unreachable, site.alarms = {"day", "night"}, {"no data": "critical"}
    site.advance(60)
    beats = site.beats
    site.advance(600)
    assert site.beats == beats
    site.unreachable = {"day"}
    site.advance(600)
    assert site.beats > beats
