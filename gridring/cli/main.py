"""The `gridring` command. Exit status: 0 done, 1 a check or a safety rule failed, 2 bad input."""

import errno
import io
import os
import resource
import sys
import threading
from contextlib import suppress
from importlib import import_module
from typing import Any

import click

from gridring.core.errors import SOLVER_THREAD, InputError, suggest

_COMMANDS = (
    "demo",
    "simulate",
    "compare",
    "sweep",
    "chaos",
    "run",
    "plant",
    "init",
    "check",
    "status",
    "ready",
    "notify",
    "dispatch",
    "stop",
    "resume",
    "reset",
    "charge",
    "reload",
    "export",
    "report",
    "settle",
    "password",
    "probe",
    "commission",
    "keys",
    "service",
    "inspect",
    "score",
    "plan",
    "backtest",
    "forecast",
    "schedule",
)


def _market_commands() -> dict[str, str]:
    """Return the module of each command that a market adds. This loads every market."""
    from gridring.markets.catalogue import MARKETS

    return {name: it for market in MARKETS.values() for name, it in market.commands.items()}


def _module_of(name: str) -> str | None:
    return f"gridring.cli.{name}" if name in _COMMANDS else _market_commands().get(name)


class _Commands(click.Group):
    """A click group that imports only the requested command."""

    def main(self, *args: Any, **options: Any) -> Any:
        # Gridring's matrices are small, so more threads would only spin.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        try:
            try:
                return super().main(*args, **options)
            finally:
                sys.stdout.flush()
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            # Discard buffered output, whose flush would fail again when Python exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            click.echo(
                f"The output cannot be written: {error.strerror}. Free some space.", err=True
            )
            sys.exit(2)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*_COMMANDS, *_market_commands()]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if not (module := _module_of(cmd_name)):
            return None
        command: click.Command = import_module(module).command
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if not (_module_of(args[0]) or args[0].startswith("-") or ctx.resilient_parsing):
            ctx.fail(f"No such command {args[0]!r}. {suggest(args[0], self.list_commands(ctx))}")
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            return super().invoke(ctx)
        except InputError as error:
            click.echo(str(error), err=True)
            ctx.exit(2)
        except ModuleNotFoundError as error:
            # A user's own law raised it, or the missing module is one of ours.
            if hasattr(error, "__notes__") or (error.name or "").startswith("gridring."):
                raise
            cure = "In a checkout, run make install"
            click.echo(f"This needs the library {error.name}, which is missing. {cure}.", err=True)
            ctx.exit(2)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            if any(it.name.startswith(SOLVER_THREAD) for it in threading.enumerate()):
                os._exit(130)
            ctx.exit(130)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="gridring", prog_name="gridring")
def main() -> None:
    """Control batteries, generators and parked cars. To see it work: gridring demo

    TOPOLOGY is a file, or the name of a shipped topology such as edreg.
    """
    raise_file_limit()


def raise_file_limit() -> None:
    """Raise the open-file limit for this process and the actor processes that it starts."""
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
