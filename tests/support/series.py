from zoneinfo import ZoneInfo

from actors.series.frequency import frequency_hz
from actors.series.options import Job, Options
from actors.series.table import read_table


def job_for(path, content=None, **options):
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return Job(path, Options(**options), lambda key, value: f"{key}={value}")


def frequency(job, site_hz=50, zone="UTC"):
    """The table, and the frequency that a site would get from it."""
    table = read_table(job, ZoneInfo(zone))
    return table, frequency_hz(job, table, site_hz)[1]
