import json

from gridring.site.topology.load import load
from tests.support.live import free_ports, survey, wait_for
from tests.support.plans import plan_file


def test_a_running_fleet_takes_a_new_plan(tmp_path, commands):
    first = free_ports()
    plan_file(tmp_path / "plan.csv", "00:00,0.2,0,0,0,0", "01:00,0,0,0,0,0")
    plan_file(tmp_path / "new.csv", "00:00,-0.7,0,0,0,0", "01:00,0,0,0,0,0")
    (site := tmp_path / "site.toml").write_text(
        f"""format = 1
        extends = "regd"
        inputs.plan = "plan.csv"
        plant.realism = "ideal"
        nodes.ipc1.address = "127.0.0.1:{first}"
        dispatch = {{ kind = "central", coordinators = ["ipc1"], rule = "plan" }}
        [units.bess1]
        service.kind = "plan"
        meter.address = "127.0.0.1:{first + 10}"
        pcs.address = "127.0.0.1:{first + 11}"
        ems.address = "127.0.0.1:{first + 12}"
        """
    )
    for name in ("plan.csv", "new.csv"):
        (tmp_path / name).write_text((tmp_path / name).read_text().replace("battery", "bess1"))
    config = load(str(site))
    unheard = commands.start("schedule", site, "new.csv", "--wait", "0.2")
    assert (unheard.wait(30), unheard.out) == (1, "ipc1.coordinator: NOT taken: no answer\n")
    commands.start("demo", site)
    wait_for(lambda: survey(config)["units"]["bess1"]["power_kw"] == 200)
    given = commands.start("schedule", site, "new.csv", "--json")
    assert (given.wait(30), json.loads(given.out)["acknowledged"]) == (0, ["ipc1.coordinator"])
    wait_for(lambda: survey(config)["units"]["bess1"]["power_kw"] == -700)
    assert not any(actor["restarts"] for actor in survey(config)["actors"])
