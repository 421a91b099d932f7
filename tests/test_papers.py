"""Each of our figures in `docs/papers.md` is what the command beside it gives."""

import json
import re
import shlex
from functools import cache
from pathlib import Path

import pytest
from click.testing import CliRunner

from gridring.cli.main import main
from tests.support.cases import long
from tests.support.data import ROOT, column


def rows():
    """By each result: our figure, and its command. An empty cell is the command above it."""
    found, command = {}, None
    for line in (ROOT / "docs" / "papers.md").read_text().splitlines():
        cells = [it.strip() for it in line.split("|")[1:-1]]
        if len(cells) == 4 and cells[0] not in ("result", "---"):
            command = cells[3].strip("`") or command
            found[cells[0]] = cells[2], command
    return found


class Run:
    def __init__(self, command, folder):
        words = shlex.split(command.replace("offers.csv", str(ROOT / "tests/planner/offers.csv")))
        out = ["--out", str(folder)] if words[0] in ("simulate", "plan") else []
        done = CliRunner().invoke(main, [*words, *out, "--json"], catch_exceptions=False)
        assert done.exit_code == 0, done.output
        self.summary = json.loads(done.stdout)
        self.column = cache(lambda name: column(Path(folder, "trace.csv"), name))

    def unit(self, key):
        (figures,) = self.summary["units"].values()
        return (figures | figures["score"])[key]

    def first_s(self, name, holds):
        return next(s for s, it in enumerate(self.column(name)) if it is not None and holds(it))

    def event(self, number=0):
        return self.summary["support"]["events"][number]

    def areas(self, key, number=0):
        return [it[key] for it in self.event(number)["areas"].values()]


def shown(values, decimals, between=" / "):
    return between.join(f"{it:z,.{decimals}f}".replace("-", "\N{MINUS SIGN}") for it in values)


def periods(name, key, decimals):
    return lambda run: shown((it[key] for it in run.summary[f"vpp-{name}"]["periods"]), decimals)


def volts(run):
    return shown([run.summary["fleet"]["periods"][0]["voltage_max_v"]], 1)


def absorbing(run):
    return f"{volts(run)} at {-run.column('dg1.reactive_kvar')[-1]:.1f}"


def island(run):
    it = run.summary["island"]
    assert it["dark_s"] == 0
    return f"{it['frequency_min_hz']:.2f} Hz, restored in {it['restored_in_s']} s"


def transition(run):
    return f"{run.first_s('bess1.weight', lambda it: it > 0):,} s"


def full(run):
    return f"{run.first_s('bess1.soc_pct', lambda it: it > 99.98):,} s"


def threshold(run):
    return (
        f"{run.column('bess1.soc_pct')[run.first_s('bess1.weight', lambda it: it > 0) - 2]:.1f} %"
    )


def modes(run):
    return [run.summary["modes"][it]["total_cost"] for it in ("none", "all", "battery")]


def offers(key, decimals):
    order = ("storage", "hydro", "demand", "turbine")
    return lambda run: shown(
        ({it["name"]: it[key] for it in run.summary["offers"]}[name] for name in order), decimals
    )


def fading(run):
    powers_kw = run.column("pa1.power_kw")[150:751:200]
    assert powers_kw == sorted(powers_kw, reverse=True)
    return shown(powers_kw, 0)


def peaks(run):
    first_kw, second_kw = run.areas("peak_kw")
    return f"{first_kw / 1e4:.3f} and {second_kw / 1e4:.3f} pu, {first_kw / second_kw:.2f} : 1"


def outside_the_events(run):
    spans = [range(it["from_s"] - 2, it["to_s"] + 15) for it in run.summary["support"]["events"]]
    powers_kw = zip(run.column("pa1.power_kw"), run.column("pa2.power_kw"), strict=True)
    active = [s for s, kws in enumerate(powers_kw) if max(map(abs, kws)) > 0.01]
    assert (len(spans), len(active) > 100) == (2, True)
    return "none" if all(any(s in it for it in spans) for s in active) else "some"


