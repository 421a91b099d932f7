import pytest
from click.testing import CliRunner

from gridring.cli.main import main


@pytest.fixture
def gridring(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(main, line.split(), catch_exceptions=False)
