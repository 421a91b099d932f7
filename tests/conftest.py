import pytest
from hypothesis import settings

from tests.support.live import Commands

settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def commands(tmp_path):
    """Starts `gridring` processes, and ends whichever of them a test leaves running."""
    started = Commands(tmp_path)
    yield started
    started.close()
