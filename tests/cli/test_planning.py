import json
from pathlib import Path

import pytest

from tests.support.data import ROOT, column

OFFERS = ROOT / "tests" / "planner" / "offers.csv"


def test_clear_gives_the_papers_example_by_rank(gridring):
    figures = json.loads(gridring(f"clear {OFFERS} --json").stdout)
    keys = "scored_mw", "offer_per_score", "benefits_factor", "effective_mw"
    table = {it["name"]: [it[key] for key in keys] for it in figures["offers"]}
    assert table == {
        "demand": pytest.approx([1.684, 0, 2.889, 4.86], abs=0.005),
        "storage": pytest.approx([1.880, 1.06, 2.876, 5.41], abs=0.005),
        "hydro": pytest.approx([1.800, 1.11, 2.864, 5.16], abs=0.005),
        "turbine": pytest.approx([2.944, 2.04, 1, 2.94], abs=0.005),
    }
    assert "681.63 short" in gridring(f"clear {OFFERS}").stdout


def test_the_last_offer_clears_in_part_and_a_spent_factor_not_at_all(gridring):
    Path("offers.csv").write_text(
        "name,signal,mw,score,capability_offer,performance_offer,mileage\n"
        "a,RegD,2,1,0,0.29,10\nb,RegD,9,1,5,0,10\nc,RegA,20,0.5,4,0,1\nd,RegA,5,1,9,0,1\n"
    )
    figures = json.loads(gridring("clear offers.csv --requirement-mw 10 --z 0.4 --json").stdout)
    cleared = {it["name"]: it["cleared_mw"] for it in figures["offers"]}
    assert cleared == pytest.approx({"a": 2, "c": 14.2, "d": 0, "b": 0})
    assert [figures[it] for it in ("rmcp", "rmpcp", "rmccp")] == pytest.approx([8, 2, 6])


@pytest.mark.parametrize(
    ("row", "said"),
    [("x,RegX,2,1,1", 'line 3: "RegX" is not a signal'), ("x,RegA,2,94,1", "line 3: score is 94")],
)
def test_a_bad_offer_is_named(gridring, row, said):
    Path("offers.csv").write_text(f"name,signal,mw,score,capability_offer\na,RegD,2,1,0\n{row}\n")
    result = gridring("clear offers.csv")
    assert (result.exit_code, said in result.stderr) == (2, True)


def test_a_copied_site_is_planned_into_three_files(gridring):
    assert "gridring plan mine/battery.toml" in gridring("init battery mine").stdout
    result = gridring("plan mine/battery.toml --regulation none --hours 20 --step 1800 --out p")
    summary = json.loads(Path("p/summary.json").read_text())
    assert (result.exit_code, summary["steps"], summary["regulation_revenue"]) == (0, 40, 0)
    assert sum(column(Path("p/plan.csv"), "total_cost")) == pytest.approx(
        summary["total_cost"], abs=0.01
    )
    assert "Electricity: supply above zero" in Path("p/report.html").read_text()


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("plan hbu", "is neither a file nor a shipped name"),
        ("plan battery --day 2020-13-01", "write a day such as"),
        ("plan battery --day 2020-01-01", "runs from 2017-08-17 to 2017-08-17"),
        ("simulate edreg --input plan=plan.csv", "has no unit that follows"),
    ],
)
def test_bad_arguments_get_their_cure(gridring, line, said):
    result = gridring(line)
    assert (result.exit_code, said in result.stderr) == (2, True)
