from typing import NamedTuple
from zoneinfo import ZoneInfo

from gridring.data.inputs.frequency import frequency_hz
from gridring.data.series.options import InputFile, ReadOptions
from gridring.data.series.reader import read_table
from gridring.data.series.zones import shown
from gridring.planner.inputs import PlanInputs
from gridring.planner.load import load_site


def job_for(path, content=None, **options):
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return InputFile(path, ReadOptions(**options), lambda key, value: f"{key}={value}")


def frequency(job, site_hz=50, zone="UTC"):
    """The table, and the frequency that a site would get from it."""
    table = read_table(job, ZoneInfo(zone))
    return table, frequency_hz(job, table, site_hz)[1]


class Planned(NamedTuple):
    times: list[str]
    step_s: float
    values: list[float]
    currency: str


def planned_prices(path, *settings, role="buy"):
    """What the site `battery` would be planned on."""
    plan_inputs = PlanInputs(load_site("battery", settings, [f"prices={path}"]))
    horizon = plan_inputs.horizon(*plan_inputs.span_s(None, None))
    times = [shown(it, plan_inputs.zone) for it in horizon.edges_utc_s[:-1]]
    return Planned(times, plan_inputs.step_s, horizon.series[role], plan_inputs.currency)
