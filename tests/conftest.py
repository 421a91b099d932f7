import shutil
import signal
from contextlib import ExitStack
from uuid import uuid4

import pytest
from hypothesis import settings
from playwright.sync_api import sync_playwright

from tests.support.live import Commands
from tests.support.namespaces import Lan

settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("seeded")
# A shell's background job ignores Ctrl-C, and so would every command that a test starts from it.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def own_state_home(tmp_path_factory, monkeypatch):
    """No test sees the state or the keys of another, or of the user who runs it."""
    home = tmp_path_factory.getbasetemp() / f"state-{uuid4().hex}"
    monkeypatch.setenv("XDG_STATE_HOME", str(home))


@pytest.fixture
def commands(tmp_path):
    """Starts `gridring` processes, and ends whichever of them a test leaves running."""
    started = Commands(tmp_path)
    yield started
    started.close()


@pytest.fixture
def lan(commands, tmp_path):
    made = Lan(commands, tmp_path)
    try:
        made.wire_up()
        yield made
    finally:
        made.close()


@pytest.fixture
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        yield (browser := playwright.chromium.launch(executable_path=chromium))
        browser.close()


@pytest.fixture
def stack():
    """For what a test must close, however it ends."""
    with ExitStack() as made:
        yield made
