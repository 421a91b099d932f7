"""`gridring.chaos`: tests a site's safety rules against seeded random faults."""

import asyncio
import logging
import shlex
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TYPE_CHECKING, Any

from gridring.core.errors import InputError, suggest
from gridring.library import arguments, pandas_frames
from gridring.library.arguments import Inputs, Name, Settings
from gridring.library.result import Result
from gridring.library.watcher import Watcher
from gridring.simulation.chaos import trial
from gridring.simulation.chaos.trial import TrialResult, TrialSubject
from gridring.simulation.runs.parallel import run_all
from gridring.site.topology.fault_kinds import KINDS, LIVE

if TYPE_CHECKING:
    import pandas

_EXPLAINED = 5
"""How many failed runs are reduced to the fewest faults that cause them, and explained."""


class Chaos(Result):
    """The result of `chaos`. Printing it explains the first few failures."""

    def to_pandas(self) -> "pandas.DataFrame":
        """Return a DataFrame with a row for each run that failed."""
        columns = ["seed", "rule", "at_s", "what", "faults", "replay"]
        return pandas_frames.load_pandas().DataFrame(self.summary["failures"], columns=columns)


def chaos(
    topology: Name,
    *,
    seeds: int | None = None,
    seed: int = 0,
    faults: Sequence[str] = (),
    only: Sequence[int] | None = None,
    live: bool = False,
    inputs: Inputs = None,
    set: Settings = None,
    scheduler: str | None = None,
    watcher: Watcher | None = None,
) -> Chaos:
    """Inject seeded faults into a site, and check that it keeps its safety rules and recovers.

    Args:
        topology: A topology file, or the name of a shipped topology.
        seeds: The number of runs. The default is 100, or 1 if `live`.
        seed: The seed of the first run.
        faults: The kinds of fault to inject, such as "crash" and "partition". The default is all.
        only: Which of a seed's faults to inject, numbered from 1.
        live: Whether to run real processes in real time, against the simulated plant.
        inputs: See `simulate`, which also describes `set` and `watcher`.
        scheduler: The address of a Dask cluster. Its workers need each input as a file.
    """
    watcher, name = watcher or Watcher(), arguments.name_of("topology", topology)
    kinds = (faults,) if isinstance(faults, str) else tuple(faults)
    for kind in (it for it in kinds if it not in KINDS):
        raise InputError(f"faults: {kind!r} is not a kind of fault. {suggest(str(kind), KINDS)}")
    if live and (scheduler or not {*kinds} <= {*LIVE}):
        raise InputError(f"--live takes no --scheduler, and only these faults: {', '.join(LIVE)}.")
    count = (1 if live else 100) if seeds is None else arguments.whole("seeds", seeds, 1, 1e6)
    numbers = range(first := arguments.whole("seed", seed), first + count)
    with arguments.call() as files:
        overrides, given = arguments.settings(set), files.inputs(inputs)
        subject = TrialSubject(name, overrides, given, kinds or (LIVE if live else tuple(KINDS)))
        # The files may have changed since an earlier call.
        trial.loaded.cache_clear()
        trial.reference_of.cache_clear()
        trial.loaded(subject)
        if live:
            runs = _live(subject, numbers, only)
        else:
            runs = run_all(partial(trial.run, subject, only=only), numbers, scheduler)
        verdicts = [next(runs) for _ in watcher.track(numbers, "Breaking things")]
        failed = [it for it in verdicts if it.violation]
        if not live:
            failed[:_EXPLAINED] = run_all(partial(trial.fewest, subject), failed[:_EXPLAINED])
        words = ["gridring", "chaos", name, *(["--live"] if live else [])]
        words += [f"--fault={it}" for it in kinds] + [f"--input={files.shown(it)}" for it in given]
        words += [f"--set={it}" for it in overrides]
    by_kind = Counter(fault.kind for it in verdicts for fault in it.faults.values())
    figures = {
        "runs": len(verdicts),
        "faults": by_kind.total(),
        "violations": len(failed),
        "faults_by_kind": dict(by_kind.most_common()),
        "slowest_healing_s": max(it.healed_in_s for it in verdicts),
        "failures": [_failure(it, words) for it in failed],
    }
    return Chaos(figures, "\n".join(_lines(figures)))


def _live(subject: TrialSubject, seeds: range, only: Sequence[int] | None) -> Iterator[TrialResult]:
    from gridring.simulation.chaos import live

    live.refuse_real_devices(trial.loaded(subject)[0])
    logging.getLogger("gridring").addHandler(logging.NullHandler())
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return (asyncio.run(live.run(subject, seed, only)) for seed in seeds)
    with ThreadPoolExecutor(1) as thread:  # A notebook already runs an event loop.
        return thread.map(lambda seed: asyncio.run(live.run(subject, seed, only)), seeds)


def _failure(verdict: TrialResult, words: list[str]) -> dict[str, Any]:
    assert verdict.violation
    only = ",".join(map(str, verdict.faults)) or "0"
    return {
        "seed": verdict.seed,
        **verdict.violation._asdict(),
        "faults": [str(fault) for fault in verdict.faults.values()],
        "replay": shlex.join([*words, "--seeds=1", f"--seed={verdict.seed}", f"--only={only}"]),
    }


def _lines(figures: dict[str, Any]) -> Iterator[str]:
    for it in figures["failures"][:_EXPLAINED]:
        yield 'Seed {seed} breaks "{rule}" at {at_s:g} s: {what}.'.format(**it)
        for fault in it["faults"] or ["with no fault at all"]:
            yield f"  {fault}"
        yield f"  Replay: {it['replay']}\n"
    if more := figures["failures"][_EXPLAINED:]:
        yield f"These seeds fail too: {', '.join(str(it['seed']) for it in more)}"
    yield "Runs: {runs:,}. Faults: {faults:,}. Violations: {violations:,}.".format(**figures)
    if not figures["violations"]:
        yield f"Each healed within {figures['slowest_healing_s'] + 1:g} s of its last fault."
