from pathlib import Path

import click

from gridring.cli import options
from gridring.cli.exit_status import conclude
from gridring.cli.output import progress, tell, warn
from gridring.data.history.reader import opened
from gridring.data.history.time_spans import span
from gridring.reports.history.replay import HistoryReplay
from gridring.site.discovery import history_file
from gridring.site.topology.load import load


@click.command("report")
@click.argument("topology")
@click.option("--out", type=Path, required=True, metavar="DIR", help="Where to write.")
@options.history
@options.as_json
def command(
    topology: str,
    out: Path,
    start: str | None,
    end: str | None,
    file: Path | None,
    state_dir: Path | None,
    demo: bool,
    overrides: tuple[str, ...],
    as_json: bool,
) -> None:
    """Write a performance report from a live site's history.

    The files are report.html, trace.csv and summary.json. Scores use what the meters recorded.
    """
    config = load(topology, overrides)
    with opened(history_file(config, file, state_dir, demo, tell)) as history:
        past = HistoryReplay(config, history, span(start, end, config.topology.site.zone))
        with past.recorder.writing(out, live=False):
            past.record(progress)
    warn(past.recorder.figures()["warnings"])
    conclude(past.recorder, out, as_json)
