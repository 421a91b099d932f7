"""Many runs at once: on this machine's cores, or on a Dask cluster."""

import os
import pickle
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir, contextmanager
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from threading import Lock
from types import ModuleType
from typing import Any, TypeVar

from gridring.core.errors import InputError

Job = TypeVar("Job")
Result = TypeVar("Result")
_CONNECT_S = 10
_turn = Lock()


def run_all(
    work: Callable[[Job], Result], jobs: Sequence[Job], scheduler: str | None = None
) -> Iterator[Result]:
    """The results, in the order of the jobs."""
    sent = pickle.dumps((work, jobs))
    if b"__main__:" in sent:  # They name a law of the caller's script, which no worker can import.
        yield from map(work, jobs)
    elif scheduler:
        yield from _on_dask(work, jobs, scheduler)
    elif (workers := min(len(os.sched_getaffinity(0)), len(jobs))) <= 1:
        yield from map(work, jobs)
    else:
        # Ctrl-C ends a worker without a word, and the command says the one that is needed.
        quiet = signal.SIGINT, signal.SIG_DFL
        pool = ProcessPoolExecutor(workers, get_context("forkserver"), signal.signal, quiet)
        try:
            with _main_hidden(needs_it=b"__main__" in sent):
                results = pool.map(work, jobs)
            yield from results
        finally:
            pool.shutdown(cancel_futures=True)


@contextmanager
def _main_hidden(*, needs_it: bool) -> Iterator[None]:
    """A new worker runs the user's script again, unless that is hidden while it starts."""
    main = sys.modules["__main__"]
    try:
        sys.modules["__main__"] = main if needs_it else ModuleType("__main__")
        yield
    finally:
        sys.modules["__main__"] = main


def _on_dask(work: Callable[[Job], Result], jobs: Sequence[Job], address: str) -> Iterator[Result]:
    try:
        import distributed
    except ModuleNotFoundError:
        raise InputError("--scheduler needs Dask. Install Gridring with its dask extra.") from None
    connect: Any = distributed.Client
    try:
        client = connect(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers. Give one such as tcp://HOST:8786."
        ) from None
    with client:
        if not client.nthreads():
            raise InputError(f"--scheduler {address}: has no workers. Start some with dask worker.")
        for future in client.map(partial(_in_folder, Path.cwd(), work), jobs, pure=False):
            yield future.result()


def _in_folder(folder: Path, work: Callable[[Job], Result], job: Job) -> Result:
    """A worker reads files where the command would. Its threads take turns, as they share that."""
    with _turn, chdir(folder if folder.is_dir() else Path()):
        return work(job)