def shortage(run):
    assert not any([*run.areas("lacked_power", 1), *run.areas("ran_out", 1), *run.areas("ran_out")])
    assert run.areas("delivered_kwh", 1) == pytest.approx(run.areas("asked_kwh", 1), rel=0.05)
    return "lacks power" if run.areas("lacked_power") == [False, True] else "has enough"


OURS = {
    "Efficiency at full output, %": periods("full", "mean_efficiency_pct", 2),
    "BAS, %": periods("basic", "mean_efficiency_pct", 2),
    "SAS, %": periods("central", "mean_efficiency_pct", 2),
    "TEAS, %": periods("ring", "mean_efficiency_pct", 2),
    "Voltage with no generator, V": volts,
    "With one, V": volts,
    "With two, V": volts,
    "With three, V at kvar": absorbing,
    "With a lower gain": absorbing,
    "With the lowest": absorbing,
    "The change to isolated operation": island,
    "Output ÷ award at 59.97 Hz, charging at 10 %": lambda run: shown(
        [run.column("bess1.power_kw")[-1] / 5000], 4
    ),
    "SoC as the charge ends, %": lambda run: shown([run.column("bess1.soc_pct")[4 * 3600]], 1),
    "SoC as the discharge ends, %": lambda run: shown([run.column("bess1.soc_pct")[20 * 3600]], 1),
    "Worst SBSPM, against the shift as cut": lambda run: shown(
        [run.unit("protected_sbspm_min")], 0
    ),
    "Worst SBSPM, against the awarded shift": lambda run: shown([run.unit("sbspm_min")], 0),
    "The same, by our strategy": lambda run: shown([run.unit("sbspm_min")], 0),
    "Case I: the transition starts at": threshold,
    "Its lowest SoC": lambda run: f"{run.unit('soc_min_pct'):.1f} %",
    "Case II: its highest SoC": lambda run: f"{run.unit('soc_max_pct'):.1f} %",
    "With no reserve mode, it is full after": full,
    "Case III: the transition starts at": threshold,
    "Which the trace shows at": transition,
    "Its highest SoC": lambda run: f"{run.unit('soc_max_pct'):.1f} %",
    "Cost in modes 1, 2 and 3, $": lambda run: shown(modes(run), 2),
    "The modes, cheapest first": lambda run: ", ".join(
        str(modes(run).index(it) + 1) for it in sorted(modes(run))
    ),
    "Benefits factors of storage, hydro, demand and turbine": offers("benefits_factor", 2),
    "Their effective MW": offers("effective_mw", 1),
    "Drop after 0.1 pu, with no V2G": lambda run: f"{100 - 2 * run.event()['unaided_hz']:.1f} %",
    "Its recovery takes": lambda run: f"{run.event()['unaided_restored_s'] - 100} s",
    "Case 1: support lasts": lambda run: "{from_s} to {to_s} s".format(**run.event()),
    "`pa1` at 150, 350, 550 and 750 s, kW": fading,
    "The areas' peaks": peaks,
    "Restored, with and without V2G": lambda run: "{restored_s} and {unaided_restored_s} s".format(
        **run.event()
    ),
    "With the stated release, the relay holds": lambda run: (
        f"{run.summary['support']['engaged_s']} s"
    ),
    "Case 2: support outside the two events": outside_the_events,
    "The supermarket, in the first": shortage,
    "Energy in the first and the second, kWh": lambda run: shown(
        (abs(sum(run.areas("delivered_kwh", number))) for number in (0, 1)), 0, " and "
    ),
}
COMMANDS = list(dict.fromkeys(command for _, command in rows().values()))
SLOW = r"edreg(-banded)?$|v2g-(day|step|secondary)|plan hub|fcr-(case-1|reserve)"


def test_the_page_has_no_figure_without_a_check():
    assert list(rows()) == list(OURS)


@pytest.mark.parametrize("command", [long(it) if re.search(SLOW, it) else it for it in COMMANDS])
def test_our_figures(command, tmp_path):
    run = Run(command, tmp_path)
    told = {result: ours for result, (ours, its) in rows().items() if its == command}
    assert {result: OURS[result](run) for result in told} == told
