"""Input past a limit is refused within 500 MB and 5 s of processor time."""

import gzip
import os
import resource
import signal
import subprocess
from pathlib import Path

import pytest

from tests.support.awards import HEAD
from tests.support.cases import long
from tests.support.live import GRIDRING, wait_for

AREAS = "format = 1\nsite.nominal_hz = 50\n[units.pa]\ncount = 10000\nchargers.c.count = 10000\n"
AWARD = "2025-01-01T00:00,2025-01-01T04:00,bess1,fcr,1,1\n"
CHECK, INSPECT = ("check", "f"), ("inspect", "f")


def sparse(size_bytes):
    with Path("f").open("wb") as file:
        file.write(b"time_s,f\n")
        file.truncate(size_bytes)


PAST = {
    "chargers": (lambda: AREAS, CHECK, "limit of 50,000"),
    "counts": (
        lambda: "format = 1\n" + "".join(f"units.u{n}x.count = 9999\n" for n in range(9999)),
        CHECK,
        "limit of 50,000",
    ),
    "a count": (lambda: "format = 1\nunits.u.count = 10001", CHECK, "1 to 10,000"),
    "a deep header": (lambda: "format = 1\n[" + "a." * 3000 + "a]\n", CHECK, "32 deep"),
    "a deep key": (lambda: "format = 1\n" + '"a".' * 300_000 + "a = 1\n", CHECK, "32 deep"),
    "a deep table": (
        lambda: "format = 1\na = " + "{a = " * 3000 + "1" + "}" * 3000,
        CHECK,
        "32 deep",
    ),
    "a deep list": (lambda: "format = 1\na = " + "[" * 200 + "]" * 200, CHECK, "32 deep"),
    "a deep setting": (lambda: "", ("check", "dreg", "--set=" + "a." * 3000 + "a=1"), "too deep"),
    "a topology's size": (lambda: "#" * 5_000_001, CHECK, "5,000,000 bytes"),
    "awards": (
        lambda: f"{HEAD}\n{AWARD * 1_000_000}",
        ("simulate", "stack", "--input=awards=f"),
        "100,000 rows",
    ),
    "sessions": (
        lambda: "start,end,kwh\n" + "2025-01-01 00:00,2025-01-01 04:00,5\n" * 1_000_000,
        ("simulate", "v2g-day", "--input=sessions=f"),
        "200,000 rows",
    ),
    "a series' size": (lambda: sparse((4 << 30) + 1), INSPECT, "4 GiB"),
    "rows": (lambda: "time_s,f\n" + "\n" * 100_000_001, INSPECT, "100,000,000 rows"),
    "columns": (lambda: ("1," * 2000 + "1\n") * 400, INSPECT, "limit of 2,000"),
    "a line": (lambda: "1" * 50_000_000, INSPECT, "100,000 characters"),
    "expansion": (lambda: gzip.compress(b"1,2\n" * 10_000_000, 6), INSPECT, "200 times"),
    "runs": (
        lambda: "",
        ("sweep", "dreg", *(f"--vary=k{n}=1,2,3,4,5,6,7,8,9" for n in range(9))),
        "10,000 runs",
    ),
    "steps": (lambda: "", ("plan", "battery", "--hours=100000"), "10,000"),
}
QUICK = ("chargers", "a deep header", "awards")


def capped():
    resource.setrlimit(resource.RLIMIT_DATA, (500 << 20,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (5, 5))


@pytest.mark.parametrize("name", [it if it in QUICK else long(it) for it in PAST])
def test_input_past_a_limit_is_refused_quickly(name):
    make, words, said = PAST[name]
    if content := make():
        Path("f").write_bytes(content if isinstance(content, bytes) else content.encode())
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        [GRIDRING, *words], preexec_fn=capped, env=one_thread, capture_output=True, text=True
    )
    Path("f").unlink(missing_ok=True)
    assert (done.returncode, said in done.stderr, done.stderr.count("\n")) == (2, True, 1), (
        done.stderr[-500:]
    )


@pytest.mark.parametrize("words", ["--help", "check dreg", "simulate dreg --duration=2 --json"])
def test_standard_output_on_a_full_disk_is_one_line(words):
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(
            [GRIDRING, *words.split()], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert (done.returncode, done.stderr) == (
        2,
        "The output cannot be written: No space left on device. Free some space.\n",
    )


def processor_s(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


@pytest.mark.long
def test_ctrl_c_ends_the_solver(commands):
    planning = commands.start("plan", "hub", "--step=60", "--gap=0", "--time-limit=600")
    wait_for(lambda: processor_s(planning.pid) > 9, 90)
    before_s = processor_s(planning.pid)
    planning.send_signal(signal.SIGINT)
    used_s = os.wait4(planning.pid, 0)[2].ru_utime - before_s
    assert (planning.err.strip(), used_s < 1) == ("Interrupted.", True)
