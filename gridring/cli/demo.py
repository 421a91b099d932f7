from contextlib import ExitStack
from pathlib import Path

import click

from gridring.cli import options
from gridring.cli.dashboard import dashboard
from gridring.cli.exit_status import conclude
from gridring.cli.foreground import start_logging, until_stopped
from gridring.cli.output import warn
from gridring.simulation.runs.build_scenario import prepare
from gridring.simulation.runs.demo import LOGIN, Demo
from gridring.site.topology.load import load


@click.command("demo")
@click.argument("topology", default="edreg")
@options.duration
@click.option(
    "--out", type=Path, metavar="DIR", help="Keep the trace, summary, report and history here."
)
@options.seed
@options.inputs
@options.overrides
@options.as_json
def command(
    topology: str,
    duration_s: int | None,
    out: Path | None,
    seed: int,
    inputs: tuple[str, ...],
    overrides: tuple[str, ...],
    as_json: bool,
) -> None:
    """Run a simulated plant and every node, in real time.

    The demo runs until Ctrl-C or the end of its input data, and touches no real device. TOPOLOGY
    defaults to edreg, a shipped example with one battery.
    """
    config = load(topology, overrides, inputs)
    config.check_certificates()
    config.check_links()
    scenario = prepare(config, seed, for_show=True)
    duration_s = scenario.limit(duration_s)
    warn(scenario.warnings)
    printer = start_logging()
    demo = Demo(config, scenario, duration_s, out, lambda: load(topology, overrides, inputs))
    if url := demo.config.directory().console_url:
        click.echo(f"Console: {url}  (log in as {LOGIN}, password {demo.password})", err=as_json)
    with ExitStack() as stack:
        if out:
            stack.enter_context(demo.recorder.writing(out, live=True))
        if not as_json:
            demo.on_second = stack.enter_context(dashboard(config, scenario, demo, printer))
        until_stopped(demo.run, printer)
    conclude(demo.recorder, out, as_json)
