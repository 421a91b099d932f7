"""Converts IEC 104 time stamps, in the link's configured time zone and never the computer's."""

from datetime import datetime, tzinfo

from hat.drivers import iec104


def stamp_of(utc_s: float, zone: tzinfo) -> iec104.Time:
    time = datetime.fromtimestamp(round(utc_s, 3), zone)
    return iec104.Time(
        size=iec104.TimeSize.SEVEN,
        milliseconds=1000 * time.second + time.microsecond // 1000,
        invalid=False,
        substituted=False,
        minutes=time.minute,
        summer_time=bool(time.dst()),
        hours=time.hour,
        day_of_week=time.isoweekday(),
        day_of_month=time.day,
        months=time.month,
        years=time.year % 100,
    )


def utc_s_of(stamp: iec104.Time, zone: tzinfo) -> float | None:
    """Return an IEC 104 time stamp in UTC seconds, or None if it is invalid."""
    try:
        seconds, milliseconds = divmod(stamp.milliseconds, 1000)
        day = 2000 + stamp.years, stamp.months, stamp.day_of_month
        first = datetime(*day, stamp.hours, stamp.minutes, seconds, 1000 * milliseconds, zone)
    except ValueError:
        return None
    time = first if bool(first.dst()) == stamp.summer_time else first.replace(fold=1)
    return None if stamp.invalid else time.timestamp()
