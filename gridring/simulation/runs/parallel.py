"""Runs many jobs in parallel, on local cores or on a Dask cluster."""

import os
import pickle
import signal
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import chdir
from functools import partial
from multiprocessing import resource_tracker
from pathlib import Path
from threading import Lock
from typing import Any, TypeVar

from loky import ProcessPoolExecutor

from gridring.core.errors import InputError

Job = TypeVar("Job")
Result = TypeVar("Result")
_CONNECT_S = 10
_turn = Lock()


def run_all(
    work: Callable[[Job], Result], jobs: Sequence[Job], scheduler: str | None = None
) -> Iterator[Result]:
    """Yield the result of `work` for each job, in the order of the jobs."""
    workers = min(len(os.sched_getaffinity(0)), len(jobs))
    # Other processes cannot import a control law that is defined in the caller's script.
    if b"__main__:" in pickle.dumps((work, jobs)) or (workers <= 1 and not scheduler):
        yield from map(work, jobs)
    elif scheduler:
        yield from _on_dask(work, jobs, scheduler)
    else:
        yield from _on_cores(work, jobs, workers)


def _on_cores(work: Callable[[Job], Result], jobs: Sequence[Job], workers: int) -> Iterator[Result]:
    resource_tracker.ensure_running()  # Its start would lift the mask that is set below.
    pool = ProcessPoolExecutor(workers, initializer=_end_silently_on_ctrl_c)
    try:
        # Ctrl-C waits while the pool starts. The workers inherit this mask until they have loaded.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            # `pool.map` would cancel its futures, and loky cannot then kill its workers cleanly.
            futures = deque(pool.submit(work, job) for job in jobs)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
        while futures:
            yield futures.popleft().result()
    finally:
        pool.shutdown(kill_workers=True)


def _end_silently_on_ctrl_c() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])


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
    """Run a job with `folder` as the working directory, locking out other threads meanwhile."""
    with _turn, chdir(folder if folder.is_dir() else Path()):
        return work(job)
