import os
import threading

from gridring.hosts.live.state_file import StateFile
from gridring.hosts.restart_backoff import RestartBackoff


async def test_the_newest_state_reaches_the_disk(tmp_path):
    store, ends, restored = StateFile(tmp_path / "a.json"), [], []
    for number in range(20):
        store.save({"number": number}, ends.append)
    await store.idle.wait()
    assert StateFile(tmp_path / "a.json").restore(restored.append) is None
    assert (ends, restored) == ([None] * 20, [{"number": 19}])


async def test_saving_does_not_wait_for_the_disk(tmp_path, monkeypatch):
    disk, store, ends = threading.Event(), StateFile(tmp_path / "a.json"), []
    monkeypatch.setattr(os, "fsync", lambda _: disk.wait(10))
    store.save({}, ends.append)
    assert not (tmp_path / "a.json").exists()
    disk.set()
    await store.idle.wait()
    assert ends == [None]


async def test_a_full_disk_is_reported_and_spares_the_old_state(tmp_path):
    (tmp_path / "a.json").write_text("old")
    (tmp_path / "a.new").symlink_to("/dev/full")
    store, ends = StateFile(tmp_path / "a.json"), []
    store.save({}, ends.append)
    await store.idle.wait()
    assert "No space left" in ends[0]
    assert (tmp_path / "a.json").read_text() == "old"


async def test_a_damaged_file_is_kept_aside(tmp_path):
    (tmp_path / "a.json").write_text("{cut")
    damage = StateFile(tmp_path / "a.json").restore(print)
    (aside,) = tmp_path.glob("a.damaged-*")
    assert aside.read_text() == "{cut"
    assert aside.name in damage


def test_backoff_grows_in_a_crash_loop_and_resets_after_a_healthy_life():
    backoff = RestartBackoff()
    assert [backoff.wait_s(0.2) for _ in range(10)] == [0, 0, 0, 0.25, 0.5, 1, 2, 4, 8, 8]
    assert backoff.wait_s(5) == 0
